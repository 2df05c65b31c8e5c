"""Commands that the service runs in other processes."""

import asyncio
import queue

import pytest

from bci_online.errors import BciError
from bci_online.service.jobs import in_turn, run_command
from tests.support import PATIENCE_S

SLEEP = "import time; time.sleep(3600)"


def test_a_command_that_takes_too_long_is_given_up():
    with pytest.raises(BciError, match="was given up"):
        run_command(SLEEP, module="timeit", timeout_s=0.1)


def test_a_cancelled_request_ends_its_command_so_that_the_service_can_exit():
    news = queue.Queue()

    def work():
        news.put("began")
        try:
            run_command(SLEEP, module="timeit", timeout_s=2 * PATIENCE_S)
        except BciError as error:
            news.put(str(error))

    async def cancel_once_begun():
        request = asyncio.create_task(in_turn(work))
        await asyncio.to_thread(news.get, timeout=PATIENCE_S)
        request.cancel()

    asyncio.run(cancel_once_begun())
    assert news.get(timeout=PATIENCE_S) == "That was called off."
