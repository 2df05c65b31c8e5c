"""What training found out, as stored in the model and shown to the user."""

from typing import Any

from pydantic import BaseModel, computed_field

from bci_online.errors import listing

Interval = tuple[float, float]  # that holds the true figure 95 times in 100
LEAST_HITS_KEPT = 0.35  # share of the hits that must remain without a channel, for commands to go on
_USABLE_RIGHT, _USABLE_WRONG = 0.7, 0.05


class SelfPaced(BaseModel):
    hit_rate: float | None
    false_per_min: float | None
    median_delay_s: float | None
    hits: int
    false_commands: int
    command_trials: int
    quiet_min: float | None = None
    hit_interval: Interval | None = None
    false_interval: Interval | None = None


class AxisFigures(BaseModel):
    """`right_way` is the share of trials in which the axis moved, on balance, towards the class that was cued.

    An axis of one class should be off 0 for most of that class's trials, and at 0 for most of those of rest.
    `reverse_s` is the time at which its mean rise after a cue overtakes its mean fading after a trial.
    The sizes are its mean distance from 0, and `drift_at_rest` its mean value.
    """

    axis: str
    trials: int
    right_way: float | None
    reverse_s: float | None
    size_in_imagery: float | None
    size_at_rest: float | None
    drift_at_rest: float | None

    def in_words(self) -> str:
        parts = (
            (self.right_way, "the right way in {:.0%} of trials"),
            (self.reverse_s, "reverses in about {:.1f} s"),
            (self.size_in_imagery, "mean size {:.2f} in imagery"),
            (self.size_at_rest, "{:.2f} at rest"),
            (self.drift_at_rest, "drifts {:+.2f} at rest"),
        )
        return ", ".join(words.format(figure) for figure, words in parts if figure is not None)


class LengthPoint(BaseModel):
    decision_time_s: float
    accuracy: float
    itr_bits_per_min: float | None


class QuestionOutlook(BaseModel):
    """The shares of questions with that many `options` that end each way, and the mean time with pauses."""

    options: int
    right: float
    wrong: float
    unanswered: float
    seconds: float

    @property
    def is_usable(self) -> bool:
        return self.right >= _USABLE_RIGHT and self.wrong <= _USABLE_WRONG

    def in_words(self) -> str:
        name = "A yes or no" if self.options == 2 else f"One of {self.options}"
        shares = f"{self.right:.0%} right, {self.wrong:.0%} wrong and {self.unanswered:.0%} unanswered"
        return f"{name} takes about {self.seconds:.0f} s: {shares}."


class Estimate(BaseModel):
    """All from held-out data. Guessing stays below `chance_threshold` 95 times in 100.

    `confusion` has a row for each class cued and a column for each class decided; abstentions are in neither.
    `above_floor` is the share of the cues for a command whose answer reaches the floor.
    """

    accuracy: float
    chance_threshold: float
    method: str
    trials: int
    abstentions: int
    confusion: list[list[int]]
    accuracy_interval: Interval | None = None
    decision_time_s: float | None = None
    itr_bits_per_min: float | None = None
    itr_wall_bits_per_min: float | None = None
    window_accuracy: float | None = None
    self_paced: SelfPaced | None = None
    by_length: list[LengthPoint] = []
    above_floor: float | None = None
    questions: list[QuestionOutlook] = []
    axes: list[AxisFigures] = []

    @property
    def beats_chance(self) -> bool:
        return self.accuracy > self.chance_threshold

    def floor_in_words(self, floor: float) -> str | None:
        if self.above_floor is None:
            return None
        return f"{self.above_floor:.0%} of the answers reach the floor of {floor:.2f}, against about 10% at rest."

    @computed_field  # type: ignore[prop-decorator]
    @property
    def questions_verdict(self) -> str | None:
        """What this user can expect of questions, in words."""
        if not self.questions:
            return None
        is_usable = self.beats_chance and self.questions[0].is_usable
        caution = [] if is_usable else ["Questions are not yet usable: practise, or record more runs."]
        basis = f"That is a rough guide, from {self.trials} held-out trials."
        return " ".join([*caution, *(outlook.in_words() for outlook in self.questions), basis])


class CueDependence(BaseModel):
    """Whether the score rests on the cue or on gaze, and what rhythms and slow frontal activity give alone.

    The `verdict` is the source check's.
    """

    flagged: bool
    rhythm_accuracy: float
    frontal_accuracy: float | None
    verdict: str


