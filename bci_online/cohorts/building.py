"""A model from many people, with the thresholds and the estimate that leaving one person out gives.

A worker reads each person to learn from them, and again to score them by what the others taught. Only small arrays
come back, so no more signal is in memory than that of the people who are being worked on.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bci_online import __version__
from bci_online.arrays import FloatArray, IntArray
from bci_online.cohorts.cohorts import Subject
from bci_online.cohorts.runner import Spread
from bci_online.cohorts.screening import Person, screen, with_classes, with_enough_trials
from bci_online.decoders.base import Fit
from bci_online.decoders.classifier import weighted_sum, weights_of
from bci_online.decoders.prior import (
    COHORT,
    CohortPrior,
    Contrasts,
    contrasts_of,
    for_new_people,
    learn_prior,
    reads_laplacians,
    separation,
)
from bci_online.decoders.trials import PAUSES
from bci_online.dsp.presence import Traits
from bci_online.dsp.resampling import working_rate
from bci_online.electrodes import spread as evenly_spread
from bci_online.errors import BciError
from bci_online.model.model import Baseline, Core, Model
from bci_online.model.summary import Cohort, Member, Summary
from bci_online.training.assemble_model import filled_in_recipe, tuned_core, with_sure_answers
from bci_online.training.checks.advice import advise_on_cohort, looks_swapped
from bci_online.training.data.baseline import learn_baseline, pooled_baseline
from bci_online.training.data.runs import Part, prepare_run
from bci_online.training.data.windows import HeldOutScores, Montage
from bci_online.training.settings.plan import Plan, make_plan
from bci_online.training.settings.protocol import Protocol
from bci_online.training.settings.recipe import Recipe
from bci_online.training.validation.estimate import HeldOut, make_estimate
from bci_online.training.validation.folds import FoldResult, score_unseen_part, sliding_trials

_MOST_MEASURED = 20  # people whose held-out scores are kept, for the thresholds and the estimate
_MOST_CROPS = 4000
_MOST_DIGESTS = 100  # for each person
_CENTRED, _SETTLED_S = 0.5, 120.0  # the scores' level is this many standard deviations from where it is by then


class _Lesson(NamedTuple):
    """What is kept of one person."""

    baseline: Baseline
    contrasts: Contrasts


class _Learnt(NamedTuple):
    """What some people have taught: the prior, and the classifier that it gives without any trial of its user."""

    prior: CohortPrior
    alone: FoldResult


class _Scored(NamedTuple):
    """A person who was left out: the scores, how far they set the classes apart, and the runs that look swapped."""

    every_hop: list[HeldOutScores]
    losses: list[HeldOutScores]
    separation: float
    swapped: list[int]


def _parts(person: Person, protocol: Protocol, plan: Plan, traits: Traits | None) -> Iterator[Part]:
    for run, recording in person.recordings(protocol):
        yield Part.whole(
            prepare_run(recording, run.cues, plan.channels, plan.sfreq, plan.recipe.notch_hz, False, traits)
        )


def _learn_from(person: Person, protocol: Protocol, plan: Plan) -> _Lesson | BciError:
    montage, traits = Montage(plan.cues.classes, plan.channels), None if person.runs[0].lacks_head else Traits()
    try:
        baseline, parts = learn_baseline(list(_parts(person, protocol, plan, traits)), montage, True, plan.average)
        return _Lesson(baseline, contrasts_of(sliding_trials(plan, montage, parts, _MOST_CROPS)))
    except BciError as error:
        return error


def _pooled(lessons: Sequence[_Lesson], plan: Plan, knows_pauses: bool) -> _Learnt:
    level_only = reads_laplacians(plan.cues.classes, plan.channels)
    baseline, gains = pooled_baseline([lesson.baseline for lesson in lessons], level_only=level_only)
    contrasts = [lesson.contrasts for lesson in lessons]
    prior = learn_prior(contrasts, plan.cues.classes + (PAUSES,) * knows_pauses, plan.channels)
    covariances = np.tensordot(gains, np.array([own.covariances for own in contrasts]), 1) / len(gains)
    fit = Fit(for_new_people(prior, contrasts, covariances, plan.sliding_length))
    return _Learnt(prior, FoldResult(plan.channels, [], baseline, [], fit, knows_pauses))


def _without_signal(scores: HeldOutScores, part: Part) -> HeldOutScores:
    return replace(scores, part=part, scores=scores.scores.astype(np.float32))


def _trial_scores(part: HeldOutScores, plan: Plan) -> tuple[FloatArray, IntArray]:
    """Each clean trial's mean scores (n_trials, n_members, n_classes), less their mean over the run, and labels."""
    means, labels = [], []
    for trial in part.part.trials.tolist():
        is_inside = (part.starts >= part.part.run.cues[trial] + plan.start) & (part.stops <= part.part.run.ends[trial])
        if len(scores := part.scores[is_inside & np.isfinite(part.scores[:, 0, 0]), :, : plan.n_classes]):
            means.append(scores.mean(axis=0))
            labels.append(part.part.run.labels[trial])
    shape = (-1, part.scores.shape[1], plan.n_classes)
    return np.reshape(means, shape) - np.mean(means or [0.0], axis=0), np.array(labels, dtype=np.int64)


