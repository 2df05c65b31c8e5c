"""A session's latest questions and how far each has come, for clients that have lost their connection."""

from pydantic import BaseModel, Field

from bci_online.errors import NotFoundError
from bci_online.events import Choice, Round
from bci_online.question import Question
from bci_online.study.layout import Asked, Place

_REMEMBERED = 64


class QuestionInfo(BaseModel):
    id: str
    options: list[str]
    unix_s: float = Field(description="When it was asked.")
    place: Place | None = Field(default=None, exclude=True, description="The participant's day that it belongs to.")
    round: Round | None = Field(default=None, description="The latest.")
    choice: Choice | None = Field(default=None, description="Null while it is open. Here it is always marked `late`.")
    taken_back: bool = Field(default=False, description="Whether its answer was not meant.")

    @property
    def outcome(self) -> Asked | None:
        """Once it has ended."""
        return Asked(**dict(self), option=self.choice.option, reason=self.choice.reason) if self.choice else None

    def as_of(self, now: float) -> "QuestionInfo":
        """With the time until its round counted from `now` on the service's clock."""
        latest = self.round and self.round.model_copy(update={"starts_in_s": self.round.timestamp - now})
        return self.model_copy(update={"round": latest})


class QuestionLog:
    """It is written only in the session's turn."""

    def __init__(self) -> None:
        self.latest: list[QuestionInfo] = []
        self.of_others: set[str] = set()  # the ids of those that earlier participants were asked
        self._filed: list[tuple[Place, Asked]] = []

    def add(self, question: Question, unix_s: float, place: Place | None) -> None:
        info = QuestionInfo(id=question.id, options=list(question.options), unix_s=unix_s, place=place)
        self.latest = [*self.latest[1 - _REMEMBERED :], info]

    def take_unfiled(self) -> list[tuple[Place, Asked]]:
        """The outcomes that are new or have changed, for their participants' records."""
        ended = [(own.place, outcome) for own in self.latest if own.place and (outcome := own.outcome)]
        filed, self._filed = self._filed, ended
        return [entry for entry in ended if entry not in filed]

    def follow(self, event: Round | Choice) -> None:
        if isinstance(event, Round):
            self.find(event.question).round = event
        else:
            self.find(event.question).choice = event.marked_late()

    def as_of(self, now: float) -> list[QuestionInfo]:
        return [question.as_of(now) for question in self.latest]

    def find(self, question_id: str) -> QuestionInfo:
        for question in reversed(self.latest):
            if question.id == question_id:
                return question
        raise NotFoundError("This session knows no such question. Questions do not outlive a restart.")
