"""Following one question for an app, through lost connections and a display that falls behind."""

import asyncio
from collections.abc import AsyncGenerator, Awaitable, Callable
from contextlib import suppress
from typing import Any

from bci_online.client.backlog import Backlog, Silence
from bci_online.errors import BciError, NotFoundError
from bci_online.events import Choice, Hello, Round

_RETURN_WITHIN_S = 30.0  # for which a question waits for a service that has gone silent
_RETRY_S = 0.5
_TOO_LATE_S = 0.5  # after a round's start, by when it must have been shown
_MOST_MISSED = 2  # rounds. Someone who answers the round before is consistent, and chooses another option.
_LOST = "lost: the service went away, or was restarted, during the question"

Request = Callable[[str, str], Awaitable[Any]]  # is given a method and a path


async def follow_question(
    asking: Awaitable[Any], events: Backlog, request: Request
) -> AsyncGenerator[Round | Choice, None]:
    """Give the rounds and then the choice of the question that `asking` opens. Leaving early cancels it."""
    opening, has_ended = asyncio.ensure_future(asking), False

    async def cancel() -> None:
        with suppress(BciError):
            await request("DELETE", f"questions/{(await opening)['id']}")

    try:
        question_id, last_number, n_timely = (await asyncio.shield(opening))["id"], 0, 0
        while isinstance(event := await _next_of(question_id, events, request), Round):
            if event.number > last_number:
                last_number, n_timely = event.number, n_timely + (event.starts_in_s > -_TOO_LATE_S)
                if last_number - n_timely >= _MOST_MISSED:
                    await cancel()
                else:
                    yield event
        has_ended = True
        yield event.marked_late() if event.rounds - n_timely >= _MOST_MISSED else event
    finally:
        if not has_ended:
            await cancel()


async def _next_of(question_id: str, events: Backlog, request: Request) -> Round | Choice:
    """After each reconnection, this asks the service what has become of the question meanwhile."""
    patience_s = None
    with suppress(TimeoutError, NotFoundError):
        while True:
            event = await asyncio.wait_for(events.next(), patience_s)
            patience_s = _RETURN_WITHIN_S if isinstance(event, Silence) else None
            if isinstance(event, Round | Choice) and event.question == question_id:
                return event
            if isinstance(event, Hello):
                known = await asyncio.wait_for(_look_up(question_id, request), _RETURN_WITHIN_S)
                if known["choice"]:
                    return Choice.model_validate(known["choice"])
                if known["round"]:
                    return Round.model_validate(known["round"])
    return Choice(question=question_id, option=None, reason=_LOST, rounds=0, seconds=0, confidence=0, late=True)


async def _look_up(question_id: str, request: Request) -> Any:
    while True:
        try:
            return await request("GET", f"questions/{question_id}")
        except NotFoundError:
            raise
        except BciError:
            await asyncio.sleep(_RETRY_S)
