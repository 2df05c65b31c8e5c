"""The control signal: on held-out real runs, in real rest, and in a closed loop with the simulated subject."""

import json
import os
import time
from http.client import HTTPConnection
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed

from bci_online import Engine, SimulatedSubject, evaluate, read_recording, train
from bci_online.axes import parse_axes
from bci_online.engine.axis_tally import usual_axes
from bci_online.evaluation.cursor import CursorTask
from bci_online.simulation.live_subject import SIMULATED_STREAM
from bci_online.simulation.simulator import Subject, simulate
from bci_online.training.settings.protocol import Protocol
from benchmarks.common import serving, show
from benchmarks.panel import PROTOCOLS, people, show_by_dataset
from benchmarks.rest import EYES, TASKS, runs_of

FOUR, PLANE = ("left", "right", "feet", "hands"), "x=left:right,y=feet:hands"
FRAME_S = 1 / 60


def on_real_runs(person, quick):
    """Grasp against rest is judged as one class, and as an axis between the two."""
    rows = []
    for training, held_out in person.splits()[-1 if quick else 0 :]:
        model = train(training, protocol=person.protocol, n_jobs=1)
        two_sided = f"x={model.classes[1]}:{model.classes[0]}"
        result = evaluate(model, held_out, axes=f"{two_sided},{usual_axes(model.cues).replace('x=', 'usual=')}")
        both, usual = result.axes
        rows.append(
            {
                "Cued answers right (%)": 100 * result.accuracy,
                "The right way, between the two classes (%)": 100 * both.right_way,
                "The right way, on the usual axis (%)": 100 * usual.right_way,
                "Reverses in (s)": np.nan if usual.reverse_s is None else usual.reverse_s,
                "Size in imagery": usual.size_in_imagery,
                "Size between trials": usual.size_at_rest,
                "trials": result.trials,
            }
        )
    weights = np.array([row.pop("trials") for row in rows])
    return {name: np.ma.average(np.ma.masked_invalid([row[name] for row in rows]), weights=weights) for name in rows[0]}


def in_real_rest(data, person, task):
    """The size in imagery is the held-out estimate's."""
    protocol = Protocol.from_file(PROTOCOLS / f"{task}.toml")
    model = train(runs_of(data, person, TASKS[task]), protocol=protocol, n_jobs=1)
    runs = map(read_recording, runs_of(data, person, EYES.values()))
    at_rest = [evaluate(model, run, axes=usual_axes(model.cues)).axes[0].size_at_rest for run in runs]
    in_imagery = model.summary.estimate.axes[0].size_in_imagery
    return person, task, in_imagery, *at_rest, float(np.mean(at_rest)) / in_imagery


class Player:
    """The simulated subject in front of an engine."""

    def __init__(self, model, axes, seed, **subject):
        self.subject = SimulatedSubject(model.classes, seed, **subject)
        self.engine = Engine(model, self.subject.sfreq, self.subject.channels, axes=axes)

    def live(self, intent, seconds):
        self.subject.imagine(intent)
        events = self.engine.push(self.subject.read(round(seconds * self.subject.sfreq)))
        return [event for event in events if event.type == "control"]

    def values(self, intent, seconds):
        return np.array([event.values["x"] for event in self.live(intent, seconds)])


def simulated_model(classes):
    return train([simulate(Subject(classes), seed, 60) for seed in (1, 2)], {name: name for name in classes})


def reversal_s(model, seed):
    """From a change of class until the axis points the new way."""
    player, times_s = Player(model, "x=left:right", seed), []
    player.live(None, 10)
    player.live("left", 4)
    for label, way in [("right", 1), ("left", -1)] * 5:
        has_turned = way * player.values(label, 4) > 0
        times_s.append((has_turned.argmax() + 1) * model.hop_s if has_turned.any() else 4)
    return times_s


def kept_through_a_hold(model, seed):
    """The size in the last 10 s of 45, over that in the 10 s after it has risen."""
    player, per_s = Player(model, "x=left:right", seed), 1 / model.hop_s
    player.live(None, 10)
    values = player.values("right" if seed % 2 else "left", 45)
    return values[-round(10 * per_s) :].mean() / values[round(2 * per_s) : round(12 * per_s)].mean()


