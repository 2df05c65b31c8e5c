"""The events that the engine and the service send. This module is light, since clients import it too."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter

from bci_online.errors import BciError

State = Literal["searching", "warming_up", "running", "stalled", "stopped", "error"]
CommandKind = Literal["self_paced", "cued"]
STIMULATION = "stimulation"  # the marker of a pulse, which is always blanked
LATE_AFTER_MS = 1500.0  # from the end of its window, for a decision
TOO_LATE = "late: these values are too old to act on"
LONGEST_WAIT_S = 1.0  # from being sent until being handed to an app


class BaseEvent(BaseModel):
    model_config = ConfigDict(json_schema_serialization_defaults_required=True)

    seq: int = Field(default=0, description="Rises from each event to the next.")
    sent_s: float = Field(
        default=0.0, description="When it was sent, on a steady clock of the service's with any origin; 0 offline."
    )


class Hello(BaseEvent):
    """Sent on connecting, and again when the session's model is swapped."""

    type: Literal["hello"] = "hello"
    classes: list[str]
    decoder: str | None
    model: str | None = Field(default=None, description="Its name in the service.")
    hop_s: float | None
    state: State
    reason: str = ""
    threshold: float | None = Field(default=None, description="The evidence at which a self-paced command fires.")
    paused: bool = False
    commands: CommandKind = Field(default="self_paced", description="The kind of decision that is a `command`.")
    held: str | None = None
    axes: str | None = Field(default=None, description="Those of the `control` events.")
    epoch: str = Field(
        default="", description="Changes whenever `seq` starts again, as after a restart of the service."
    )


class Status(BaseEvent):
    """Sent when the state or a setting changes."""

    type: Literal["status"] = "status"
    state: State
    reason: str
    threshold: float | None = None
    paused: bool = False
    commands: CommandKind = "self_paced"
    warnings: list[str] = []
    without: list[str] = Field(default=[], description="The channels that the engine is doing without.")
    held: str | None = Field(default=None, description="Why the electrodes or the set-up allow no commands.")
    axes: str | None = None


class Verdict(BaseEvent):
    sample: int = Field(description="Source samples consumed up to the end of the window.")
    timestamp: float = Field(description="LSL time of the last of them; offline, seconds into the file.")
    label: str | None = Field(description="The class, or null for an abstention.")
    probabilities: dict[str, float] = Field(description="They sum to one, and are all equal in an abstention.")
    reason: str | None = Field(default=None, description="Why there is no label.")
    latency_ms: float = Field(default=0.0, description="From `timestamp` until the service sent the event; 0 offline.")


class Window(Verdict):
    """The sliding classifier's view, every hop. It is feedback, not a command."""

    type: Literal["window"] = "window"
    evidence: dict[str, float] = Field(description="For each command, how far it has come towards the threshold.")


class CuedAttempt(BaseModel):
    """A cued trial, from its cue to the end of its imagery."""

    cue: str = Field(description="The class that was asked for.")
    sample: int = Field(description="Where it began.")
    left_s: float = Field(description="From the decision until its end.")


class Decision(Verdict):
    """A cue answered, or a self-paced command. Act on it only if `command` is true and `late` is false."""

    type: Literal["decision"] = "decision"
    kind: Literal["cued", "self_paced"]
    cue: str | None = Field(description="The class that was cued.")
    decision_time_s: float = Field(description="From the cue, or from when the evidence began to rise.")
    late: bool = Field(default=False, description="True for a decision that is delivered after its time.")
    command: bool = Field(
        default=False, description="True if it may move a device: of the chosen kind, sure enough, and not `rest`."
    )
    withheld: str | None = Field(default=None, description="Why the engine made no command of this label.")
    attempt: CuedAttempt | None = Field(default=None, description="The cued trial that it came in, if any.")

    @property
    def is_answer(self) -> bool:
        return self.label is not None

    def marked_late(self) -> "Decision":
        return self.model_copy(update={"late": True, "command": False})


class Control(BaseEvent):
    """The axes, every hop. Take them as 0 once none has come for half a second; the clients do that for you."""

    type: Literal["control"] = "control"
    sample: int
    timestamp: float
    values: dict[str, float] = Field(description="Of each axis, from -1 to 1.")
    reason: str | None = Field(default=None, description="Why the values are forced to 0.")
    latency_ms: float = 0.0

    @property
    def is_answer(self) -> bool:
        return self.reason is None

    def stopped(self, reason: str) -> "Control":
        return self.model_copy(update={"values": dict.fromkeys(self.values, 0.0), "reason": self.reason or reason})

    def marked_late(self) -> "Control":
        return self.stopped(TOO_LATE)


class Cursor(BaseEvent):
    """What to show of the cursor task, every hop. Sent only to clients that ask for it in `types`."""

    type: Literal["cursor"] = "cursor"
    position: list[float] = Field(description="x and y, from -1 to 1.")
    targets: dict[str, list[float]] = Field(description="Each class's place.")
    radius: float
    target: str | None = Field(description="The class to imagine, or null between trials.")
    verdict: Literal["hit", "miss", "cut"] | None = Field(description="Of the latest trial, once it is decided.")
    trial: int
    trials: int