def _hold_out(person: Person, number: int, protocol: Protocol, plan: Plan, others: FoldResult) -> _Scored:
    """Score a person's runs as the engine would, with what the `others` teach."""
    every_hop, losses, trials = list[HeldOutScores](), list[HeldOutScores](), []
    confusions = np.zeros((len(person.runs), plan.n_classes, plan.n_classes), dtype=np.int64)
    for index, part in enumerate(_parts(person, protocol, plan, others.baseline.traits(plan.sfreq))):
        of_run, without_each = score_unseen_part(others, plan, part)
        for scores in of_run:
            faults = np.bitwise_or.reduce(scores.part.run.faults, axis=1, keepdims=True)
            run = replace(part.run, signal=np.empty((len(faults), 0)), faults=faults, number=number)
            every_hop.append(_without_signal(scores, light := Part(run, part.given)))
            losses += [_without_signal(loss, light) for loss in without_each]
            means, labels = _trial_scores(scores, plan)
            np.add.at(confusions[index], (labels, means.sum(axis=1).argmax(axis=1)), 1)
            trials.append((means[:, 0], labels))
    is_all_swapped = looks_swapped(confusions.sum(axis=0))
    swapped = [index for index, confusion in enumerate(confusions) if is_all_swapped or looks_swapped(confusion)]
    return _Scored(every_hop, losses, separation(*map(np.concatenate, zip(*trials, strict=True)))[0], swapped)


def _centring_s(core: Core, folds: Sequence[FoldResult], plan: Plan) -> float:
    """After how long the mean of the scores so far stays near its settled level, in four held-out runs of five."""
    assert core.sliding_windows is not None
    weights, times_s = weights_of(core.sliding_windows.stage.classifier), [0.0]
    for part in (part for fold in folds for part in fold.sliding_scores):
        is_heard = np.isfinite(part.scores[:, 0, 0]) & (part.stops <= _SETTLED_S * plan.sfreq)
        if len(scores := weighted_sum(part.scores[is_heard], weights)) > 1:
            scores -= scores.mean(axis=0)
            so_far = np.cumsum(scores, axis=0) / np.arange(1, len(scores) + 1)[:, None]
            is_off = np.linalg.norm(so_far, axis=1) > _CENTRED * np.linalg.norm(scores.std(axis=0))
            times_s.append(part.stops[is_heard][is_off].max(initial=0) / plan.sfreq)
    return float(np.ceil(np.quantile(times_s, 0.8)))


