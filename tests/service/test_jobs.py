"""Work that the service has done in other processes."""

import asyncio
import multiprocessing
import os
import time

import pytest

from bci_online.errors import BciError
from bci_online.service.jobs import in_worker
from bci_online.workers import Worker
from tests.support import eventually


def test_work_that_takes_too_long_is_given_up():
    with pytest.raises(BciError, match="was given up"):
        asyncio.run(in_worker(time.sleep, 3600, timeout_s=0.1))


def test_a_cancelled_request_ends_its_worker_so_that_the_service_can_exit():
    others = set(multiprocessing.active_children())

    async def cancel_once_begun():
        request = asyncio.create_task(in_worker(time.sleep, 3600))
        [worker] = await asyncio.to_thread(eventually, lambda: set(multiprocessing.active_children()) - others)
        request.cancel()
        return worker

    worker = asyncio.run(cancel_once_begun())
    eventually(lambda: not worker.is_alive())
    assert worker.exitcode != 0  # it was killed, long before its hour was over


def test_a_worker_passes_errors_on_and_is_replaced_when_it_dies():
    worker = Worker()
    with pytest.raises(ValueError, match="invalid literal"):
        worker.call(int, "x")
    with pytest.raises(BciError, match="lack of memory"):
        worker.call(os._exit, 1)
    assert worker.call(int, "7") == 7
    worker.close()
