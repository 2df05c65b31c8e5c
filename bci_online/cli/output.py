"""Printing. Results go to standard output; progress, notes and warnings to standard error."""

import json
import queue
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bci_online.evaluation.evaluate import Evaluation
    from bci_online.events import Event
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


@contextmanager
def progress_bar() -> Iterator[Callable[[str, float], None]]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    with Progress(*columns, console=Console(stderr=True)) as bar:
        task = bar.add_task("Starting", total=1)
        yield lambda step, fraction: bar.update(task, description=step, completed=fraction)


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
