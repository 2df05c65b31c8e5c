"""Each rule between a window and a command, switched off in turn.

Every model is trained and scored once. For a rule on scores, only the thresholds are chosen and played again. A rule on
the signal goes through `evaluate`, on ds003810's last run with the fault that the rule is for.
"""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed

from bci_online import evaluate, train
from bci_online.engine.metrics import CommandScore
from bci_online.recordings.reading import read_file
from bci_online.training.settings.protocol import Protocol
from benchmarks import rest
from benchmarks.common import show
from benchmarks.electrodes import figures, with_failed
from benchmarks.held_out import Scored
from benchmarks.panel import PROTOCOLS, people
from benchmarks.switches import Switch, switched_off

HEAR, ACCUMULATE = "engine.accumulator:_hear", "engine.accumulator:_accumulate"
COMMANDS, MONITOR = "training.thresholds.commands", "dsp.electrodes.monitor:ElectrodeMonitor"
ON_SCORES = {
    "The recent past": Switch("training.thresholds.weights:tune_weighing", "plan.recipe.recent_past", "False"),
    "Its standing still": Switch("engine.score_drift:ScoreDrift.__init__", "past.holds_from", "2.0"),
    "Sharpening": Switch(f"{COMMANDS}:HeldOutStream.__init__", "_RULE.contrast", "1.0"),
    "Idle windows": Switch(f"{COMMANDS}:tune_idle_power", "if len(imagery)", "if False"),
    "An idle window ends no attempt": Switch(HEAR, "is_idle and is_armed", "is_idle"),
    "The limit on creeping": Switch(f"{COMMANDS}:tune_rule", "slowest_rise_s=rise_s", "slowest_rise_s=None"),
    "Its allowance": Switch("engine.accumulator:Accumulator.process", "certain_rise_s + _SPARE_RISE_S", "0"),
    "Falling evidence does not fire": Switch(ACCUMULATE, " <= probabilities[hop, best]", ""),
    "The wait after a command": Switch("engine.accumulator:Accumulator.__init__", "rule.refractory_s", "0"),
    "The release level": Switch("engine.accumulator:Accumulator.process", "rule.release *", "1.0 *"),
    "Release needs a weak window": Switch(HEAR, " and probability < release", ""),
    "An abstention wipes evidence": Switch(HEAR, "elif is_armed", "elif False"),
    "But not a held command's": Switch(HEAR, "elif is_armed", "elif True"),
    "The budget's margin": Switch(f"{COMMANDS}:allowed_false", "max(1.0, 0.4 * np.sqrt(expected))", "0"),
    "Also without the limit": Switch(f"{COMMANDS}:_tune_threshold", "if rule.slowest_rise_s:", "if False:"),
    "Smoothed hits": Switch(f"{COMMANDS}:_tune_threshold", "smoothed(hits)", "hits"),
    "A choice of smoothing": Switch(f"{COMMANDS}:tune_rule", "_SMOOTHINGS_S", "_SMOOTHINGS_S[:1]"),
    "Clearly more hits": Switch(f"{COMMANDS}:tune_rule", "_CLEARLY_MORE_HITS", "0"),
}


def with_bursts(run):
    """A second of muscle noise on every channel, every ten."""
    is_tense = np.arange(len(run.samples)) / run.sfreq % 10 > 9
    noise = np.random.default_rng(0).normal(0, 60, run.samples.shape)
    return replace(run, samples=run.samples + noise * is_tense[:, None])


def without_head(run):
    noise = np.random.default_rng(0).normal(0, 3, run.samples.shape)
    return replace(run, samples=np.where(np.arange(len(noise))[:, None] < 20 * run.sfreq, run.samples, noise))


def with_order(run, order):
    return replace(run, samples=run.samples[:, order])


def with_gains(run):
    return replace(run, samples=run.samples * np.exp(np.random.default_rng(0).uniform(-0.4, 0.4, len(run.channels))))


def with_dead(name):
    return lambda run: with_failed(run, run.channels.index(name), "dead")


