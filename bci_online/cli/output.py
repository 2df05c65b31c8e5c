"""Printing. Results go to standard output; progress, notes and warnings to standard error."""

import json
import queue
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bci_online.evaluation.evaluate import Evaluation
    from bci_online.events import Event
    from bci_online.model.model import Model
    from bci_online.model.summary import Estimate


def _plain(text: str) -> str:
    """The text with `?` for each control character.

    Names come from files and the network, and must not be able to drive the terminal.
    """
    return "".join(letter if letter.isprintable() or letter == "\n" else "?" for letter in text)


def say(text: str) -> None:
    print(_plain(text), flush=True)


def note(text: str) -> None:
    print(_plain(text), file=sys.stderr, flush=True)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        note(f"Warning: {warning}")


def print_json(values: Mapping[str, Any]) -> None:
    print(json.dumps(values, indent=2, allow_nan=False))


def print_rows(rows: Mapping[str, str | None]) -> None:
    shown = {name: value for name, value in rows.items() if value is not None}
    width = max(map(len, shown), default=0)
    for name, value in shown.items():
        say(f"{name:<{width}}  {value}")


def figure(value: float | None, pattern: str) -> str:
    return "n/a" if value is None else format(value, pattern)


def interval(bounds: tuple[float, float] | None, pattern: str) -> str:
    return "" if bounds is None else f" ({bounds[0]:{pattern}} to {bounds[1]:{pattern}})"


def accuracy(scores: "Estimate | Evaluation") -> str:
    return figure(scores.accuracy, ".1%") + interval(scores.accuracy_interval, ".0%")


def score_rows(scores: "Estimate | Evaluation", *, commands_on: bool) -> dict[str, str | None]:
    """The rows about speed, self-paced commands and axes that `train` and `evaluate` both print."""
    rows: dict[str, str | None] = {}
    if scores.decision_time_s is not None:
        rows["Decision time"] = f"{scores.decision_time_s:.2f} s, {scores.abstentions} abstentions"
        rows["ITR, cue to decision"] = f"{figure(scores.itr_bits_per_min, '.1f')} bits/min"
        rows["ITR, cue to next cue"] = f"{figure(scores.itr_wall_bits_per_min, '.1f')} bits/min"
    if scores.window_accuracy is not None:
        rows["Sliding windows"] = f"{scores.window_accuracy:.1%}"
    paced = scores.self_paced
    if paced and not (commands_on or paced.hits or paced.false_commands):
        rows["Self-paced"] = "commands are off"
    elif paced:
        rows["Self-paced"] = (
            f"{figure(paced.hit_rate, '.0%')}{interval(paced.hit_interval, '.0%')} hits, "
            f"{figure(paced.false_per_min, '.2f')}{interval(paced.false_interval, '.1f')} false a minute, "
            f"median delay {figure(paced.median_delay_s, '.1f')} s"
        )
    return rows | {f"Axis {figures.axis}": figures.in_words() for figures in scores.axes}


def print_model(model: "Model", path: Path, *, as_json: bool) -> None:
    """What `train` and `cohort` say of the model that they have written."""
    summary, estimate, check = model.summary, model.summary.estimate, model.summary.source_check
    assert estimate is not None
    warn(summary.warnings)
    if as_json:
        threshold = model.sliding.rule.threshold if model.sliding else None
        about = {
            "model": str(path),
            "classes": model.classes,
            "channels": model.channels,
            "threshold": threshold,
            "floor": model.floor,
        }
        return print_json(about | summary.model_dump(mode="json"))
    counts = (
        f"{sum(run.trials[name] for run in summary.sources)} {name} ({' or '.join(markers)})"
        for name, markers in zip(model.classes, model.cues.markers, strict=True)
    )
    curve = (
        f"{p.decision_time_s:.1f} s {p.accuracy:.0%} ({figure(p.itr_bits_per_min, '.0f')})" for p in estimate.by_length
    )
    print_rows(
        {
            "Model": f"{path} ({summary.decoder}, {len(model.channels)} channels)",
            "Trials": ", ".join(counts) if summary.trials else None,
            "Cohort": summary.cohort_in_words(),
            "Accuracy": f"{accuracy(estimate)} on {estimate.method}",
            "Over people": summary.cohort.range_in_words() if summary.cohort and not summary.trials else None,
            "Guessing reaches": f"{estimate.chance_threshold:.1%}",
            **score_rows(estimate, commands_on=model.sliding is not None and model.sliding.rule.threshold < 1),
            "By length (bits/min)": ", ".join(curve) if len(estimate.by_length) > 1 else None,
            "Cued commands": estimate.floor_in_words(model.floor),
            "Questions": estimate.questions_verdict,
            "Source": check.verdict if check else None,
            "Each source alone": check.figures_in_words() if check else None,
            "Next": summary.advice,
        }
    )
    return None