def _member(person: Person, number: int, held_out: HeldOut | None = None) -> Member:
    digests = [digest for run in person.runs for digest in run.about.trial_digests.split()]
    thinned = " ".join(digests[index] for index in evenly_spread(len(digests), _MOST_DIGESTS))
    member = Member(code=person.subject.name, trials=len(digests), trial_digests=thinned)
    if held_out and number in held_out.accuracy_by_run:
        n_hits, n_false, n_attempts, quiet_s = held_out.commands_by_run[number].tolist()
        member.accuracy = held_out.accuracy_by_run[number]
        member.hit_rate = n_hits / n_attempts if n_attempts else None
        member.false_per_min = 60 * n_false / quiet_s if quiet_s else None
    return member


@dataclass(frozen=True)
class LearntCohort:
    """`whole` is what all the `people` teach, and `without` what the others teach, for each person.

    `folds` hold the scores of people who were left out, in groups. A run's number there is its person's.
    """

    plan: Plan
    people: Sequence[Person]
    whole: _Learnt
    without: Sequence[_Learnt]
    folds: Sequence[FoldResult]
    warnings: Sequence[str]

    def model(self) -> Model:
        plan, warnings, final = self.plan, list(self.warnings), self.whole.alone
        core, costs = tuned_core(plan, final, self.folds, warnings)
        n_measured = min(len(self.people), _MOST_MEASURED)
        some = f", for {n_measured} of the {len(self.people)}" * (n_measured < len(self.people))
        held_out = make_estimate(core, final, self.folds, plan, f"leaving one person out{some}")
        core, estimate = with_sure_answers(core, held_out, final.knows_pauses)
        members = [_member(person, number, held_out) for number, person in enumerate(self.people)]
        cohort = Cohort(members=members, centring_s=_centring_s(core, self.folds, plan))
        advice = advise_on_cohort(estimate, cohort)
        warnings += [] if estimate.beats_chance else [advice]
        found = {"estimate": estimate, "advice": advice, "warnings": warnings, "channel_costs": costs}
        return Model.of(core, self._summary(cohort).model_copy(update=found), (), self.whole.prior)

    def models_for(self, subjects: Sequence[Subject]) -> list[Model]:
        """For each subject, the model of the other people. It has no estimate and no floor.

        A member's thresholds come from the groups that the member is not in.
        """
        members = [_member(person, number) for number, person in enumerate(self.people)]
        group_of = {
            part.part.run.number: group for group, fold in enumerate(self.folds) for part in fold.sliding_scores
        }
        tuned, models = {}, []
        for subject in subjects:
            number = next((index for index, person in enumerate(self.people) if person.subject == subject), -1)
            if (group := group_of.get(number)) not in tuned:
                folds = [fold for index, fold in enumerate(self.folds) if index != group]
                tuned[group] = tuned_core(self.plan, self.whole.alone, folds, [])
            (core, costs), learnt = tuned[group], self.without[number] if number >= 0 else self.whole
            others = Cohort(members=[member for index, member in enumerate(members) if index != number], centring_s=0)
            summary = self._summary(others).model_copy(update={"channel_costs": costs})
            models.append(Model.of(_with_classifier(core, learnt.alone), summary, (), learnt.prior))
        return models

    def _summary(self, cohort: Cohort) -> Summary:
        return Summary(
            decoder=COHORT,
            sliding_decoder=COHORT,
            trials=0,
            estimate=None,
            cue_dependence=None,
            warnings=[],
            advice="",
            sources=[],
            settings=filled_in_recipe(self.plan),  # by which learning goes on from it
            package_version=__version__,
            cohort=cohort,
        )


def _with_classifier(core: Core, learnt: FoldResult) -> Core:
    """The rules of `core` around another classifier of the same members."""
    assert core.sliding is not None
    assert learnt.sliding is not None
    weights = weights_of(core.sliding.stage.classifier)
    stage = replace(core.sliding.stage, classifier=learnt.sliding.classifier.with_weights(weights))
    return replace(core, baseline=learnt.baseline, sliding=replace(core.sliding, stage=stage))


