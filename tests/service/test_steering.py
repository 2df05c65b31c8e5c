"""Axes through the service, the stepped simulated subject, and the cursor task."""

import re
import threading
from dataclasses import replace
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

from bci_online import read_recording, save_model
from tests.console import shoot
from tests.support import ROOT, Tap, eventually, imagining, of_type, offline_events, sending
from tests.world import world

X = "x=left:right"


def steering(service, **fields):
    service.start_session(service.start_subject(difficulty=0.1), axes=X, **fields)
    service.until_running()
    return service


def test_the_axes_reach_every_output_stop_with_the_signal_and_are_repeated_offline(start_service, osc, model, name):
    service = start_service(osc=osc.address)
    service.start_session(name, axes=f"{X},r=right", record="run")
    tap = Tap("control")
    assert [column.label for column in tap._inlet.description.columns] == ["x", "r"]
    with service.events() as listener, sending(imagining("right", 3, 30, 30), name, faults=["gap@12+4"]):
        assert listener.until("hello")["axes"] == f"{X},r=right"
        listener.until("control", lambda event: event["values"]["x"] > 0.5)
        service.change(trim="x.gain=0.5")
        listener.until("status", state="stalled")
        assert listener.until("control")["values"] == {"x": 0, "r": 0}
        assert listener.until("control")["reason"].startswith("gap:")  # and again, though no hop comes
        listener.until("control", lambda event: event["values"]["x"] > 0.2)
        service.change(paused=True, record=False)
        listener.until("status", paused=True)
        n_seen = len(listener.seen)
        listener.until("quality")
    assert {(own["values"]["x"], own["reason"][:7]) for own in of_type(listener.seen[n_seen:], "control")} == {
        (0, "paused:")
    }
    live = of_type(listener.seen, "control", reason=None)
    offline = of_type(
        offline_events(model, read_recording(service.config.recordings / "run.xdf")), "control", reason=None
    )
    assert [own["values"] for own in live] == [own["values"] for own in offline]
    largest = pytest.approx(max(own["values"]["r"] for own in live))
    assert max(row[1] for row in tap.rows) == largest
    eventually(lambda: [max(row[1] for row in osc.heard("control")), max(osc.heard("control/r"))[0]] == [largest] * 2)
    assert tap.rows[-1] == [0, 0]


def test_axes_outlast_a_model_and_stay_at_zero_under_one_that_lacks_their_classes(service, model):
    save_model(replace(model, cues=replace(model.cues, classes=("a", "b"))), service.config.models / "other.bci")
    steering(service, trim="x.gain=2")
    for mistake in ({"axes": "x=a:b"}, {"axes": "nonsense"}, {"trim": "y.gain=2"}):
        assert service.http.patch("/sessions/default", json=mistake).status_code == 400
    session = service.change(model="other")
    assert (session["axes"], session["trim"], "The axes stay at 0" in " ".join(session["warnings"])) == (X, None, True)
    service.until_running()
    with service.events() as listener:
        assert "the axes name left, right" in listener.until("control")["reason"]


def test_the_same_seed_gives_the_same_steps_and_nothing_moves_between_them(service):
    def play(seed):
        assert service.call("PUT", "/simulator", stepped=True, seed=seed, difficulty=0.1)["stepped"]
        world.pass_time(3)  # the service's own time, which the subject does not live in
        script = [{"intent": None}, {"intent": "left"}, {}, {"intent": {"right": 0.9, "left": 0.1}}]
        return [service.call("POST", "/simulator/step", seconds=3, **step) for step in script]

    service.start_session(None, axes=X)
    first, again, other = play(1), play(1), play(2)
    assert first == again != other
    last_values = [of_type(events, "control")[-1]["values"]["x"] for events in first]
    assert max(last_values[1:3]) < -0.3 < last_values[0] < 0.3 < last_values[3]
    assert {len(of_type(events, "control")) for events in first[1:]} <= {46, 47, 48}
    service.call("POST", "/sessions/default/markers", text="left", timestamp=world.now())
    assert of_type(service.call("POST", "/simulator/step", seconds=3), "decision", cue="left", label="left")

    service.change(paused=True)
    service.start_subject()
    assert service.until_running()["paused"]
    assert service.http.post("/simulator/step", json={"seconds": 1}).status_code == 409


