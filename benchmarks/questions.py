"""Questions, answered by a stand-in who splices real held-out trials into the stream as the rounds ask for them."""

import math
from collections import defaultdict

import numpy as np
from joblib import Parallel, delayed

from bci_online import Engine, evaluate, train
from bci_online.engine.metrics import itr
from bci_online.engine.reasons import NOBODY_ANSWERS
from bci_online.intake.trials import Began
from bci_online.question import DEFAULT_LEAD_S
from bci_online.recordings.reading import read_file
from bci_online.training.data.trials import cut
from benchmarks.common import show
from benchmarks.panel import people, show_by_dataset

OPTIONS = ("a", "b", "c", "d")
N_QUESTIONS = 20
WORSE = 0.1
N_REAL_ANSWERS, N_UNFOLLOWED = 2, 10
FADE_S, STEP_S = 0.2, 0.25
DITHER_UV = 0.01  # or a trial that comes twice to the bit would be taken for a stuck driver


class StandIn:
    """Feeds an engine. Each trial comes with the seconds before it, and fades in over what was playing."""

    def __init__(self, model, runs, seed):
        self.engine = Engine(model, runs[0].sfreq, runs[0].channels)
        self._rng, self._sfreq = np.random.default_rng(seed), runs[0].sfreq
        self._dither = np.random.default_rng(0)
        self._trials, self._decks, self._used = defaultdict(list), defaultdict(list), set()
        for run in runs:
            for trial in cut(run, model.cues).trials:
                self._trials[model.classes[trial.label]].append((run.samples, trial.start))
        self._playing = runs[0].samples[: round(20 * self._sfreq)]
        while len(self._playing) > self._sfreq:
            self._step()

    def _step(self):
        size = round(STEP_S * self._sfreq)
        if len(self._playing) < 2 * size:  # the run has ended
            self._playing = np.concatenate([self._playing, self._playing[::-1]])
        chunk, self._playing = self._playing[:size], self._playing[size:]
        return self.engine.push(chunk + self._dither.normal(0, DITHER_UV, chunk.shape))

    def _imagine(self, name, start_sample):
        """Returns False if every trial of the class has been used in this question."""
        deck = self._decks[name] = [index for index in self._decks[name] if (name, index) not in self._used]
        if not deck:
            deck += [i for i in self._rng.permutation(len(self._trials[name])) if (name, i) not in self._used]
        if not deck:
            return False
        self._used.add((name, index := deck.pop()))
        samples, start = self._trials[name][index]
        coming = samples[start - (start_sample - self.engine.n_samples) :][: round(12 * self._sfreq)].copy()
        n_faded = round(FADE_S * self._sfreq)
        rising = np.linspace(0, 1, n_faded)[:, None]
        coming[:n_faded] = rising * coming[:n_faded] + (1 - rising) * self._playing[:n_faded]
        self._playing = coming
        return True

    def answer(self, class_for, options=OPTIONS, prior=None):
        """Ask a question, and imagine `class_for(assignment)` in each round. Returns the choice."""
        self._used = set()
        self.engine.ask(options, prior)
        while True:
            for event in self._step():
                if event.type == "choice":
                    return event
                if event.type == "round" and not self._imagine(class_for(event.assignment), event.start_sample):
                    self.engine.cancel()

    def _decide(self, label):
        start = self.engine.n_samples + round(DEFAULT_LEAD_S * self._sfreq)
        classes = self.engine.model.classes
        if not self._imagine(classes[label], start):
            return None
        self.engine.decider.trials.plan(Began(start, label, None))
        while True:
            for event in self._step():
                if event.type == "decision" and event.kind == "cued":
                    return event.label == classes[label] if event.label else None

    def halve(self, meant, majority):
        """Choose one of four by two halvings, each until one side has that many votes. Returns right and seconds."""
        self._used, first, is_right = set(), self.engine.n_samples, True
        for label in divmod(meant, 2):
            votes = []
            while max(votes.count(True), votes.count(False)) < majority and len(votes) < 8:
                votes.append(self._decide(label))
            is_right &= votes.count(True) >= majority
        return is_right, (self.engine.n_samples - first) / self._sfreq


def split(person):
    """The model from the first two runs, and the other runs."""
    runs = [read_file(path, person.protocol.read_options) for path in person.files]
    return train(runs[:2], protocol=person.protocol, n_jobs=1), runs[2:]


