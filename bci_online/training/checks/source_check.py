"""The one verdict on what a model relies on: the motor cortex, another source, or the response to the cue."""

from collections.abc import Mapping, Sequence

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.decoders.figures import Figure, ScalpMaps
from bci_online.errors import listing
from bci_online.model.summary import CueDependence, Estimate, SourceCheck
from bci_online.physiology.sources import KINDS, LEAST_CHANNELS, LEAST_T, Kind, Sources, electrodes_over, n_placed
from bci_online.training.checks.source_scores import SourceScores

NAMES: dict[Kind, str] = {
    "motor": "sensorimotor rhythms",
    "posterior": "alpha at the back of the head",
    "muscle": "muscle at the edge of the cap",
    "eyes": "the eyes or the forehead",
}
_REMEDIES: dict[Kind, str] = {
    "posterior": "keep the eyes on the cross in every class",
    "muscle": "keep the jaw, face and neck slack in every class",
    "eyes": "keep the eyes still, and blink alike in every class",
}
_WHEREABOUTS: dict[Kind, str] = {
    "motor": "over the motor strip",
    "posterior": "behind the CP row",
    "muscle": "at the rim",
}
_PARTLY, _MOSTLY = 0.3, 0.5


def _reliance(margins: FloatArray) -> dict[Kind, float]:
    """How far exchanging each source turns the margin round: 0 not at all, 1 wholly. margins: (n_trials, 1 + n_kinds).

    A share that could be luck is 0.
    """
    if len(margins) < 4 or margins[:, 0].mean() <= 0:
        return dict.fromkeys(KINDS, 0.0)
    losses = margins[:, :1] - margins[:, 1:]
    is_clear = losses.mean(axis=0) > LEAST_T * losses.std(axis=0) / np.sqrt(len(losses))
    shares = np.clip(losses.mean(axis=0) / (2 * margins[:, 0].mean()), 0, 1) * is_clear
    return dict(zip(KINDS, shares.round(2).tolist(), strict=True))


def _worst_reliance(folds: Sequence[SourceScores], weights: Mapping[str, FloatArray]) -> dict[Kind, float]:
    """The reliance of the classifier that leans most on non-motor sources. `weights` weigh each one's members."""
    found = []
    for name, of_members in weights.items():
        margins = [fold.margins[name] for fold in folds if name in fold.margins]
        # A fold that has other members than the model weighs them alike.
        weighed = [part @ of_members if part.shape[2] == len(of_members) else part.mean(axis=2) for part in margins]
        found.append(_reliance(np.concatenate([np.zeros((0, 1 + len(KINDS))), *weighed])))
    return max(found, key=lambda shares: max(shares[kind] for kind in _REMEDIES))


def _blind_spots(channels: Sequence[str]) -> str | None:
    """Why this montage cannot vouch for the motor cortex, if it cannot."""
    if n_placed(channels) < LEAST_CHANNELS:
        return f"that takes {LEAST_CHANNELS} electrodes with 10-20 names, and there are {n_placed(channels)}"
    lacking = [place for kind, place in _WHEREABOUTS.items() if not len(electrodes_over(kind, channels))]
    return f"there is no electrode {' or '.join(lacking)}" if lacking else None


def _in_words(leader: Kind | None, share: float, works: bool, blind_spot: str | None, is_motor_only: bool) -> str:
    """One finding, and what to do about it. Each source's own accuracy is a simpler classifier's, and is left out."""
    if not works:
        return "The score is too near chance to say what it rests on. Record more trials first."
    if leader and leader != "motor":
        option = "" if is_motor_only else ", or train with --sources motor"
        degree = "mostly" if share >= _MOSTLY else "partly"
        return f"This model reads {degree} {NAMES[leader]}: {_REMEDIES[leader]}{option}."
    if blind_spot:
        return (
            f"These electrodes cannot tell the motor cortex from other sources, so its share is unknown: {blind_spot}."
        )
    if leader:
        return "This model reads mostly sensorimotor rhythms, as it should."
    cleared = "There is no sign that this model reads the eyes, muscle or visual alpha"
    if is_motor_only:
        return f"{cleared}, and it was trained on the motor cortex only."
    return (
        f"{cleared}, but no single source carries its score. If it must read the motor cortex, "
        "train with --sources motor and compare the accuracy."
    )


def judge_sources(
    folds: Sequence[SourceScores],
    weights: Mapping[str, FloatArray],
    sources: Sources | None,
    channels: Sequence[str],
    estimate: Estimate,
    cue: CueDependence | None,
    *,
    is_motor_only: bool,
) -> SourceCheck:
    """Join the folds' findings into one verdict, which starts with any warning from the `cue` check.

    `sources` were found on all the trials, and give the scalp pattern.
    """
    told = {kind: [fold.is_right[kind] for fold in folds if kind in fold.is_right] for kind in KINDS}
    accuracy = {kind: float(np.concatenate(parts).mean()) for kind, parts in told.items() if parts}
    accuracy |= {"eyes": cue.frontal_accuracy} if cue and cue.frontal_accuracy is not None else {}
    reliance = _worst_reliance(folds, weights) if folds and estimate.beats_chance else {}
    other = max(_REMEDIES, key=lambda kind: reliance.get(kind, 0))
    leader = other if reliance.get(other, 0) >= _PARTLY else "motor" if reliance.get("motor", 0) >= _MOSTLY else None
    share, blind_spot = reliance[leader] if leader else 0.0, _blind_spots(channels)
    verdict = _in_words(leader, share, estimate.beats_chance, blind_spot, is_motor_only)
    is_other = leader not in (None, "motor")
    if cue and cue.flagged:
        verdict, leader = (f"{cue.verdict} {verdict}", leader) if is_other else (cue.verdict, None)
    patterns = sources.patterns[sources.are(leader)] if sources and leader else np.empty((0, len(channels)))
    return SourceCheck(
        flagged=is_other or bool(cue and cue.flagged),
        relies_on=leader if is_other or not blind_spot else None,
        verdict=verdict,
        accuracy={str(kind): value for kind, value in accuracy.items()},
        reliance={str(kind): value for kind, value in reliance.items()},
        pattern=dict(zip(channels, patterns[0].round(2).tolist(), strict=True)) if len(patterns) else {},
    )


def source_maps(sources: Sources | None) -> tuple[Figure, ...]:
    if not (sources and sources.kinds):
        return ()
    labels = tuple(f"{number}. {kind}" for number, kind in enumerate(sources.kinds[:4], 1))
    named = listing(NAMES[kind] for kind in dict.fromkeys(sources.kinds[:4]))
    caption = f"The sources whose power differs most between the classes: {named}."
    return (
        ScalpMaps("Sources", caption, labels, sources.patterns[:4], "Relative amplitude", n_columns=2, signed=True),
    )
