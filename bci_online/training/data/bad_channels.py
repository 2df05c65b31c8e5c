"""Leaving bad channels out. Each fold judges them by its own training data, so the estimate allows for the choice."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bci_online.dsp import quality
from bci_online.electrodes import name_key
from bci_online.errors import BciError, Remedy, listing
from bci_online.intake.health import Trouble, find_trouble
from bci_online.model.summary import LeftOut
from bci_online.training.data.runs import Part


def _trouble_in(part: Part) -> dict[int, Trouble]:
    """The bad channels of one part, by index.

    The front end has filled and filtered what was missing or stuck, so its faults say where that was.
    """
    run = part.run
    signal = np.where(run.faults & quality.FLAT, 0, run.signal)
    signal = np.where(run.faults & (quality.ABSENT | quality.MISSING), np.nan, signal)
    return find_trouble(signal[part.heard], run.sfreq)


def find_bad_channels(parts: Sequence[Part], channels: Sequence[str], keep: Sequence[str]) -> list[LeftOut]:
    """The channels that are bad in any of the parts, each with its worst trouble. Those in `keep` are spared."""
    kept, worst = set(map(name_key, keep)), dict[int, tuple[Trouble, str]]()
    for part in parts:
        for channel, trouble in part.once(_trouble_in).items():
            is_worst = channel not in worst or trouble.share > worst[channel][0].share - 1e-9
            if is_worst and name_key(channels[channel]) not in kept:
                worst[channel] = (trouble, part.run.name)
    if len(worst) == len(channels):
        raise BciError(
            f"Every channel is bad in some run ({listing(dict.fromkeys(name for _, name in worst.values()), 3)}).",
            Remedy("Look at the files with `bci-online inspect` and leave the bad one out, or name channels", "keep"),
        )
    return [
        LeftOut(
            channel=channels[channel],
            fault=trouble.fault,
            share=round(trouble.share, 3),
            file=file,
            twin=None if trouble.twin is None else channels[trouble.twin],
        )
        for channel, (trouble, file) in sorted(worst.items())
    ]


def with_channels(part: Part, columns: Sequence[int]) -> Part:
    return part if len(columns) == part.run.signal.shape[1] else part.once(_narrowed, tuple(columns))


def _narrowed(part: Part, columns: tuple[int, ...]) -> Part:
    run = part.run
    signal, faults = run.signal.take(columns, axis=1), run.faults.take(columns, axis=1)
    return replace(part, run=replace(run, signal=signal, faults=faults))


def left_out_warning(left_out: Sequence[LeftOut]) -> list[str]:
    if not left_out:
        return []
    shown = "; ".join(channel.in_words() for channel in left_out[:12])
    more = "; and more" if len(left_out) > 12 else ""
    return [f"Left out as bad: {shown}{more}. To use one all the same, give --keep {left_out[0].channel}."]
