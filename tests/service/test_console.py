"""The console in real Chromium, against the simulated subject."""

import re
from dataclasses import replace

import pytest

from bci_online import read_recording, save_model, train
from bci_online.errors import BciError, Remedy
from bci_online.service.refusals import problem_of
from bci_online.simulation.presets import PRESETS
from bci_online.simulation.simulator import Subject, simulate
from tests.console import shoot, sit_through, sit_through_feedback, start_calibration, start_feedback, steer_both_ways
from tests.service.test_calibrations import PLAN
from tests.support import QUICK, eventually, sending
from tests.world import world

MARKUP = "<img src=x onerror=alert(1)>"
CUED_ARM = """[...document.querySelectorAll("dialog .feedback g")].map(
  (arm) => arm.classList.contains("cued") * arm.querySelector(".level").getAttribute("width"),
)"""


def test_from_nothing_to_live_control(service, page):
    service.start_subject(difficulty=0.1)
    page.goto(service.url)
    page.get_by_role("button", name=re.compile("^Simulated subject")).click()
    page.get_by_text("All 12 channels are good").wait_for()

    start_calibration(page, 8)
    sit_through(page, re.compile("^[←→]$"))
    shoot(page, "cue")
    sit_through(page, "The calibration is complete")
    page.locator("main").get_by_text(re.compile(r"within \d+ ms")).wait_for()
    shoot(page, "calibrated")

    page.get_by_role("link", name="Next: train").click()
    page.get_by_label("Meaning of left").wait_for()
    page.get_by_label("Decoder").select_option("riemann")
    page.get_by_role("button", name="Train", exact=True).click()
    page.get_by_role("button", name="Cancel").wait_for()
    shoot(page, "train")
    page.get_by_role("link", name="Files").click()
    page.get_by_role("link", name="Look at it").click()
    page.get_by_text("✓ Above chance").wait_for()
    page.frame_locator("iframe").get_by_text("Confusion matrix").wait_for()
    shoot(page, "review")

    page.get_by_role("button", name="Run this model").click()
    page.get_by_label("Trials of each").fill("4")
    page.get_by_role("button", name="Start a cued test").click()
    sit_through(page, "Markers are within")
    page.get_by_text("accuracy over 8 cued trials").wait_for()
    assert int(page.locator(".tiles b").first.inner_text().rstrip("%")) >= 87  # guessing does that 4 times in 100
    assert page.locator(".tiles b").nth(1).inner_text() == "–"
    [test] = service.config.recordings.glob("test-*.xdf")
    assert service.call("GET", f"/recordings/{test.name}/results")["result"]["trials"] == 8

    steer_both_ways(service, page)
    shoot(page, "run")
    page.keyboard.press("p")
    page.get_by_text("paused: commands are switched off").wait_for()
    assert service.call("GET", "/sessions/default")["paused"]


def test_closing_the_tab_keeps_the_finished_trials(service, page):
    page.goto(service.url)
    shoot(page, "empty")
    page.get_by_role("button", name="Use a simulated subject").click()
    start_calibration(page, 8)
    sit_through(page, "trial 2 of 16")
    page.keyboard.press("Space")
    page.get_by_text("Press Space to continue").wait_for()
    shoot(page, "paused")
    world.pass_time(1)  # the page's clock can be a step ahead of the signal
    page.goto("about:blank")
    eventually(lambda: not service.call("GET", "/sessions/default")["recording"])
    [path] = service.config.recordings.glob("*.xdf")
    recording = read_recording(path)
    assert len(recording.markers) == 2
    assert recording.markers[-1].sample + 500 < len(recording.samples)
    assert recording.markers[-1].duration_s == 2


def test_names_are_text_and_unlabelled_channels_can_be_named(service, page, unseen):
    with sending(
        unseen, MARKUP, wait_s=0, preset=replace(PRESETS["plain"], label=lambda number, name: f"<b>{name}</b>")
    ):
        page.goto(service.url)
        page.get_by_role("button", name=MARKUP).click()
        page.locator("svg text", has_text="<b>C3</b>").wait_for()
        assert page.locator("main img, main b").count() == 0
    with sending(unseen, "obci_eeg1", wait_s=0, preset="openbci-gui", faults=["flat@0+999"]):
        page.get_by_role("button", name="obci_eeg1").click()
        page.get_by_text("Ch1 flat").wait_for()
        shoot(page, "unlabelled")
        page.get_by_label("Electrodes in order").fill(",".join(unseen.channels))
        page.keyboard.press("Enter")
        page.get_by_text("C3 flat").wait_for()
        shoot(page, "connect")


def test_the_token_is_asked_for_and_a_lost_service_shows_and_mends(start_service, page):
    def with_session(**config):
        service = start_service(token="secret", **config)
        service.start_session(service.start_subject())
        return service

    service = with_session()
    page.goto(service.url)
    page.get_by_label("Token").fill("secret")
    page.keyboard.press("Enter")
    page.get_by_text("● Running").wait_for()
    service.stop()
    page.get_by_text("The connection to the service is lost").wait_for()
    shoot(page, "offline")
    with_session(port=int(service.url.rpartition(":")[2]))
    page.get_by_text("● Running").wait_for()
    assert page.locator("#banner").is_hidden()


