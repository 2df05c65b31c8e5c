"""What `ask` does when its rounds are not shown in time, and when the connection comes and goes."""

import asyncio
import time

import pytest

from bci_online import BciError
from bci_online.client import AsyncClient
from bci_online.client.asking import follow_question
from bci_online.client.backlog import Backlog
from bci_online.events import Choice, Hello, Round
from tests.world import world

HELLO = Hello(classes=[], decoder=None, hop_s=None, state="running")


def round_(number):
    fields = {"start_sample": 0, "timestamp": 0, "duration_s": 3, "assignment": {}, "probabilities": {}}
    return Round(question="q", number=number, starts_in_s=1000, **fields)


def choice(rounds):
    return Choice(question="q", option="yes", rounds=rounds, seconds=9, confidence=1)


def follow(aged_events, look_ups=()):
    """Gives the numbers of the rounds that the app is shown, the choice, and the methods of the requests."""
    methods, answers = [], iter(look_ups)

    async def request(method, path):
        methods.append(method)
        if isinstance(answer := next(answers) if method == "GET" else {"id": "q"}, Exception):
            raise answer
        return answer

    async def run():
        events = Backlog()
        for age_s, event in aged_events:
            events.put(time.monotonic() - age_s, event)
        return [event async for event in follow_question(request("POST", ""), events, request)]

    *rounds, last = asyncio.run(run())
    return [shown.number for shown in rounds], last, methods


def test_an_app_that_falls_behind_gets_no_timely_choice():
    shown, last, methods = follow([(0, round_(1)), (2000, round_(2)), (2000, round_(3)), (-1000, choice(3))])
    assert (shown, last.late, methods) == ([1, 2], True, ["POST", "DELETE"])


def test_a_round_that_came_while_disconnected_is_shown_once_even_if_a_look_up_fails():
    known = {"choice": None, "round": round_(2).model_dump()}
    events = [(0, round_(1)), (0, HELLO), (0, HELLO), (-1000, choice(2))]
    shown, last, _ = follow(events, [BciError("unreachable"), known, known])
    assert (shown, last.option, last.late) == ([1, 2], "yes", False)


def test_closing_the_client_ends_its_question(service):
    service.start_session(service.start_subject())
    service.until_running()

    async def run():
        began = asyncio.Event()
        async with AsyncClient(service.url) as client:
            asking = asyncio.create_task(client.ask(["yes", "no"], lead_s=20, on_round=lambda _: began.set()))
            await began.wait()
        await asking

    with world.running(2), pytest.raises(BciError, match="closed during"):
        asyncio.run(run())
    assert service.call("GET", "/sessions/default/questions")[0]["choice"]["reason"].startswith("cancelled:")