def _plan_for(people: Sequence[Person], channels: tuple[str, ...], recipe: Recipe) -> Plan:
    runs = [run for person in people for run in person.runs]
    cues = Counter(replace(run.cues, usual_s=1.0) for run in runs).most_common(1)[0][0]
    cues = replace(cues, usual_s=float(np.median([run.cues.usual_s for run in runs])))
    rates = Counter(run.about.sfreq for run in runs)
    both_rates = (rates.most_common(1)[0][0], working_rate(min(rates), recipe.lowest_sfreq))
    plan = make_plan(recipe, cues, channels, (), both_rates, np.concatenate([run.lengths_s for run in runs]), [])
    if not plan.gathers:
        raise BciError("The imagery is too short for a cohort, which needs a second of it. Check --start and --end.")
    return replace(plan, for_new_people=True)


def _with_separations(learnt: _Learnt, separations: Sequence[float]) -> _Learnt:
    prior = replace(learnt.prior, separation=float(np.mean(separations)), doubt=float(np.std(separations)))
    return learnt._replace(prior=prior)


def _learn(
    people: Sequence[Person], protocol: Protocol, plan: Plan, spread: Spread, warnings: list[str]
) -> tuple[LearntCohort, list[list[int]]]:
    """Also gives each person's runs that look swapped."""
    taught, lessons = [], []
    outcomes = spread("Learning", _learn_from, [(person, protocol, plan) for person in people])
    for outcome, person in zip(outcomes, people, strict=True):
        if isinstance(outcome, BciError):
            warnings.append(f"{person.subject.name} is left out: {outcome.cause}")
        else:
            taught.append(person)
            lessons.append(outcome)
    people = with_enough_trials(taught, plan.cues.classes, warnings)
    knows_pauses = sum(len(lesson.contrasts.means) > plan.n_classes for lesson in lessons) > len(lessons) / 2
    whole = _pooled(lessons, plan, knows_pauses)
    without = [_pooled(lessons[:number] + lessons[number + 1 :], plan, knows_pauses) for number in range(len(people))]

    measured = evenly_spread(len(people), _MOST_MEASURED).tolist()
    unmeasured = replace(plan, recipe=plan.recipe.changed(diagnostics=False))
    calls = [
        (person, number, protocol, plan if number in measured else unmeasured, without[number].alone)
        for number, person in enumerate(people)
    ]
    n_groups, separations, swapped = min(len(measured), plan.recipe.most_folds), [], []
    folds = [replace(whole.alone, sliding_scores=[], loss_scores=[]) for _ in range(n_groups)]
    for number, scored in enumerate(spread("Leaving each out", _hold_out, calls)):
        if number in measured:
            fold = folds[measured.index(number) % n_groups]
            fold.sliding_scores.extend(scored.every_hop)
            fold.loss_scores.extend(scored.losses)
        separations.append(scored.separation)
        swapped.append(scored.swapped)
    without = [_with_separations(own, separations[:n] + separations[n + 1 :]) for n, own in enumerate(without)]
    return LearntCohort(plan, people, _with_separations(whole, separations), without, folds, warnings), swapped


def learn_cohort(subjects: Sequence[Subject], protocol: Protocol, recipe: Recipe, spread: Spread) -> LearntCohort:
    """Of the `recipe`, this follows the windows, the rate, the reference and the budget of false commands."""
    warnings = list[str]()
    protocol = with_classes(protocol, subjects, spread, warnings)
    people, channels = screen(subjects, protocol, spread, warnings)
    plan = _plan_for(people, channels, recipe)
    cohort, swapped = _learn(people, protocol, plan, spread, warnings)
    if not any(swapped):
        return cohort
    if 2 * sum(map(bool, swapped)) >= len(swapped):
        warnings.append("These people disagree on which class is which. Check what each marker stands for in each.")
        return cohort
    people = []
    for person, indices in zip(cohort.people, swapped, strict=True):
        warnings += [
            f"{person.runs[index].about.name} of {person.subject.name} is left out: Its classes are the reverse of "
            "the other people's, as when markers or cables are swapped."
            for index in indices
        ]
        people.append(replace(person, runs=tuple(run for index, run in enumerate(person.runs) if index not in indices)))
    return _learn(with_enough_trials(people, plan.cues.classes, warnings), protocol, plan, spread, warnings)[0]