def outcome(choice, meant):
    """Whether it is right, whether it is wrong, whether it says that nobody follows, and its seconds."""
    is_right, is_wrong = choice.option == meant, choice.option not in (meant, None)
    return is_right, is_wrong, choice.reason == NOBODY_ANSWERS, choice.seconds


def play(model, runs):
    """By method, the `outcome` of each question."""
    outcomes, stand_in = defaultdict(list), StandIn(model, runs, 0)

    def slipped(name):
        """The other class, so often that accuracy falls by `WORSE`."""
        return model.classes[1 - model.classes.index(name)] if slips.random() < slipping else name

    def ask(stand_in, meant):
        return outcome(stand_in.answer(lambda assignment: assignment[meant]), meant)

    outcomes["Questions"] = [ask(stand_in, OPTIONS[number % 4]) for number in range(N_QUESTIONS)]
    worse, slips = StandIn(model, runs, 3), np.random.default_rng(0)
    slipping = WORSE / max(2 * model.summary.estimate.accuracy - 1, 2 * WORSE)
    outcomes["The same, 10 points worse"] = [
        outcome(worse.answer(lambda assignment, meant=meant: slipped(assignment[meant])), meant)
        for meant in OPTIONS * (N_QUESTIONS // 4)
    ]
    for method, majority in (("One decision for each halving", 1), ("A vote of three", 2)):
        halvings = [stand_in.halve(number % 4, majority) for number in range(N_QUESTIONS)]
        outcomes[method] = [(is_right, not is_right, False, seconds) for is_right, seconds in halvings]
    for seed, name in enumerate(model.classes if "rest" in model.classes else (), 1):
        stand_in = StandIn(model, runs, seed)
        for meant in OPTIONS[:N_REAL_ANSWERS]:
            ask(stand_in, meant)
        choices = [stand_in.answer(lambda assignment, name=name: name) for _ in range(N_UNFOLLOWED)]
        outcomes[f"Only {name}"] = [outcome(choice, "nothing") for choice in choices]
    outlook = model.summary.estimate.questions[-1]
    return {"Expected by training": [(outlook.right, outlook.wrong, math.nan, outlook.seconds)], **outcomes}


def above_floor(model, runs):
    """The percentages of cues that become commands: those for rest, those for a command, and what training expected."""
    events, passes = [], defaultdict(list)
    evaluate(model, runs, commands="cued", on_event=events.append)
    for event in events:
        if event.type == "decision" and event.kind == "cued":
            passes[event.cue == "rest"].append(event.command)
    at_rest = np.mean(passes[True]) if passes[True] else np.nan
    return {
        "Cues for rest that pass the floor (%)": 100 * at_rest,
        "Cues for a command that pass (%)": 100 * np.mean(passes[False]),
        "Expected by training (%)": 100 * model.summary.estimate.above_floor,
    }


def score(person):
    model, runs = split(person)
    return play(model, runs), above_floor(model, runs)


def bits_a_minute(right, seconds):
    """Wolpaw's rate over all the time taken, with an unanswered question counted as wrong."""
    return itr(right, len(OPTIONS), seconds) if right else math.nan


def report(persons, results):
    """Means over each data set's people, and then each person's questions."""
    rows, heads, in_units = [], ("Right (%)", "Wrong (%)", "Nobody (%)", "Seconds"), (100, 100, 100, 1)
    for dataset in dict.fromkeys(person.dataset for person in persons):
        of_dataset = [result for person, result in zip(persons, results, strict=True) if person.dataset == dataset]
        for method in of_dataset[0]:
            mean = np.mean([one for result in of_dataset for one in result[method]], axis=0)
            rows.append((dataset, method, *(mean * in_units).tolist(), bits_a_minute(mean[0], mean[-1])))
    show(("", "", *heads, "Bits a minute"), *rows)
    means = [np.mean(result["Questions"], axis=0) * in_units for result in results]
    show(
        ("", *heads),
        *((person.name, *mean.tolist()) for person, mean in zip(persons, means, strict=True)),
    )


def main():
    if persons := people("ds003810", "eegmmidb-left-right"):
        questions, floors = zip(*Parallel(-1)(delayed(score)(person) for person in persons), strict=True)
        report(persons, questions)
        show_by_dataset(persons, floors)