class Round(BaseEvent):
    """The next round of a question. Show the person which class to imagine for each option."""

    type: Literal["round"] = "round"
    question: str
    number: int = Field(description="From 1. A spoilt round comes again with the same assignment.")
    start_sample: int = Field(description="Where the imagery is to begin, at least 1 s ahead.")
    timestamp: float = Field(description="The time of that sample.")
    starts_in_s: float = Field(description="From the sending of this event until then.")
    duration_s: float = Field(description="How long the imagery lasts.")
    assignment: dict[str, str] = Field(description="The class for each option.")
    probabilities: dict[str, float] = Field(description="Of each option so far.")

    def after(self, seconds: float) -> "Round":
        """The same round, for someone who hears of it that much later."""
        return self.model_copy(update={"starts_in_s": self.starts_in_s - seconds})


class Choice(BaseEvent):
    """How a question ended. Act on it only if there is an `option` and `late` is false."""

    type: Literal["choice"] = "choice"
    question: str
    option: str | None
    reason: str | None = Field(default=None, description="Why there is no option.")
    rounds: int
    seconds: float = Field(description="From when it was asked.")
    confidence: float = Field(description="The probability of the leading option.")
    late: bool = Field(default=False, description="True for a choice that is delivered after its time.")
    sample: int = 0
    timestamp: float = 0.0
    latency_ms: float = 0.0

    @property
    def is_answer(self) -> bool:
        return self.option is not None

    def marked_late(self) -> "Choice":
        return self.model_copy(update={"late": True})


class Metrics(BaseEvent):
    """Running figures, after each cued decision. An abstention counts as a wrong answer, unless it is `not_counted`."""

    type: Literal["metrics"] = "metrics"
    trials: int
    accuracy: float
    abstentions: int
    not_counted: int = Field(default=0, description="Trials that a pause or a break in the signal cut off.")
    itr_bits_per_min: float | None = Field(description="Over the mean time from cue to decision.")
    itr_wall_bits_per_min: float | None = Field(description="Over the mean time from one cue to the next.")


class PowerChange(BaseModel):
    """The change in power over each hand area from before a cue to its imagery, in per cent. Below 0 it has fallen."""

    mu_c3_pct: float
    mu_c4_pct: float
    beta_c3_pct: float
    beta_c4_pct: float
    laterality: float = Field(description="Of mu, from -1 to 1. Above 0 it fell more at C3, as for the right hand.")


class Erd(PowerChange, BaseEvent):
    """After the imagery of each clean cued trial. Sent only to clients that ask for it in `types`."""

    type: Literal["erd"] = "erd"
    cue: str
    sample: int = Field(description="Where the trial began.")
    mu_hz: tuple[float, float]


class Learnt(BaseEvent):
    """A session that learns has retrained. If the new model is `taken`, it decides from now on."""

    type: Literal["learnt"] = "learnt"
    taken: bool
    model: str | None = Field(default=None, description="The name under which a session has saved it.")
    trials: int = Field(description="How many it has learnt from.")
    accuracy: float | None = Field(default=None, description="On today's trials, each held out. An update has none.")
    reason: str


class ChannelQuality(BaseModel):
    state: Literal["good", "noisy", "flat", "missing"]
    amplitude_uv: float
    in_use: bool = Field(default=True, description="False while the engine does without this channel.")


class Quality(BaseEvent):
    """The state of each channel, once a second."""

    type: Literal["quality"] = "quality"
    channels: dict[str, ChannelQuality]


class Signal(BaseEvent):
    """Filtered EEG for display. Sent only to clients that ask for it in `types`."""

    type: Literal["signal"] = "signal"
    sfreq: float
    channels: list[str]
    samples: list[list[float]] = Field(description="Microvolts, one row for each sample.")


class Dropped(BaseEvent):
    """This client read too slowly, and lost `count` events that were not decisions."""

    type: Literal["dropped"] = "dropped"
    count: int


class Heartbeat(BaseEvent):
    """Sent twice a second, only to clients that ask for it in `types`, so that silence means a lost service."""

    type: Literal["heartbeat"] = "heartbeat"


Outcome = Decision | Choice
Perishable = Outcome | Control  # what an app may act on, and so can be late
Event = (
    Hello
    | Status
    | Window
    | Decision
    | Control
    | Cursor
    | Round
    | Choice
    | Metrics
    | Erd
    | Learnt
    | Quality
    | Signal
    | Dropped
    | Heartbeat
)
EVENT_ADAPTER: TypeAdapter[Event] = TypeAdapter(Annotated[Event, Field(discriminator="type")])
EVENT_TYPES = frozenset(kind.model_fields["type"].default for kind in Event.__args__)
ON_REQUEST = frozenset({"signal", "heartbeat", "erd", "cursor"})
EXPENDABLE = frozenset(
    {"window", "control", "cursor", "signal", "quality", "heartbeat"}
)  # the next of each kind replaces it


def stops_commands(event: Event) -> bool:
    """Whether this event says that devices must stop, which also voids any command that still waits its turn."""
    return isinstance(event, Hello | Status) and (event.paused or bool(event.held) or event.state != "running")


def command_kind(text: str) -> CommandKind:
    key = text.strip().lower().replace("-", "_")
    if key not in ("self_paced", "cued"):
        raise BciError(f"Commands are self-paced or cued, but {text!r} was asked for.")
    return "cued" if key == "cued" else "self_paced"


def event_schema() -> dict[str, Any]:
    schema = EVENT_ADAPTER.json_schema(mode="serialization")
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", "title": "bci-online event", **schema}
