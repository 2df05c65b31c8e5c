"""A left/right model from physiology alone: imagining one hand quietens the other side of the head."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bci_online import __version__
from bci_online.decoders.methods.motor_strip import hands_of, opposite_sides
from bci_online.dsp.alignment import alignment_bands
from bci_online.dsp.electrodes.monitor import ElectrodeProfile
from bci_online.electrodes import mirror_image, name_key, tidy_name
from bci_online.errors import BciError, listing
from bci_online.intake.trials import CUE_RESPONSE_S, DEFAULT_IMAGERY_S
from bci_online.intake.units import TYPICAL_UV
from bci_online.model.cues import Origin
from bci_online.model.model import Baseline, CommandRule, Gathering, Model, Past, Sliding, Stage
from bci_online.model.summary import Summary
from bci_online.training.settings.protocol import Protocol

STARTER = "starter"
_CLASSES = {"left": ("left", "769", "left_hand"), "right": ("right", "770", "right_hand")}
_SFREQ, _WINDOW, _HOP = 125.0, 125, 8
_USUAL_UV, _LIMITS_UV = 2.0, (400.0, 150.0, 60.0)  # with no calibration, only gross artefacts can be told
_CENTRING = Past(np.zeros(2), share=1.0, memory_s=20.0, first_s=0.01, holds_from=2.0)
_BY_ORDER = (
    "A starter model tells only the hands apart, and takes {!r} as the left and {!r} as the right. "
    "If they are the other way round, name them in the other order."
)
_ADVICE = (
    "This model knows nothing of its user, and gets about two trials in three right in a typical one. "
    "Use it for feedback while a better one is learnt. Its self-paced commands are off."
)


def make_starter(channels: Sequence[str], protocol: Protocol | None = None) -> Model:
    """The protocol's two classes are the left and the right hand, in that order unless their names say otherwise."""
    protocol = protocol or Protocol()
    cues = (protocol if protocol.classes else protocol.changed(classes=_CLASSES)).cues()
    if len(cues.classes) != 2:
        raise BciError(
            f"A starter model tells the left hand from the right, but the classes are {listing(cues.classes)}."
        )
    hands = ("right", "left") if hands_of(cues.classes) == (1, 0) else ("left", "right")
    named = list({name_key(name): tidy_name(name) for name in channels if name.strip() not in ("", "-")}.values())
    whole = opposite_sides(named, hands, _WINDOW) if named else None
    if whole is None:
        raise BciError(
            "A starter model needs an electrode near each hand area, such as C3 and C4, FC3 and FC4, or CP3 and CP4, "
            f"and the channels are {listing(named, 24)}. Give their 10-20 names, or calibrate without feedback."
        )
    used = np.flatnonzero(whole.features.filters.any(axis=0))
    rule = replace(whole, features=replace(whole.features, filters=whole.features.filters[:, used].copy()))
    longest = round((cues.imagery_s or DEFAULT_IMAGERY_S) * _SFREQ)
    start = round(CUE_RESPONSE_S * _SFREQ)
    summary = Summary(
        decoder=STARTER,
        sliding_decoder=STARTER,
        trials=0,
        estimate=None,
        cue_dependence=None,
        warnings=[] if hands_of(cues.classes) else [_BY_ORDER.format(*cues.classes)],
        advice=_ADVICE,
        sources=[],
        settings={},
        package_version=__version__,
    )
    return Model(
        replace(cues, origin=Origin(channels=tuple(channels))),
        tuple(named[index] for index in used),
        250.0,
        _SFREQ,
        (50.0, 60.0),
        _HOP,
        True,
        _baseline([named[index] for index in used]),
        None,
        Sliding(Stage(_WINDOW, rule, 0.7), CommandRule(), _CENTRING),
        summary,
        (),
        gathering=Gathering(start, longest, (longest - start - _WINDOW) // _HOP, 1.0, 2.0),
    )


def _baseline(channels: Sequence[str]) -> Baseline:
    """A baseline without a calibration: it has no states to align to, and knows nothing of its electrodes."""
    n_channels = len(channels)
    profile = ElectrodeProfile.unmeasured(np.zeros((n_channels, n_channels)), mirror_image(channels))
    limits = np.tile(np.square(_LIMITS_UV)[:, None], n_channels)
    states = np.zeros((0, len(alignment_bands(_SFREQ)), n_channels, n_channels))
    return Baseline(TYPICAL_UV, np.full(limits.shape, _USUAL_UV**2), limits, states, np.zeros(0), profile)
