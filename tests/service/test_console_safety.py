"""Pausing, recording and calibrating in real Chromium, with mishaps."""

import re
import threading

from bci_online.recordings.writing import write_recording
from bci_online.workers import Worker
from tests.console import shoot, sit_through, start_calibration
from tests.support import eventually, sending


def resume(service, page):
    page.get_by_role("button", name="Resume commands", exact=True).click()
    page.get_by_text("● Running").wait_for()
    assert not service.session()["paused"]


def expect_pause(service, page):
    page.get_by_text("‖ Paused").wait_for()
    assert service.session()["paused"]


def test_pausing_works_from_anywhere_and_only_resuming_resumes(service, page, model_path):
    service.config.models.mkdir()
    (service.config.models / "pilot.bci").write_bytes(model_path.read_bytes())
    service.start_session(service.start_subject())
    page.goto(service.url)
    page.get_by_text("● Running").wait_for()
    page.get_by_role("button", name="Pause commands").dblclick()
    expect_pause(service, page)
    shoot(page, "paused-run")
    resume(service, page)
    for place in (page.get_by_label("Trials of each"), page.get_by_label("Model")):
        place.press("p")
        expect_pause(service, page)
        resume(service, page)
    page.get_by_label("Model").click()
    shoot(page, "dropdown")
    page.keyboard.press("p")
    expect_pause(service, page)
    page.keyboard.press("Escape")
    assert service.session()["model"] == "simulated.bci"
    resume(service, page)

    page.get_by_role("button", name="Start a cued test").click()
    page.get_by_text("Commands are on.").wait_for()
    page.get_by_text("Keep your eyes on the cross").wait_for()
    page.keyboard.press("Space")
    eventually(lambda: service.session()["paused"])
    page.keyboard.press("Space")
    page.get_by_role("button", name="Resume commands and go on").hover()
    shoot(page, "paused-test")
    assert service.session()["paused"]
    page.get_by_role("button", name="Stop (Esc)").click()
    resume(service, page)

    page.get_by_role("link", name="Review").click()
    page.frame_locator("iframe").get_by_text("Confusion matrix").click()
    page.keyboard.press("p")
    expect_pause(service, page)


def test_a_pause_does_not_wait_for_requests_that_hang(service, page, runs, monkeypatch):
    free = threading.Event()
    monkeypatch.setattr(Worker, "call", lambda *_, **__: free.wait() and "{}")
    write_recording(runs[0], service.config.recordings / "run.xdf")
    service.start_session(service.start_subject())
    page.goto(service.url)
    page.get_by_text("● Running").wait_for()
    try:
        page.evaluate("window.expectsNoAnswers = true")
        page.evaluate("for (let n = 0; n < 50; n++) void fetch(`/api/v1/recordings/run.xdf?${n}`).catch(() => {})")
        page.keyboard.press("p")
        expect_pause(service, page)
        page.get_by_role("button", name="Resume commands").click()  # it waits behind the others
        page.keyboard.press("p")
    finally:
        free.set()
    page.reload()
    expect_pause(service, page)


def test_a_pause_pressed_while_the_service_is_down_is_in_force_when_it_is_back(start_service, page, name):
    service = start_service()
    service.start_session(name)
    page.goto(service.url)
    page.get_by_text("○ Searching").wait_for()
    service.call("DELETE", "/sessions/default")  # a service stops its sessions first
    page.get_by_text("○ No stream").wait_for()
    service.stop()
    page.get_by_text("✕ Offline").wait_for()
    page.keyboard.press("p")
    page.get_by_text("The pause has not reached it yet").wait_for()
    service = start_service(port=int(service.url.rpartition(":")[2]))
    page.reload()
    page.get_by_text("There is no session to pause").wait_for()
    service.start_session(name)
    expect_pause(service, page)
    page.get_by_role("button", name="Resume commands").click()
    page.get_by_text("○ Searching").wait_for()
    page.reload()
    page.get_by_text("○ Searching").wait_for()
    assert not service.session()["paused"]


def test_keys_that_steer_change_no_setting_that_has_the_focus(service, page, name):
    service.start_session(name, threshold=0.71)
    page.goto(service.url)
    controls = [page.get_by_label(label) for label in ("Threshold: 71%", "Commands come from", "Model")]
    for control in controls:
        before = control.input_value()
        for key in ("ArrowLeft", "ArrowDown", "ArrowRight", "ArrowUp", "PageDown", "Home", "End", "a", "n"):
            control.press(key)
            assert control.input_value() == before
    controls[0].press("+")
    page.get_by_text("Threshold: 72%").wait_for()
    session = service.session()
    assert (session["threshold"], session["commands"], session["model"]) == (0.72, "self_paced", "simulated.bci")
    controls[1].press("Space")
    page.locator("select:open").wait_for()
    for key in ("ArrowDown", "Enter"):
        page.keyboard.press(key)
    eventually(lambda: service.session()["commands"] == "cued")


def test_a_recording_and_a_stalled_stream_show_on_every_step(service, page, unseen, name):
    service.start_session(name, model=None, record="mine")
    with sending(unseen, name, faults=["gap@3+999"]):
        page.goto(f"{service.url}/#train")
        page.get_by_text(re.compile(r"Recording mine.xdf, 0:0[1-9]")).wait_for()
        shoot(page, "recording")
        page.get_by_role("button", name="Stop recording").click()
        eventually(lambda: not service.session()["recording"])
        page.locator("#banner", has_text="is connected but silent").wait_for()
        page.get_by_role("link", name="Calibrate").click()
        page.get_by_text(f"The cues need a signal. Stream '{name}' is connected but silent").wait_for()


def test_a_calibration_through_a_second_tab_and_a_restart_tells_the_truth(start_service, page, unseen, name):
    with sending(unseen, name, faults=["flat@0+999"]):
        service = start_service()
        page.goto(service.url)
        page.get_by_role("button", name=name).click()
        second = page.context.new_page()
        second.goto(service.url)
        start_calibration(page, 2)
        page.get_by_text("C3 is flat. Check the contact").wait_for()
        shoot(page, "flat-channel")
        sit_through(page, "trial 2 of 4")
        page.keyboard.press("Space")
        second.get_by_text("A calibration is being recorded: 2 of 4").wait_for()
        second.get_by_role("button", name="Use a simulated subject").click()
        second.get_by_text("a calibration is under way").wait_for()
        shoot(second, "second-tab")

        service.stop()
        service = start_service(port=int(service.url.rpartition(":")[2]))
        page.locator("dialog").wait_for(state="detached")
        page.get_by_text("Only 2 of 4 trials are saved. The service").wait_for()
        shoot(page, "incomplete")
        service.start_session(name, model=None)
        page.get_by_role("button", name="Record the missing 2 trials").click()
        sit_through(page, "The calibration is complete: 4 of 4")
