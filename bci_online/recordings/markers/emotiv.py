"""EmotivPRO's markers that have a text for a value, which its recordings do not hold."""

from collections.abc import Mapping

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.errors import listing


def unvalued_marker_remarks(columns: Mapping[str, FloatArray], sfreq: float) -> list[str]:
    """A warning of markers that have a number but no value. columns: (n_samples,) each, by label."""
    numbers, values = columns.get("MarkerIndex"), columns.get("MarkerValueInt")
    if numbers is None or values is None:
        return []
    numbers, values = np.nan_to_num(numbers), np.nan_to_num(values)
    rows = np.flatnonzero((np.diff(numbers, prepend=0) != 0) & (numbers >= 0.5) & (np.abs(values) < 0.5))
    remark = (
        f"{len(rows)} markers (at {listing((f'{row / sfreq:.4g}' for row in rows), 6)} s) have a MarkerIndex but no "
        "MarkerValueInt, and are left out. EmotivPRO keeps their texts in a file of its own: give it, as in "
        "--marker-file '{stem}_intervalMarker.csv'."
    )
    return [remark] if len(rows) else []
