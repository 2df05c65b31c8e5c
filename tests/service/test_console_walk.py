"""A seeded random walk through the console. After each step a fresh tab must show the same, and files lie rightly."""

import random
import re
from contextlib import closing

import pytest

from bci_online.recordings.writing import write_recording
from tests.console import shoot, sit_through, start_feedback
from tests.support import eventually, first_seconds
from tests.world import world

SCREENS = (
    "people",
    "people/P1",
    "connect",
    "practise",
    "calibrate",
    "train",
    "review",
    "run",
    "cursor",
    "ask",
    "files",
)
CODES = ("P1", "P2")
# The text, ticks and choices, without what is drawn from the signal as it flows or is one tab's game.
FACTS = """() => {
  const flowing = ".head, .bar, .line, .lane, .lane + p, .tiles.slim > :last-child, .problem, dialog, .head ~ *";
  const walker = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT | NodeFilter.SHOW_ELEMENT);
  const facts = [];
  for (let node = walker.nextNode(); node; node = walker.nextNode()) {
    if ((node.parentElement ?? node).closest(flowing)) continue;
    if (node.nodeType === Node.TEXT_NODE) facts.push(node.data.trim());
    else if (node.matches("select, [type=checkbox], [type=range]")) facts.push(`${node.value} ${node.checked}`);
  }
  return facts.filter(Boolean);
}"""


class Walk:
    def __init__(self, start_service, page, upload, seed):
        self._start, self.page, self._upload, self.random = start_service, page, upload, random.Random(seed)
        self.service, self._known = start_service(), set()
        for code in CODES:
            self.service.call("POST", "/participants", code=code)
        self.service.start_session(self.service.start_subject(difficulty=0.1), participant="P1")
        page.goto(self.service.url)

    def place(self):
        return self.service.session()["participant"], self.service.service.recordings.today()

    def go(self, screen):
        self.page.goto(f"{self.service.url}/#{screen}")
        self.page.locator(f'nav a[aria-current][href="#{screen.partition("/")[0]}"]').wait_for()

    def press(self, name):
        self.page.get_by_role("button", name=name).first.click()

    def resume(self):
        if self.service.until_running()["paused"]:
            self.press("Resume commands")
            eventually(lambda: not self.service.session()["paused"])

    def reload(self):
        self.page.reload()

    def restart(self):
        self.service.stop()
        self.service = self._start(port=int(self.service.url.rpartition(":")[2]))
        self.press("Go on with")
        self.page.locator("#restarted").wait_for(state="detached")

    def midnight(self):
        world.clock.move_date(24 * 3600)

    def change_person(self):
        code = next(code for code in CODES if code != self.place()[0])
        self.go("people")
        self.page.get_by_role("row", name=code).get_by_role("button").click()
        self.page.locator("#participant", has_text=code).wait_for()
        self.service.change(model="simulated")

    def pause(self):
        self.page.locator("#pause").click()
        eventually(lambda: self.service.session()["paused"])

    def record(self):
        self.go("run")
        self.service.until_running()
        self.press("● Record")
        world.pass_time(1.5)
        self.check_second_tab()
        self.press("Stop recording")
        self.page.locator("#recording").wait_for(state="detached")

    def practise(self):
        self.go("practise")
        self.service.until_running()
        self.page.get_by_label("Learn from these trials").uncheck()
        self.check_second_tab()
        if (more := self.page.get_by_role("button", name="One more run")).count():
            more.click()
        else:
            start_feedback(self.page, trials=1, runs=1)
        sit_through(self.page, "trial 2 of 2")
        self.page.locator("dialog").wait_for(state="detached")

    def ask(self):
        self.go("ask")
        self.resume()
        self.press("Ask yes or no")
        self.press("Stop (Esc)")
        self.page.get_by_text("The app took the question back").first.wait_for()

    def steer(self):
        self.service.change(axes="x=left:right")
        self.go("cursor")
        self.resume()
        self.page.get_by_label("Learn from these trials").uncheck()
        self.press("Start the cursor task")
        world.pass_time(5)
        self.press("Stop (Esc)")
        eventually(lambda: not self.service.session()["recording"])

    def upload_and_tick(self):
        self.go("train")
        self.page.get_by_label("Upload recordings").set_input_files(self._upload)
        self.page.get_by_text(re.compile("filed already|Ticked: ")).first.wait_for()
        self.page.get_by_label("Meaning of left").select_option(self.random.choice(["feet", "hands"]))
        self.page.get_by_label("Train for").select_option(self.random.choice(["cued", "sliding"]))

    def check_second_tab(self):
        with closing(self.page.context.new_page()) as other:
            other.goto(self.page.url)
            other.locator("h1").wait_for()
            seen = []

            def agree():
                seen[:] = (tab.evaluate(FACTS) for tab in (self.page, other))
                return seen[0] == seen[1] and not re.search("Loading…|Reading…", " ".join(seen[0]))

            try:
                eventually(agree)
            finally:
                assert seen[0] == seen[1]

    def check_files(self):
        """No step that writes also changes the person or the day."""
        study = self.service.service.study.root
        files = {path for path in study.glob("*/*/*") if path.suffix in (".xdf", ".bci") or path.name == "day.json"}
        for path in files - self._known:
            code, day = self.place()
            assert path.parent.relative_to(study).parts == (code, "2026-03-01" if "upload" in path.name else day)
        assert files >= self._known
        assert not list(self.service.config.recordings.glob("*.xdf"))
        self._known = files


@pytest.mark.parametrize("seed", [1])
def test_any_walk_leaves_two_tabs_alike_and_every_file_in_its_place(start_service, page, runs, tmp_path, seed):
    write_recording(first_seconds(runs[0], 30), upload := tmp_path / "upload-20260301.edf")
    walk = Walk(start_service, page, upload, seed)
    screens = [lambda screen=screen: walk.go(screen) for screen in SCREENS]
    mishaps = [walk.reload, walk.restart, walk.midnight, walk.change_person] * 2
    jobs = [walk.pause, walk.record, walk.practise, walk.practise, walk.ask, walk.steer, walk.upload_and_tick]
    for number, step in enumerate(walk.random.sample(steps := screens + mishaps + jobs, len(steps))):
        step()
        shoot(page, f"walk-{number}")
        walk.check_second_tab()
        walk.check_files()