@contextmanager
def progress_bar() -> Iterator[Callable[[str, float], None]]:
    """Gives a function that is told the step and the fraction done. The bar also says when Numba compiles."""
    from numba.core import event
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    class Compiling(event.Listener):  # type: ignore[misc]
        def on_start(self, _: object) -> None:
            bar.update(task, aside=" (compiling, only this first time)")

        def on_end(self, _: object) -> None:
            """The words stay until the next step, since one loop soon follows another."""

    words = TextColumn("{task.description}{task.fields[aside]}", markup=False)
    with Progress(words, BarColumn(), TaskProgressColumn(), TimeElapsedColumn(), console=Console(stderr=True)) as bar:
        task = bar.add_task("Starting", total=1, aside="")
        with event.install_listener("numba:compile", Compiling()):
            yield lambda step, fraction: bar.update(task, description=step, completed=fraction, aside="")


def stop_on_signal() -> threading.Event:
    """An event that Ctrl-C or a termination request sets."""
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    return stop


def _line(event: "Event") -> str | None:
    """An event in words, or None for one that is not printed."""
    if event.type == "status":
        headline = f"[{event.state}] {event.reason}" + (" Commands are paused." if event.paused else "")
        return "\n".join([headline, *(f"  Warning: {text}" for text in event.warnings)])
    if event.type == "learnt":
        outcome = f"New model: {event.model}." if event.taken else "The model stays."
        return f"{outcome} {event.reason}"
    if event.type == "metrics":
        return (
            f"  accuracy {event.accuracy:.0%} of {event.trials}, ITR {figure(event.itr_bits_per_min, '.1f')} bits/min "
            f"cue to decision, {figure(event.itr_wall_bits_per_min, '.1f')} bits/min cue to next cue"
        )
    if event.type == "choice":
        return f"Choice: {event.option or f'none ({event.reason})'}, after {event.rounds} rounds"
    if event.type != "decision":
        return None
    if event.label is None:
        return f"Decision: none for the cue {event.cue} ({event.reason})"
    if event.kind == "self_paced":
        return f"Decision: {event.label} (self-paced command)"
    return f"Decision: {event.label} ({event.probabilities[event.label]:.0%}) for the cue {event.cue}"


class EventPrinter:
    """Prints a session's news from a thread of its own, so that a blocked terminal cannot hold up the session."""

    def __init__(
        self, write: Callable[[str], None], types: Iterable[str] = ("status", "decision", "metrics", "choice")
    ) -> None:
        self._write, self._types = write, frozenset(types)
        self._lines: queue.Queue[str] = queue.Queue(1000)
        self._warned: set[str] = set()
        threading.Thread(target=self._run, name="printer", daemon=True).start()

    def __call__(self, session: str, event: "Event") -> None:
        if event.type not in self._types or self._lines.full():
            return
        if event.type == "status":
            fresh = [text for text in event.warnings if text not in self._warned]
            self._warned = set(event.warnings)
            event = event.model_copy(update={"warnings": fresh})
        if line := _line(event):
            self._lines.put(line if session == "default" else f"{session}: {line}")

    def _run(self) -> None:
        while True:
            self._write(self._lines.get())
