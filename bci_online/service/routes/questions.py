"""Asking the person a question, and taking it back."""

import secrets

from fastapi import APIRouter
from pydantic import Field

from bci_online.question import DEFAULT_CONFIDENCE, DEFAULT_LEAD_S, checked_question
from bci_online.service.question_log import QuestionInfo
from bci_online.service.routes.common import Request, TheService

router = APIRouter(prefix="/sessions/{name}/questions", tags=["questions"])


class NewQuestion(Request):
    options: list[str] = Field(description="2 to 64 different texts.")
    prior: dict[str, float] | list[float] | None = Field(default=None, description="Weights, by option or in order.")
    confidence: float = DEFAULT_CONFIDENCE
    lead_s: float = Field(default=DEFAULT_LEAD_S, description="The time to read each round, from 1 to 20 s.")


@router.post("", status_code=201)
def ask(name: str, request: NewQuestion, service: TheService) -> QuestionInfo:
    """`round` events follow, and then exactly one `choice`. While a question is open, another gets 409."""
    host = service.sessions[name]
    question = checked_question(
        secrets.token_hex(6), request.options, request.prior, request.confidence, request.lead_s
    )
    host.check_not_calibrating()
    host.ask(question)
    return host.questions.find(question.id)


@router.get("")
async def list_questions(name: str, service: TheService) -> list[QuestionInfo]:
    """The session's latest, oldest first."""
    return (host := service.sessions[name]).questions.as_of(host.session.clock.now())


@router.get("/{question_id}")
async def get_question(name: str, question_id: str, service: TheService) -> QuestionInfo:
    return (host := service.sessions[name]).questions.find(question_id).as_of(host.session.clock.now())


@router.delete("/{question_id}", status_code=204)
def cancel_question(name: str, question_id: str, service: TheService) -> None:
    """It ends in a `choice` without an option, unless it has ended already."""
    host = service.sessions[name]
    host.session.cancel(host.questions.find(question_id).id)
