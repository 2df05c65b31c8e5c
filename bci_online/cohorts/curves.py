"""The learning curve: each person's first trials, with and without a prior from all the other people."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from bci_online.cohorts import transfer_baselines as baselines
from bci_online.cohorts.building import learn_cohort
from bci_online.cohorts.cohorts import Subject
from bci_online.cohorts.runner import Spread
from bci_online.cohorts.screening import with_classes
from bci_online.cohorts.tasks import ALL_TRIALS, Row, Task, first_trials, held_out_together, scored_row
from bci_online.decoders.prior import COHORT
from bci_online.errors import BciError
from bci_online.model.model import Model
from bci_online.recordings.recording import Recording
from bci_online.training.data.inputs import is_in_cohort
from bci_online.training.data.trials import cut
from bci_online.training.settings.protocol import Protocol
from bci_online.training.settings.recipe import Recipe
from bci_online.training.train import train


def parse_trials(text: str) -> list[str]:
    """The numbers of own trials in the text of --trials, rising, and then `all` if it is there."""
    parts = {part.strip().lower() for part in text.split(",")}
    if wrong := [part for part in parts - {ALL_TRIALS} if not (part.isascii() and part.isdecimal() and len(part) < 7)]:
        raise BciError(f"--trials must be numbers or {ALL_TRIALS}, as in 0,10,20,40,all, but has {min(wrong)!r}.")
    return [*map(str, sorted(set(map(int, parts - {ALL_TRIALS})))), *parts & {ALL_TRIALS}]


@dataclass(frozen=True)
class PointTask(Task):
    """One person with one number of `own_trials`. Each run is held out in turn, and the first of the others train.

    The `prior` is the other people's model. With their class means as `others`, pyRiemann's methods are scored instead.
    """

    own_trials: str
    prior: Model | None = None
    others: baselines.Covariances | None = None

    @property
    def _identity(self) -> tuple[object, ...]:
        return *super()._identity, self.own_trials, self.prior and self.prior.fingerprint

    @property
    def _base(self) -> Row:
        return super()._base.model_copy(update={"own_trials": self.own_trials})

    def _rows(self) -> Iterator[Row]:
        days, protocol, cues = self._load()
        runs = [run for of_day in days.values() for run in of_day]
        if self.prior and any(is_in_cohort(self.prior.summary.cohort, run, cues) for run in runs):
            raise BciError("Another subject has the same EEG, so the cohort would know this one.")
        groups, trained = held_out_together(runs, cues, self.n_folds), dict[object, tuple[Model, float]]()
        for fold, test in enumerate(groups, 1):
            training = [run for group in groups if group is not test for run in group]
            own = training if self.own_trials == ALL_TRIALS else first_trials(training, cues, int(self.own_trials))
            if own is None:
                continue  # the person has too few trials for this point
            about = {"fold": str(fold), "n_own_trials": sum(len(cut(run, cues).trials) for run in own)}
            base = self._base.model_copy(update=about | {"n_classes": len(cues.classes)})
            if self.others is not None:
                assert self.prior is not None
                mine, tested = ([baselines.recentred(r, cues, self.prior.channels) for r in rs] for rs in (own, test))
                for name, accuracy in baselines.accuracies(self.others, mine, held := baselines.joined(tested)).items():
                    yield base.model_copy(update={"decoder": name, "accuracy": accuracy, "trials": len(held.labels)})
                continue
            if (key := tuple(map(id, training[: len(own)]))) not in trained:  # later folds begin with the same trials
                trained[key] = self._trained(own, protocol)
            yield scored_row(base, *trained[key], test)

    def _trained(self, own: Sequence[Recording], protocol: Protocol) -> tuple[Model, float]:
        """The model, and the processor time that it took."""
        if self.prior and not own:
            return self.prior, 0.0
        began = time.thread_time()
        return train(own, protocol=protocol, recipe=self.recipe, prior=self.prior, n_jobs=1), time.thread_time() - began


def curve_tasks(
    subjects: Sequence[Subject],
    protocol: Protocol,
    methods: dict[str, Recipe],
    trials: Sequence[str],
    n_folds: int | None,
    spread: Spread,
    warnings: list[str],
) -> list[PointTask]:
    """Learn a cohort from each data set, and give the tasks that leave each of its people out."""
    tasks = []
    for dataset in dict.fromkeys(subject.dataset for subject in subjects):
        members = [subject for subject in subjects if subject.dataset == dataset]
        named = with_classes(protocol, members, spread, warnings)
        first = next(iter(methods.values()))
        cohort = learn_cohort(members, named, Recipe(hop_s=first.hop_s).changed(stop=first.stop), spread)
        warnings += [f"For the cohort of {dataset}: {text}" for text in cohort.warnings]
        calls = [(person, named, cohort.plan.channels) for person in cohort.people]
        means = list(spread("pyRiemann", baselines.means_of, calls))
        for subject, prior in zip(members, cohort.models_for(members), strict=True):
            theirs = [own for own, person in zip(means, cohort.people, strict=True) if person.subject != subject]
            others = baselines.class_means(baselines.joined(theirs))
            for count in trials:
                tasks.append(PointTask(subject, named, first, "pyRiemann", "people", n_folds, count, prior, others))
                for label, recipe in methods.items():
                    priors = {f"{label} + {COHORT}": prior} | ({} if count == "0" else {label: None})
                    tasks += [
                        PointTask(subject, named, recipe, name, "people", n_folds, count, given)
                        for name, given in priors.items()
                    ]
    return tasks
