"""Real Chromium. On the stepped clock, Playwright's drives its timers, and waiting for an element lets time pass."""

import os
import shutil
import time
from contextlib import contextmanager, suppress
from functools import partial, wraps

import pytest

from tests.support import PATIENCE_S, eventually
from tests.world import world

# For the order of cues and the lengths of pauses.
SEEDED_RANDOM = "{ let state = 12345; Math.random = () => (state = (state * 48271) % 2147483647) / 2147483647; }"
# Time must not run ahead of what is on its way to the page, or the page would take the service for silent.
TRAFFIC = """{
  const [sockets, plainFetch] = [new Set(), fetch];
  let nRequests = 0;
  window.fetch = (...request) => (nRequests++, plainFetch(...request).finally(() => nRequests--));
  window.WebSocket = class extends WebSocket {
    constructor(url) {
      super(url);
      sockets.add(this);
      for (const type of ["open", "message"]) this.addEventListener(type, () => (this.heardMs = performance.now()));
    }
  };
  window.awaited = () => {
    if ([...sockets].some((own) => own.readyState === 1 && performance.now() - own.heardMs > 700)) return "event";
    return (nRequests > 0 || [...sockets].some((own) => own.readyState === 0)) && "answer";
  };
}"""
# As `page.clock.run_for` does, without adding a script to every later page for each call.
MOVE_ON = """([ms, patient]) => !window.awaited ? false : patient.includes(awaited()) ? awaited()
  : __pwClock.controller.runFor(ms).then(() => false)"""
PATIENCE_FOR_S = {"event": 5.0, "answer": 0.3}  # real time; an answer may be a slow one, or wait for time to pass
ACTIONS = ("click", "dblclick", "fill", "press", "press_sequentially", "check", "uncheck", "select_option", "hover")


def move_timers(context, seconds):
    from playwright.sync_api import Error

    for page in context.pages:
        began = time.monotonic()
        with suppress(Error):  # it is between two documents
            while page.evaluate(
                MOVE_ON, [1000 * seconds, [kind for kind, s in PATIENCE_FOR_S.items() if time.monotonic() - began < s]]
            ):
                time.sleep(0.005)


def letting_time_pass(patch):
    from playwright.sync_api import Error, Locator

    def holds(condition):
        with suppress(Error):
            return condition()

    def wait_for(locator, state="visible"):
        probe = {
            "visible": locator.first.is_visible,
            "attached": locator.count,
            "detached": lambda: not locator.count(),
        }
        eventually(lambda: holds(probe[state]), f"{locator} to be {state}")
        if state != "detached":
            assert locator.count() <= 1, f"{locator} is ambiguous"

    def once_ready(action):
        @wraps(action)
        def act(locator, *arguments, **options):
            is_ready = "(found) => found[0]?.checkVisibility() && !found[0].disabled"
            eventually(lambda: holds(partial(locator.evaluate_all, is_ready)), f"{locator} to be ready")
            return action(locator, *arguments, **options)

        return act

    patch.setattr(Locator, "wait_for", wait_for)
    for name in ACTIONS:
        patch.setattr(Locator, name, once_ready(getattr(Locator, name)))


@contextmanager
def chromium():
    from playwright.sync_api import sync_playwright

    names = (os.environ.get("BCI_ONLINE_CHROMIUM", ""), "chromium", "google-chrome", "chromium-browser")
    path = next(filter(None, map(shutil.which, names)), None) or pytest.skip(
        "Chromium is not on PATH or in BCI_ONLINE_CHROMIUM"
    )
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=["--disable-gpu", "--disable-quic"])
        yield browser
        browser.close()


@contextmanager
def new_page(browser, *, is_stepped):
    context, errors = browser.new_context(viewport={"width": 1366, "height": 860}), []
    context.set_default_timeout(1000 * PATIENCE_S)
    context.on("weberror", lambda error: errors.append(str(error.error)))
    with pytest.MonkeyPatch.context() as patch:
        if is_stepped:
            context.clock.install(time=(now := world.clock.date().timestamp()) - 60)
            context.clock.pause_at(now)
            patch.setattr(world, "followers", [partial(move_timers, context)])
            letting_time_pass(patch)
        context.add_init_script(SEEDED_RANDOM + TRAFFIC)
        try:
            yield context.new_page()
        finally:
            context.close()
    assert not errors
