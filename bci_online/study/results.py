"""How a run went. A recording's own result follows from its decisions, so a kill cannot lose it."""

import hashlib
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, Field, ValidationError

from bci_online.engine.metrics import Scoreboard, chance_threshold, share_interval
from bci_online.engine.recorded_answers import recorded_answers
from bci_online.evaluation.dose import Dose, stimulations_of
from bci_online.evaluation.evaluate import Evaluation
from bci_online.events import PowerChange
from bci_online.files import write_whole
from bci_online.model.summary import Interval
from bci_online.physiology.desynchronisation import medians_by_class
from bci_online.recordings.session import journal
from bci_online.recordings.session.saved_trials import outline_of

RESULT = ".result.json"
_RESULT_ENDING = re.compile(rf"(\.[0-9a-f]{{8}})?{re.escape(RESULT)}")
ENOUGH_TRIALS = 20
_COUNTING = 3  # results that were kept under an earlier way of counting are worked out again


class Result(BaseModel):
    """`kind` is `scored` where a model was run over the file afterwards. `confusion` is as in an estimate."""

    version: Literal[1] = 1
    kind: Literal["feedback", "test", "scored"]
    model: str | None
    classes: list[str]
    trials: int
    abstentions: int
    not_counted: int = Field(default=0, description="Trials that a pause or a break in the signal cut off.")
    accuracy: float
    accuracy_interval: Interval
    chance_threshold: float
    confusion: list[list[int]]
    itr_bits_per_min: float | None
    itr_wall_bits_per_min: float | None
    established: bool = Field(description="Whether it is above chance on enough trials for the ITRs to mean much.")
    trained_on: bool = Field(default=False, description="The model has learnt from this run, so it scores too high.")
    erd: dict[str, PowerChange] = Field(default={}, description="The median over each class's clean trials.")
    dose: Dose = Dose()


class _Kept(BaseModel):
    """`size_bytes` is the recording's, which may have grown since."""

    size_bytes: int
    result: Result | None
    counting: int = 1


def _result(kind: str, model: str | None, classes: list[str], labels: list[int], figures: dict[str, Any]) -> Result:
    accuracy, trials = figures["accuracy"], figures["trials"]
    trained_on = bool(figures.get("trained_on"))
    chance = chance_threshold(np.array(labels), n_classes=len(classes))
    about = {"kind": kind, "model": model, "classes": classes, "chance_threshold": chance}
    doubt = {
        "accuracy_interval": share_interval(accuracy, trials),
        "established": trials >= ENOUGH_TRIALS and accuracy > chance and not trained_on,
        "trained_on": trained_on,
    }
    return Result.model_validate(figures | about | doubt)


def _as_recorded(run: Path) -> Result | None:
    outline = outline_of(run)
    answers = recorded_answers(outline)
    counted = [answer.decision for answer in answers if answer.counts]
    if not counted:
        return None
    classes = list(counted[0].probabilities)
    board, labels = Scoreboard(len(classes)), [classes.index(str(decision.cue)) for decision in counted]
    for decision, counts, _ in answers:
        if counts:
            cue = classes.index(str(decision.cue))
            answer = None if decision.label is None else classes.index(decision.label)
            board.add(cue, answer, decision.timestamp - decision.decision_time_s, decision.decision_time_s)
        else:
            board.add_cut_off()
    figures = board.metrics().model_dump() | {"confusion": board.confusion}
    trials, sfreq = [answer.trial for answer in answers], (outline.start and outline.start.sfreq) or 1.0
    figures["dose"] = Dose.of(stimulations_of(outline.markers, trials, sfreq))
    starts = {None, *(trial.start for trial in trials)}
    measured = (own for own in outline.entries if isinstance(own, journal.Measured) and own.sample in starts)
    figures["erd"] = medians_by_class((entry.cue, entry.change) for entry in measured)
    return _result("feedback" if outline.was_practice else "test", outline.model_name, classes, labels, figures)


def _kept_at(path: Path) -> _Kept | None:
    try:
        return _Kept.model_validate_json(path.read_bytes())
    except (OSError, ValidationError):
        return None


def _keep(path: Path, kept: _Kept) -> None:
    write_whole(path, kept.model_dump_json(indent=1).encode())


def _score_path(run: Path, model: str) -> Path:
    return run.with_name(f"{run.name}.{hashlib.sha256(model.encode()).hexdigest()[:8]}{RESULT}")


def own_result(run: Path, *, is_growing: bool = False) -> Result | None:
    """What the session answered while it recorded this run, if it answered cues. It is kept beside the run."""
    if run.suffix.lower() != ".xdf":
        return None
    path, size = run.with_name(run.name + RESULT), run.stat().st_size
    if (kept := _kept_at(path)) and (kept.size_bytes, kept.counting) == (size, _COUNTING):
        return kept.result
    result = _as_recorded(run)
    if result and not is_growing:
        with suppress(OSError):  # it can be worked out again
            _keep(path, _Kept(size_bytes=size, result=result, counting=_COUNTING))
    return result


def keep_score(run: Path, model: str, evaluation: Evaluation) -> Result | None:
    """Keep how another model does on a run."""
    if not evaluation.confusion:
        return None
    labels = [label for label, row in enumerate(evaluation.confusion) for _ in range(sum(row))] or [0]
    erd = medians_by_class((row.cue, row.erd) for row in evaluation.by_trial)
    result = _result("scored", model, evaluation.classes, labels, evaluation.model_dump() | {"erd": erd})
    _keep(_score_path(run, model), _Kept(size_bytes=run.stat().st_size, result=result, counting=_COUNTING))
    return result


def follow_models(folders: Iterable[Path], new_name_of: Callable[[str], str]) -> None:
    """Give models' new names to their results in these folders."""
    for path in [path for folder in folders for path in folder.glob(f"*{RESULT}")]:
        kept = _kept_at(path)
        if kept and kept.result and (old_name := kept.result.model) and (new_name := new_name_of(old_name)) != old_name:
            kept.result.model = new_name
            _keep(path, kept)
            moved = _score_path(path.with_name(_RESULT_ENDING.sub("", path.name)), new_name)
            if kept.result.kind == "scored" and (new_name.endswith(".bci") or not moved.exists()):
                path.replace(moved)


def is_result_of(run: Path, name: str) -> bool:
    """Whether a file beside a run holds a result of it, and not of `run.xdf.gz` beside `run.xdf`."""
    return name.startswith(run.name) and bool(_RESULT_ENDING.fullmatch(name, len(run.name)))


def scores_among(run: Path, names: list[str]) -> list[Result]:
    """Those of `keep_score`. `names` are the files in the run's folder."""
    scores = (name for name in names if is_result_of(run, name) and name != run.name + RESULT)
    return [kept.result for name in scores if (kept := _kept_at(run.with_name(name))) and kept.result]