def size_at(model, strength, seed=0):
    player = Player(model, "x=left:right", seed)
    player.live(None, 10)
    sizes = [
        (player.live(None, 5), player.values({"right": strength}, 5))[1][round(2 / model.hop_s) :] for _ in range(8)
    ]
    return float(np.mean(np.concatenate(sizes)))


def cursor_score(player, trials_per_target, seed=0):
    """The player looks at the cursor ten times a second, and imagines towards the target, as strongly as it can."""
    axes, intent = parse_axes(player.engine.axes), None
    task = CursorTask(axes, trials_per_target, player.engine.model.hop_s, 4, seed)
    while not task.is_over:
        for control in player.live(intent, 0.1):
            shown, intent = task.hear(control)[0], None
            if shown.target and not shown.verdict:
                way = np.subtract(shown.targets[shown.target], shown.position)
                steps = zip(axes, way / np.abs(way).max(), strict=False)
                intent = {axis.high if step > 0 else axis.low: abs(step) for axis, step in steps}
    return task.score()


def a_minute_in_python_s(model):
    player, began = Player(model, PLANE, 0), time.perf_counter()
    while player.engine.n_samples < 60 * player.subject.sfreq:
        player.live("left", FRAME_S)
    return time.perf_counter() - began


def a_minute_through_the_service_s(model, step_s):
    with serving(model, SIMULATED_STREAM) as (_, port, _):
        connection = HTTPConnection("127.0.0.1", port)

        def call(method, path, **body):
            connection.request(method, f"/api/v1{path}", json.dumps(body), {"Content-Type": "application/json"})
            return json.load(connection.getresponse())

        call("PATCH", "/sessions/default", axes=PLANE, record=False)
        call("PUT", "/simulator", stepped=True, seed=0)
        began = time.perf_counter()
        steps = [call("POST", "/simulator/step", seconds=step_s, intent="left") for _ in range(round(60 / step_s))]
        assert any(event["type"] == "control" and event["values"]["x"] < 0 for events in steps for event in events)
        return time.perf_counter() - began


def simulated():
    two, four = simulated_model(FOUR[:2]), simulated_model(FOUR)
    times_s = np.concatenate([reversal_s(two, seed) for seed in range(4)])
    kept = [kept_through_a_hold(two, seed) for seed in range(6)]
    score = cursor_score(Player(four, PLANE, 5), 15)
    show(
        ("Simulated", ""),
        ("Reverses in, median (s)", float(np.median(times_s))),
        ("Kept through a hold of 45 s, mean (%)", 100 * float(np.mean(kept))),
        ("The same, least of 6 (%)", 100 * float(min(kept))),
        *((f"Size at strength {strength:g}", size_at(two, strength)) for strength in (0, 0.25, 0.5, 0.75, 1)),
        ("Targets hit in two dimensions (%)", 100 * score.own.hit_rate),
        ("The same by chance (%)", 100 * score.chance.hit_rate),
        ("Time to target (s)", score.own.time_s),
        ("Path efficiency (%)", 100 * score.own.efficiency),
        ("A minute in Python, 60 steps a second (s)", a_minute_in_python_s(four)),
        *(
            (f"A minute through the service, {n} steps a second (s)", a_minute_through_the_service_s(four, 1 / n))
            for n in (20, 60)
        ),
    )


def real(quick=False):
    if persons := people():
        show_by_dataset(persons, Parallel(-1)(delayed(on_real_runs)(own, quick) for own in persons))
    data = Path(os.environ.get("BCI_ONLINE_DATA", ""), "data")
    resting = sorted({path.name[:4] for path in data.glob("eegmmidb-rest/*.edf")})
    if jobs := [(person, task) for task in TASKS for person in resting if runs_of(data, person, TASKS[task])]:
        rows = Parallel(-1)(delayed(in_real_rest)(data, *job) for job in jobs)
        means = ("Mean", "", *np.mean([row[2:] for row in rows], axis=0).tolist())
        show(("", "Task", "Size in imagery", *(f"Eyes {eyes}" for eyes in EYES), "Rest over imagery"), *rows, means)


def main(quick=False):
    simulated()
    real(quick)