CONDITION = "engine.condition:condition_of"
ON_SIGNAL = {  # each with its fault
    "Artefacts abstain": (
        Switch("dsp.conditioning:Conditioner.process", "_limits, gains", "_limits, 1e9 * gains"),
        with_bursts,
    ),
    "No head": (Switch("dsp.front_end:FrontEnd.process", "if self.presence else", "if False else"), without_head),
    "Filling a channel in": (Switch(f"{MONITOR}._review", "<= self._usual.most_failed", "< 0"), with_dead("P4")),
    "A higher threshold without it": (Switch(CONDITION, "step or 0.0", "0.0"), with_dead("T5")),
    "Holding without a needed one": (Switch(CONDITION, "elif needed:", "elif False:"), with_dead("C3")),
    "The montage check": (
        Switch(CONDITION, "elif problem and not trust_signal", "elif False"),
        lambda run: with_order(run, np.random.default_rng(0).permutation(len(run.channels))),
    ),
    "Undoing drift": (Switch("model.model:Baseline._aligner", "if adapt and", "if False and"), with_gains),
}


def on_signal(person):
    """For each rule, the figures with it and without."""
    training, [run] = person.splits()[-1]
    model, rows = train(training, protocol=person.protocol, n_jobs=1), []
    for switch, fault in ON_SIGNAL.values():
        with_it = figures(evaluate(model, fault(run)))
        with switched_off(switch):
            rows.append([with_it[:3], figures(evaluate(model, fault(run)))[:3]])
    return rows


def of_person(person):
    return [Scored.of(training, later, person.protocol) for training, later in person.splits()]


def at_rest(data, person, task):
    protocol = Protocol.from_file(PROTOCOLS / f"{task}.toml")
    runs = (rest.runs_of(data, person, numbers) for numbers in (rest.TASKS[task], rest.EYES.values()))
    return Scored.of(*([read_file(path, protocol.read_options) for path in paths] for paths in runs), protocol)


def scored_models():
    """By data set, and those with real rest."""
    persons, panel, data = people(), {}, Path(os.environ.get("BCI_ONLINE_DATA", ""), "data")
    for person, models in zip(persons, Parallel(-1)(map(delayed(of_person), persons)), strict=True):
        panel.setdefault(person.dataset, []).extend(models)
    resting = sorted({path.name[:4] for path in data.glob("eegmmidb-rest/*.edf")})
    jobs = [(own, task) for task in rest.TASKS for own in resting if rest.runs_of(data, own, rest.TASKS[task])]
    return panel, Parallel(-1)(delayed(at_rest)(data, *job) for job in jobs)


def on_scores(panel, resting, *switches):
    """Hits and false commands on each data set and in long attempts, false ones at rest, and right answers to cues."""
    totals, long, at_rest, answers = {name: CommandScore() for name in panel}, CommandScore(), CommandScore(), []
    with switched_off(*switches):
        for scored, total in ((scored, totals[name]) for name, models in panel.items() for scored in models):
            settings = scored.settings()
            answers += scored.play(settings, scored.later, total)
            scored.play(settings, [scored.long_attempts()], long)
        for scored in resting:
            scored.play(scored.settings(), scored.later, at_rest)
    results = (total.result() for total in (*totals.values(), long))
    pairs = (f"{100 * result.hit_rate:.1f}, {result.false_per_min:.2f}" for result in results)
    return *pairs, f"{at_rest.result().false_per_min:.2f}", f"{100 * np.mean(answers, axis=0)[0]:.1f}"


def main():
    panel, resting = scored_models()
    if not (panel and resting):
        return
    cases = {"Nothing": (), **{name: (switch,) for name, switch in ON_SCORES.items()}}
    rows = Parallel(-1)(delayed(on_scores)(panel, resting, *switches) for switches in cases.values())
    headings = ("Off: hits (%), false a minute", *panel, "Long attempts", "False at rest", "Cued (%)")
    show(headings, *((name, *row) for name, row in zip(cases, rows, strict=True)))
    means = np.mean(Parallel(-1)(map(delayed(on_signal), people("ds003810"))), axis=0)
    pairs = (["{:.0f}, {:.0f}, {:.2f}".format(*own) for own in both] for both in means)
    show(
        ("Cued (%), hits (%), false a minute", "On", "Off"),
        *((name, *own) for name, own in zip(ON_SIGNAL, pairs, strict=True)),
    )
