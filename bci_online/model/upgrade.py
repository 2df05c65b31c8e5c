"""Bringing the manifests of earlier format versions up to date as they are opened. Nothing else knows of versions.

Version 2 added the electrodes' profile, gathered answers and the blend. Version 3 added the rules against false
commands at rest and the floor, which an earlier model does without, and gave every model a profile and a reliability.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from bci_online.dsp.electrodes.monitor import ElectrodeProfile, most_failed
from bci_online.electrodes import mirror_image
from bci_online.model.reliability import Reliability

Manifest = dict[str, Any]  # as parsed, with each array in place of its reference


def _unprofiled(manifest: Manifest) -> Manifest:
    """A model that never measured its electrodes abstains on any failed one, and is no judge of the montage."""
    baseline, channels = manifest["baseline"], manifest["channels"]
    if baseline["usual"].shape[1:] != (len(channels),) or baseline["states"].shape[-1] != len(channels):
        raise ValueError("its baseline makes no sense")
    alpha_and_beta = np.tensordot(baseline["shares"], baseline["states"], 1)[1:3].sum(axis=0)
    return {"kind": ElectrodeProfile.kind, **vars(ElectrodeProfile.unmeasured(alpha_and_beta, mirror_image(channels)))}


def _to_version_3(manifest: Manifest) -> None:
    baseline = manifest["baseline"]
    if profile := baseline.pop("care", None):
        baseline["electrodes"] = profile | {
            "most_failed": most_failed(len(manifest["channels"])),
            "checks_montage": True,
        }
    else:
        baseline["electrodes"] = _unprofiled(manifest)
    if estimate := manifest["summary"]["estimate"]:
        confusion = np.array(estimate["confusion"])
        accuracy = (np.trace(confusion) + 2) / (confusion.sum() + 2 * len(confusion))  # few trials prove little
        manifest["reliability"] = {"kind": Reliability.kind, **vars(Reliability.of_accuracy(accuracy, len(confusion)))}


_STEPS: dict[int, Callable[[Manifest], None]] = {3: _to_version_3}  # version 2 only added fields, with defaults


def upgrade(manifest: Manifest) -> None:
    """Change a manifest of any earlier version into the present one, in place."""
    for version, step in _STEPS.items():
        if manifest["format_version"] < version:
            step(manifest)