def test_a_step_needs_a_session_and_a_known_intent(service):
    service.call("PUT", "/simulator", stepped=True)
    assert "Start one" in service.http.post("/simulator/step", json={"seconds": 1}).text
    service.start_session("Simulated subject")
    for intent in ("up", {"left": 2}):
        assert service.http.post("/simulator/step", json={"seconds": 1, "intent": intent}).status_code == 400
        assert service.http.put("/simulator/intent", json={"label": intent}).status_code == 400


def test_the_cursor_task_is_recorded_under_the_participant_and_waits_for_a_screen(service):
    service.call("POST", "/participants", code="P01")
    steering(service, participant="P01")
    service.call("POST", "/sessions/default/cursor", trials_per_target=2, learn=False)
    assert service.http.post("/sessions/default/cursor", json={}).status_code == 409
    world.pass_time(8)
    with service.events("?types=cursor") as listener:
        assert listener.until("cursor")["trial"] == 0
        listener.until("cursor", trial=4, target=None)
    score = eventually(lambda: service.call("GET", "/sessions/default/cursor")["score"])
    assert (score["trials"], score["own"]["hit_rate"], score["chance"]["hit_rate"] < 0.7) == (4, 1, True)
    eventually(lambda: service.session()["recording"] is None)
    [run] = service.call("GET", "/participants/P01")["days"][0]["runs"]
    assert (run["file"][:7], run["result"]["trials"]) == ("cursor-", 4)
    service.change(participant=None)
    assert service.call("GET", "/sessions/default/cursor") is None


def test_a_cursor_task_learns_and_ends_with_a_change_of_person(service):
    service.call("POST", "/participants", code="P02")
    steering(service).call("POST", "/sessions/default/cursor")
    assert service.session()["learn"]
    service.change(participant="P02", model="simulated", axes=X)
    assert "Commands are paused" in service.http.post("/sessions/default/cursor", json={}).text
    service.change(paused=False)
    with service.events("?types=cursor,decision,quality") as listener:
        for _ in range(6):
            listener.until("quality")
    assert not of_type(listener.seen, "cursor") + of_type(listener.seen, "decision", kind="cued")


def test_the_example_paddle_follows_the_subject(start_service, page):
    handler = partial(SimpleHTTPRequestHandler, directory=ROOT / "examples/paddle")
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as site:
        threading.Thread(target=site.serve_forever, daemon=True).start()
        service = steering(start_service(allow_origins=(origin := f"http://127.0.0.1:{site.server_port}",)))
        page.goto(f"{origin}/?service={service.url}")
        service.call("PUT", "/simulator/intent", label={"right": 1})
        page.get_by_text("of 1 caught").wait_for()
        shoot(page, "paddle")
        assert page.inner_text("#score") == "1 of 1 caught"
        site.shutdown()


def test_the_console_sets_axes_and_shows_a_cursor_task_through_a_reload_and_a_pause(service, page):
    service.start_session(service.start_subject(difficulty=0.1))
    service.until_running()
    page.goto(f"{service.url}/#cursor")
    page.get_by_text("Choose an axis first").wait_for()
    page.get_by_label("Left to right").select_option("left:right")
    page.get_by_label("Gain of x").press("+")
    eventually(lambda: (service.session()["axes"], service.session()["trim"]) == (X, "x.gain=1.05"))
    page.locator("h1").click()
    page.keyboard.down("ArrowLeft")
    eventually(lambda: float(page.get_by_role("meter").get_attribute("aria-valuenow")) < -0.4)
    shoot(page, "axes")
    page.keyboard.up("ArrowLeft")

    page.get_by_label("Trials for each target").fill("2")
    page.get_by_label("Learn from these trials").uncheck()
    page.get_by_role("button", name="Start the cursor task").click()
    page.get_by_text("✓ Hit").wait_for()
    shoot(page, "cursor-hit")
    page.reload()
    page.get_by_text(re.compile("^Now ")).wait_for()
    page.keyboard.press("p")
    page.get_by_text("Not counted", exact=True).wait_for()
    page.locator("dialog").get_by_role("button", name="Resume").click()
    page.get_by_text("3 trials with x=left:right, and 1 cut off").wait_for()
    shoot(page, "cursor-result")
    assert page.get_by_role("row", name="Hits").get_by_role("cell").nth(1).inner_text() == "100%"
    assert not page.locator("dialog[open]").count()