class SourceCheck(BaseModel):
    """What a model relies on. A source is `motor`, `posterior`, `muscle` or `eyes`.

    `accuracy` is what each gives alone, held out. `reliance` is how far each decides the model's answers, from 0 to 1.
    `pattern` is how the source that it `relies_on` shows at each channel.
    """

    flagged: bool
    relies_on: str | None
    verdict: str
    accuracy: dict[str, float]
    reliance: dict[str, float]
    pattern: dict[str, float]

    def figures_in_words(self) -> str | None:
        strongest = sorted(self.pattern, key=lambda channel: -abs(self.pattern[channel]))[:3]
        alone = ", ".join(f"{source} {accuracy:.0%}" for source, accuracy in self.accuracy.items())
        where = f"; what it reads is strongest at {', '.join(strongest)}" if strongest else ""
        return alone + where if alone else None


class TrainedRun(BaseModel):
    """One training file. `digest` is the SHA-256 of its EEG. `trial_digests` recognise its trials in another file."""

    name: str
    duration_s: float
    sfreq: float
    trials: dict[str, int]
    digest: str
    earlier_day: bool = False
    held_out_accuracy: float | None = None
    trial_digests: str = ""


class LeftOut(BaseModel):
    """A bad channel. `share` of `file` was affected, and `twin` is the channel that a bridged one repeats."""

    channel: str
    fault: str
    share: float
    file: str
    twin: str | None = None

    def in_words(self) -> str:
        if self.twin:
            return f"{self.channel} is bridged to {self.twin} in {self.file}"
        return f"{self.channel} is {self.fault} for {self.share:.0%} of {self.file}"


class ChannelCost(BaseModel):
    """What filling this channel in did to held-out runs.

    With the threshold higher by `threshold_raise`, false commands stay within the budget, and `hits_kept` of the hits
    remain. Where that is None, no threshold does both, and commands need the channel.
    """

    channel: str
    accuracy_lost: float
    extra_false_per_min: float
    hits_kept: float
    threshold_raise: float | None


class Member(BaseModel):
    """One person of a cohort. The figures are those with that person left out, where that was measured.

    `trial_digests` recognise the person's runs, as those of a `TrainedRun` do.
    """

    code: str
    trials: int
    accuracy: float | None = None
    hit_rate: float | None = None
    false_per_min: float | None = None
    trial_digests: str = ""


class Cohort(BaseModel):
    """The people whom a model has learnt from, beside its user. Alone, it needs `centring_s` of a new person's signal.

    `weight` is their share of the model's scores. It is below 0 where the user's trials show the reverse of theirs.
    """

    members: list[Member]
    centring_s: float
    weight: float = 1.0

    def range_of(self, figure: str) -> Interval | None:
        """The lowest and the highest of one of the members' figures."""
        known = [value for member in self.members if (value := getattr(member, figure)) is not None]
        return (min(known), max(known)) if known else None

    def range_in_words(self) -> str | None:
        patterns = {
            "accuracy": "accuracy {:.0%} to {:.0%}",
            "hit_rate": "hits {:.0%} to {:.0%}",
            "false_per_min": "{:.1f} to {:.1f} false a minute",
        }
        ranges = {figure: bounds for figure in patterns if (bounds := self.range_of(figure)) and any(bounds)}
        return ", ".join(patterns[figure].format(*bounds) for figure, bounds in ranges.items()) or None


class Summary(BaseModel):
    """A starter model has no `estimate`. `trials` and `sources` are the user's own, so a cohort's model has none."""

    decoder: str
    sliding_decoder: str | None
    trials: int
    estimate: Estimate | None
    cue_dependence: CueDependence | None
    warnings: list[str]
    advice: str
    sources: list[TrainedRun]
    settings: dict[str, Any]
    package_version: str
    left_out: list[LeftOut] = []
    channel_costs: list[ChannelCost] = []
    source_check: SourceCheck | None = None
    mu_peak_hz: float | None = None
    cohort: Cohort | None = None

    def cohort_in_words(self) -> str | None:
        """Who is in a cohort's model, or what weight the cohort has earned in a person's."""
        if not (cohort := self.cohort):
            return None
        people = f"{len(cohort.members)} people"
        if not self.trials:
            n_trials = sum(member.trials for member in cohort.members)
            return f"{n_trials} trials of {people}: {listing((member.code for member in cohort.members), 24)}"
        reverse = ", reversed, since these trials show the opposite of theirs" if cohort.weight < 0 else ""
        return f"The prior of {people} has {abs(cohort.weight):.0%} of the weight{reverse}"

    @property
    def source_verdict(self) -> tuple[str, bool] | None:
        """What the model relies on, and whether that is a warning. Earlier models were checked only for the cue."""
        check = self.source_check or self.cue_dependence
        return (check.verdict, check.flagged) if check else None
