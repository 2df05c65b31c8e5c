"""Real Chromium. On the stepped clock, Playwright's drives its timers, and waiting for an element lets time pass."""

import os
import shutil
from contextlib import ExitStack, contextmanager, suppress
from functools import partial, wraps

import pytest

from tests.support import PATIENCE_S, eventually
from tests.world import world

# For the order of cues and the lengths of pauses.
SEEDED_RANDOM = "{ let state = 12345; Math.random = () => (state = (state * 48271) % 2147483647) / 2147483647; }"
STEP_S = 0.6  # each holds one of the service's beats, and so a message on every socket
# The page's time stands still while anything is on its way to it, so a slow machine changes nothing that it sees.
# `runFor` is what `page.clock.run_for` calls, which would add a script to every later page for each call.
MOVING_ON = """{
  const [sockets, requests, plainFetch] = [new Set(), new Set(), fetch];
  const pause = (ms) => new Promise((resolve) => __pwClock.builtins.setTimeout(resolve, ms));
  window.fetch = async (...request) => {
    if (!window.expectsNoAnswers) requests.add(request);
    try {
      const response = await plainFetch(...request);
      await response.clone().arrayBuffer();
      return response;
    } finally {
      (window.__pwClock ? pause(0) : Promise.resolve()).then(() => requests.delete(request));
    }
  };
  window.WebSocket = class extends WebSocket {
    constructor(url) {
      super(url);
      sockets.add(this);
      this.addEventListener("close", () => sockets.delete(this));
      this.addEventListener("message", () => (this.heardMs = performance.now()));
    }
    send(message) {
      if (this.url.includes("/snapshots/")) this.heardMs = undefined;
      super.send(message);
    }
  };
  const isAwaited = (socket, quietMs) => socket.readyState < 2 && !(performance.now() - socket.heardMs < quietMs);
  window.moveOn = async (ms, patienceMs) => {
    for (let done = 0; done < ms; done += 100) {
      const isBusy = () => requests.size || [...sockets].some((own) => isAwaited(own, done ? Infinity : ms - 100));
      for (let waited = 0; isBusy(); waited += 10) {
        if (waited > patienceMs) throw new Error(`The page waits in vain: ${[...requests].map(([url]) => url)}`);
        await pause(10);
      }
      await __pwClock.controller.runFor(100);
    }
  };
}"""
IS_READY = """([found]) => found?.checkVisibility() && !found.disabled
  && found.closest("dialog") === found.ownerDocument.querySelector("dialog[open]")"""
# Chromium would otherwise draw a toolbar of its own for each test, which costs more than most tests do.
UNUSED_FEATURES = (
    "InitialWebUI,WebUIReloadButton,WebUIOmniboxPopup,WebUIOmniboxAimPopup,WebUIOmniboxFullPopup,PreloadTopChromeWebUI,"
    "SpareRendererForSitePerProcess,MediaRouter,OptimizationHints,PaintHolding,NetworkTimeServiceQuerying,AimEnabled,"
    "PreconnectToSearch,HttpsUpgrades,LensOverlay,SuppressFullscreenFromUnfocusedView,DestroyProfileOnBrowserClose"
)
PROGRAMS = ("chromium-headless-shell", "chromium", "google-chrome", "chromium-browser")  # the first is the quickest
ACTIONS = ("click", "dblclick", "fill", "press", "press_sequentially", "check", "uncheck", "select_option", "hover")


def move_timers(context, seconds):
    from playwright.sync_api import Error

    for page in context.pages:
        try:
            page.evaluate("([ms, patienceMs]) => window.moveOn?.(ms, patienceMs)", [1000 * seconds, 1000 * PATIENCE_S])
        except Error as error:
            if "waits in vain" in error.message:  # otherwise, it is between two documents
                raise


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
            eventually(lambda: holds(partial(locator.evaluate_all, IS_READY)), f"{locator} to be ready")
            return action(locator, *arguments, **options)

        return act

    patch.setattr(Locator, "wait_for", wait_for)
    for name in ACTIONS:
        patch.setattr(Locator, name, once_ready(getattr(Locator, name)))


class SharedChromium:
    """Close it between other tests, since nothing else can run an event loop in this thread while it is open."""

    def __init__(self):
        self._browser, self._stack = None, ExitStack()

    def open(self):
        from playwright.sync_api import sync_playwright

        if self._browser is None:
            names = (os.environ.get("BCI_ONLINE_CHROMIUM", ""), *PROGRAMS)
            path = next(filter(None, map(shutil.which, names)), None) or pytest.skip(
                "Chromium is not on PATH or in BCI_ONLINE_CHROMIUM"
            )
            flags = ["--disable-gpu", "--disable-quic", f"--disable-features={UNUSED_FEATURES}"]
            playwright = self._stack.enter_context(sync_playwright())
            self._browser = self._stack.enter_context(playwright.chromium.launch(executable_path=path, args=flags))
        return self._browser

    def close(self):
        self._browser = None
        self._stack.close()


shared_chromium = SharedChromium()


@contextmanager
def new_page(browser, *, is_stepped):
    context, errors = browser.new_context(viewport={"width": 1366, "height": 860}, reduced_motion="reduce"), []
    context.set_default_timeout(1000 * PATIENCE_S)
    context.on("weberror", lambda error: errors.append(str(error.error)))
    with pytest.MonkeyPatch.context() as patch:
        if is_stepped:
            context.clock.install(time=(now := world.clock.date().timestamp()) - 60)
            context.clock.pause_at(now)
            patch.setattr(world, "followers", [partial(move_timers, context)])
            patch.setattr(world, "step_s", STEP_S)
            letting_time_pass(patch)
        context.add_init_script(SEEDED_RANDOM + MOVING_ON)
        try:
            yield context.new_page()
        finally:
            context.close()
    assert not errors
