"""Making the next model: a whole training now and then, and quick updates in between."""

import math
from collections.abc import Sequence
from dataclasses import replace

from threadpoolctl import threadpool_limits

from bci_online.errors import BciError
from bci_online.events import Learnt
from bci_online.learning.loop import Retraining, RetrainingInput
from bci_online.model.model import Model
from bci_online.recordings.recording import Recording
from bci_online.training.settings.protocol import Protocol
from bci_online.training.settings.recipe import Recipe
from bci_online.training.train import run_training
from bci_online.training.update import Known, Training, updated

_CLEARLY = 0.08
_LEAST_SHARE = 0.4  # of the trials in every fold: one that has learnt from today's first few gives too low a threshold
_MOST_GROWTH = 1.5  # of the trials since the last whole training, so that updates rest mostly on what it has checked


class Retrainer:
    """Remembers the last training that was taken, so that the next few can be updates of it.

    `n_jobs` is that of `train`. Beside a live session it is 1, which leaves the session a core.
    """

    def __init__(self, n_jobs: int | None = 1) -> None:
        self._n_jobs = n_jobs
        self._last: Training | None = None
        self._known: dict[tuple[str, bytes], Known] = {}  # by each run's beginning
        self._most_scored = 0.0  # of today's trials, beyond which a whole training is due

    def study(self, lesson: RetrainingInput) -> Retraining:
        cues = lesson.model.cues
        earlier = [replace(run, markers=tuple(cues.markers_of(run)), marker_sources=()) for run in lesson.earlier]
        runs = [*earlier, *lesson.today]
        try:
            with threadpool_limits(1):
                training, news = self._updated(lesson, runs) or self._trained_anew(lesson, runs)
        except BciError as error:
            return Retraining(None, Learnt(taken=False, trials=lesson.n_scored, reason=str(error)))
        self._last = training if news.taken else None
        pairs = zip(runs, training.runs, strict=True)
        self._known = {_beginning(run): Known(len(run.samples), part) for run, part in pairs}
        ends = {"end": cues.end, "end_is_guess": cues.end_is_guess} if cues.end else {}
        same_cues = replace(training.model.cues, runs=cues.runs, origin=cues.origin, **ends)  # type: ignore[arg-type]
        return Retraining(replace(training.model, cues=same_cues) if news.taken else None, news)

    def _updated(self, lesson: RetrainingInput, runs: Sequence[Recording]) -> tuple[Training, Learnt] | None:
        """None unless the last training's model is the one in use, and its runs have only grown a little."""
        last, beginnings = self._last, list(map(_beginning, runs))
        if last is None or last.model.fingerprint != lesson.model.fingerprint or lesson.n_scored > self._most_scored:
            return None
        if not self._known.keys() <= set(beginnings) or runs[-1].sfreq != last.plan.source_sfreq:
            return None
        training = updated(last, runs, [self._known.get(beginning, Known()) for beginning in beginnings])
        if training is None:
            return None
        n_trials = training.model.summary.trials
        reason = f"The model has learnt from {n_trials - last.model.summary.trials} more trials."
        return training, Learnt(taken=True, trials=n_trials, reason=reason)

    def _trained_anew(self, lesson: RetrainingInput, runs: Sequence[Recording]) -> tuple[Training, Learnt]:
        recipe = Recipe.of_model(lesson.model)
        recipe = recipe.changed(most_folds=min(3, recipe.most_folds))
        prior = lesson.model if lesson.model.prior else None
        training = run_training(
            [], runs, _protocol_of(lesson), recipe, n_jobs=self._n_jobs, least_share=_LEAST_SHARE, prior=prior
        )
        if not isinstance(training, Training):
            raise BciError("There are too few trials yet to improve on the cohort's model.")
        self._most_scored = lesson.n_scored + (_MOST_GROWTH - 1) * training.model.summary.trials
        return training, _compared(training.model, lesson)


def _beginning(run: Recording) -> tuple[str, bytes]:
    """Tells a run from the others, and stays the same while it grows."""
    return run.name, run.samples[: round(run.sfreq)].tobytes()


def _protocol_of(lesson: RetrainingInput) -> Protocol:
    """Its runs have been read, and their markers renamed, already."""
    protocol, present = Protocol.of_model(lesson.model), lesson.today[-1].channels
    channels = {key: [name for name in getattr(protocol, key) if name in present] for key in ("exclude", "keep")}
    return Protocol.model_validate(
        protocol.model_dump(include={"classes", "imagery_s", "start", "end", "blank"}) | channels
    )


def _compared(model: Model, lesson: RetrainingInput) -> Learnt:
    """Compare on today's trials: the new model held out, the old as they came."""
    today = [run for run in model.summary.sources[len(lesson.earlier) :] if run.held_out_accuracy is not None]
    counts = [sum(run.trials.values()) for run in today]
    n_right = sum((run.held_out_accuracy or 0) * count for run, count in zip(today, counts, strict=True))
    new, old = n_right / max(1, sum(counts)), lesson.n_right / lesson.n_scored
    margin = max(_CLEARLY, 0.5 / math.sqrt(lesson.n_scored))
    knows_far_less = 2 * model.summary.trials < lesson.model.summary.trials  # then luck must not be enough
    taken = new > old + margin if knows_far_less else new >= old - margin
    reason = (
        f"On today's {lesson.n_scored} trials, the new model gets {new:.0%} when they are held out, against {old:.0%}."
    )
    return Learnt(taken=taken, trials=model.summary.trials, accuracy=new, reason=reason)
