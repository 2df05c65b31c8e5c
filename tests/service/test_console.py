"""The console in real Chromium, against the simulated subject over real LSL."""

import re
from dataclasses import replace

from bci_online import read_recording
from bci_online.simulation.presets import PRESETS
from tests.console import shoot, sit_through, start_calibration
from tests.support import eventually, sending

MARKUP = "<img src=x onerror=alert(1)>"


def steers(page, key, step):
    """One attempt. Like a person's it can miss, and false commands may have left the dot anywhere."""

    def square():
        return int(re.search(r"\d", page.get_by_role("img", name="The dot is in").get_attribute("aria-label"))[0])

    start = square()
    with page.expect_response("**/simulator/intent") as intent:
        page.keyboard.down(key)
    assert intent.value.ok
    assert intent.value.request.post_data_json["label"] == key.removeprefix("Arrow").lower()
    for _ in range(16):
        page.wait_for_timeout(250)
        if moved := square() - start:
            break
    page.keyboard.up(key)
    return moved == step


def test_from_nothing_to_live_control(service, page):
    service.call("PUT", "/simulator", difficulty=0.1)
    page.goto(service.url)
    page.get_by_role("button", name=re.compile("^Simulated subject")).click()
    page.get_by_text("All 12 channels are good").wait_for()

    start_calibration(page, 8)
    sit_through(page, re.compile("[←→]"))
    shoot(page, "cue")
    sit_through(page, "The calibration is complete")
    assert re.search(r"within \d+ ms", page.inner_text("main"))
    shoot(page, "calibrated")

    page.get_by_role("link", name="Next: train").click()
    page.get_by_label("Decoder").select_option("riemann")
    page.get_by_role("button", name="Train", exact=True).click()
    page.get_by_role("button", name="Cancel").wait_for()
    shoot(page, "train")
    page.get_by_role("link", name="Next: review").click()
    page.get_by_text("✓ Above chance").wait_for()
    page.frame_locator("iframe").get_by_text("Confusion matrix").wait_for()
    shoot(page, "review")

    page.get_by_role("button", name="Run this model").click()
    page.get_by_label("Trials of each").fill("4")
    page.get_by_role("button", name="Start a cued test").click()
    sit_through(page, "Markers are within")
    page.get_by_text("accuracy over 8 cued trials").wait_for()
    assert int(page.locator(".tiles b").first.inner_text().rstrip("%")) >= 75

    service.call("PATCH", "/sessions/default", threshold=0.6)
    page.locator("h1").click()
    assert any(steers(page, key, step) for key, step in [("ArrowRight", 1), ("ArrowLeft", -1)] * 10)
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
        service.start_session(service.call("PUT", "/simulator")["stream"])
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