def test_from_nothing_through_feedback_runs_to_live_control(service, page):
    service.start_subject(difficulty=0.1)
    page.goto(service.url)
    page.get_by_role("button", name=re.compile("^Simulated subject")).click()
    page.get_by_role("link", name="Next: practise").click()
    page.get_by_text("All 12 channels are good").wait_for()
    shoot(page, "practise")
    sit_through_feedback(page, trials=5, runs=2)
    scores = service.call("GET", "/calibrations")[0]["scores"]
    assert sum(own["right"] for own in scores) >= 14
    eventually(lambda: len((own := service.session())["models"]) > 1 and not own["retraining"])
    page.get_by_text("Earlier models").click()
    shoot(page, "practised")

    page.get_by_role("link", name="Next: free control").click()
    page.get_by_role("button", name="Resume commands").click()
    steer_both_ways(service, page)
    page.set_viewport_size({"width": 1366, "height": 660})
    shoot(page, "run-laptop")
    assert page.get_by_text("Connect an app").bounding_box()["y"] < 640


def test_each_of_four_classes_has_an_arm_that_grows(service, page):
    classes = ("left", "right", "feet", "rest")
    run = simulate(Subject(classes, difficulty=0.1), 1, 32)
    service.config.models.mkdir()
    save_model(train(run, {name: name for name in classes}, recipe=QUICK), service.config.models / "four.bci")
    service.start_session(service.start_subject(difficulty=0.0), model="four")
    page.goto(f"{service.url}/#practise")
    start_feedback(page, trials=5, runs=1)
    grown = set()

    def every_arm_has_grown():
        if page.get_by_text("Press Space to continue").count():
            page.keyboard.press("Space")
        widths = page.evaluate(CUED_ARM)
        for name, width in zip(classes, widths, strict=True):
            if width > 35 and name not in grown:
                grown.add(name)
                shoot(page, f"feedback-{name}")
        return len(grown) == len(classes)

    page.locator("dialog .feedback").wait_for(state="attached")
    eventually(every_arm_has_grown)


def test_messages_name_the_consoles_controls(service, page):
    page.goto(f"{service.url}/#train")
    errors = {
        "Which? Name them with “Markers”.": Remedy("Name them", "classes", example="left=1,right=2"),
        "Which? Train it with “Train for” set to both.": Remedy("Train it", "mode", "both"),
        "Which? Check “Cues from” first.": Remedy("Check {} first", "markers"),
        "Which? Give the rate with a protocol's “sfreq”.": Remedy("Give the rate", "sfreq", example="250"),
    }
    said = {words: problem_of(BciError("Which?", remedy)).model_dump() for words, remedy in errors.items()} | {
        "Name them with “Electrodes in order”, as in C3,Cz.": {"detail": "Name them with --channels, as in C3,Cz."},
        "run--keep.xdf is empty.": {"detail": "run--keep.xdf is empty."},
        "The value for “n runs” must be at most 50.": service.http.post(
            "/calibrations/default", json={"plan": PLAN | {"n_runs": 51}}
        ).json(),
    }
    script = "async (problems) => problems.map((await import('/console/words.js')).problemInWords)"
    assert page.evaluate(script, list(said.values())) == list(said)


def test_a_second_tab_and_a_reload_show_the_same_facts(service, page):
    def facts(tab):
        """Without the latency, which each tab measures, and the live drawings."""
        tab.locator(".log").wait_for()
        return tab.locator("#top, .log, .tiles .card:not(:last-child), label:has([type=range])").all_inner_texts()

    for code in ("P01", "P02"):
        service.call("POST", "/participants", code=code)
    service.start_session(service.start_subject(difficulty=0.0), participant="P01", threshold=0.71)
    page.goto(f"{service.url}/#run")
    page.get_by_text("● Running").wait_for()
    service.call("POST", "/sessions/default/markers", text="left", duration_s=2)
    page.get_by_text("accuracy over 1 cued trial").wait_for()
    service.call("PUT", "/simulator/answer", option="yes")
    question = service.call("POST", "/sessions/default/questions", options=["yes", "no"], lead_s=1)
    eventually(lambda: service.call("GET", f"/sessions/default/questions/{question['id']}")["choice"])
    service.call("POST", f"/sessions/default/questions/{question['id']}/take-back")
    page.keyboard.press("p")
    page.get_by_text("‖ Paused").wait_for()

    second, expected = (
        page.context.new_page(),
        {"run": ("P01", "cued left", "Threshold: 71%"), "ask": ("yes taken back",)},
    )
    for step, texts in expected.items():
        for tab in (page, second):
            tab.goto(f"{service.url}/#{step}")
        page.get_by_role("heading", name=step.title(), exact=True).wait_for()
        second.get_by_role("heading", name=step.title(), exact=True).wait_for()
        shown = facts(page)
        assert all(text in " ".join(shown) for text in texts)
        assert facts(second) == shown
        page.reload()
        assert facts(page) == shown

    service.change(participant="P02", model="simulated")
    for tab in (page, second):
        tab.get_by_text("No question has been answered yet").wait_for()


@pytest.mark.realtime
def test_a_board_is_plugged_in_from_the_connect_step(service, page):
    pytest.importorskip("brainflow")
    page.goto(service.url)
    page.get_by_text("Plug in a board", exact=True).click()
    page.get_by_label("Board").select_option("synthetic")
    page.get_by_label("Its electrodes").fill("C3,Cz,C4" + ",-" * 13)
    shoot(page, "board")
    page.get_by_label("Bluetooth address").fill("00:55:DA:B0:12:34")
    with page.expect_request(lambda request: request.method == "PUT") as asked:
        page.get_by_role("button", name="Connect the board").click()
    assert asked.value.post_data_json["mac_address"] == "00:55:DA:B0:12:34"
    page.get_by_text("synthetic is streaming").wait_for()
    assert service.until_running()["connected"]["channels"] == ["C3", "Cz", "C4"]
