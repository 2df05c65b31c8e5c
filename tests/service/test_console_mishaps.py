"""The console in real Chromium, through restarts, reloads and wrong picks."""

import re
import threading
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from itertools import pairwise

from bci_online.intake.markers import Marker
from bci_online.model.storage import model_bytes
from bci_online.recordings.writing import write_recording
from bci_online.study.timeline import timeline_of
from tests.console import shoot, sit_through, start_feedback
from tests.service.test_calibrations import PLAN, cue_trials
from tests.support import eventually, first_seconds

DRAW_TIMELINE = """async (run) => {
  const [{ showScreen }, { timeline }] = [await import("/console/dom.js"), await import("/console/parts/timeline.js")];
  showScreen(() => timeline(run));
}"""
LABEL_EDGES = """(svg) => [...svg.querySelectorAll("text")].map((text) => text.getBBox())
  .map(({ x, y, width }) => [Math.round(y), x, x + width])"""


def restarted(start_service, service, **config):
    service.stop()
    return start_service(port=int(service.url.rpartition(":")[2]), **config)


def test_feedback_runs_go_on_with_their_model_after_a_restart(start_service, page, model):
    service = start_service()
    assert service.http.put("/models/learnt.bci", content=model_bytes(model)).is_success
    service.start_session(service.start_subject(), model="learnt")
    service.until_running()
    key = service.call("POST", "/calibrations/default", plan=PLAN)["key"]
    cue_trials(service, key, ["left"])
    service.call("POST", "/calibrations/default/end", key=key)

    page.goto(f"{service.url}/#practise")
    start_feedback(page, trials=1, runs=1)
    page.get_by_text("calibration in Calibrate is unfinished, at 1 of 4 trials").wait_for()
    shoot(page, "unfinished")
    assert not service.call("GET", "/calibrations")[0]["plan"]["feedback"]
    page.get_by_role("button", name="Start anyway").click()
    sit_through(page, "trial 1 of 2")
    service = restarted(start_service, service)
    page.locator("dialog").wait_for(state="detached")
    page.get_by_text("The service was restarted. The runs were interrupted").wait_for()
    shoot(page, "restarted")
    page.get_by_role("button", name="Finish the runs").click()
    page.locator("dialog .warnings", has_text="Check that it is the same person").wait_for()
    shoot(page, "same-person")
    sit_through(page, "Run 2 of 2")
    assert (service.session()["model"], service.session()["paused"]) == ("learnt.bci", True)
    assert page.locator("#restarted").is_hidden()


def test_train_uses_what_was_picked_and_says_what_it_cannot_use(service, page, runs, tmp_path):
    feet = tuple(Marker(marker.sample + 1300, "771") for marker in runs[0].markers)
    coded = tuple(marker._replace(text={"left": "769", "right": "770"}[marker.text]) for marker in runs[0].markers)
    run = first_seconds(replace(runs[0], markers=tuple(sorted(coded + feet)), marker_sources=()), 40)
    write_recording(run, tmp_path / "run.xdf")
    write_recording(replace(run, samples=run.samples[:, :6], channels=run.channels[:6]), tmp_path / "small.xdf")
    (tmp_path / "broken.xdf").write_bytes(b"XDF: and nothing more")
    (tmp_path / "events.csv").write_text("onset,label\n1,left\n")
    page.goto(f"{service.url}/#train")
    files = [tmp_path / file for file in ("broken.xdf", "events.csv", "run.xdf", "small.xdf")]
    page.get_by_label("Upload recordings").set_input_files(files)
    page.get_by_text("events.csv is kept, but is no run").wait_for()
    page.get_by_text("It cannot be used").wait_for()
    mixing = page.get_by_label(re.compile("Yes, mix runs from different set-ups"))
    mixing.wait_for()
    shoot(page, "train-uploads")
    assert not page.get_by_label("broken.xdf").is_checked()
    page.get_by_label("broken.xdf").check()
    page.get_by_text("Ticked: 3 runs").wait_for()
    for file in ("broken.xdf", "small.xdf"):
        page.get_by_label(file).uncheck()
    mixing.wait_for(state="detached")

    page.get_by_role("combobox", name="Protocol").select_option("bci-iv-2a.toml")
    page.get_by_role("button", name="Pick the markers by hand").click()
    for marker in ("771", "770"):
        page.get_by_label(f"Meaning of {marker}").select_option("")
    train = page.get_by_role("button", name="Train", exact=True)
    train.click()
    page.get_by_text("Training needs cues for two or more classes").wait_for()
    page.get_by_label("Meaning of 770").select_option("hands")
    page.get_by_text("Name the channels").click()
    page.get_by_label("Electrodes in order").fill(",".join(run.channels))
    with page.expect_request(lambda request: request.method == "POST") as asked:
        train.dblclick()
    shoot(page, "train-picks")
    sent = asked.value.post_data_json
    assert (sent["protocol"], sent["classes"]) == ("bci-iv-2a.toml", {"hands": ["770"], "left": ["769"]})
    assert (sent["recordings"], sent["channels"]) == (["run.xdf"], list(run.channels))
    eventually(lambda: service.call("GET", "/trainings"))
    assert page.get_by_text("A training is under way").count() == 0


def test_a_participants_pages_keep_true_through_a_reload(service, page, runs, model_path, tmp_path):
    service.call("POST", "/participants", code="P01")
    write_recording(first_seconds(runs[0], 10), tmp_path / "run-20260301.xdf")
    page.goto(f"{service.url}/#people/P01")
    page.get_by_label("Notes", exact=True).press_sequentially("tired")
    page.reload()
    eventually(lambda: page.get_by_label("Notes", exact=True).input_value() == "tired")
    eventually(lambda: service.call("GET", "/participants/P01")["notes"] == "tired")

    (tmp_path / "old-20260301.csv").write_text("C3,C4\n1,2\n")
    page.get_by_label("Upload recordings").set_input_files([tmp_path / "old-20260301.csv", *tmp_path.glob("*.xdf")])
    page.get_by_role("heading", name="2026-03-01").wait_for()
    page.get_by_label("Tick run-20260301.xdf").check()
    page.get_by_label("Day, if not the file's own").fill("2026-03-01")
    page.get_by_role("button", name="Assign").click()
    eventually(lambda: [len(day["runs"]) for day in service.call("GET", "/participants/P01")["days"]] == [2])

    page.set_viewport_size({"width": 1366, "height": 400})
    page.get_by_role("button", name="Assign").click()
    refusal = page.get_by_text("Tick one or more files first")
    assert page.locator("#top").bounding_box()["height"] <= refusal.bounding_box()["y"] < 400

    page.set_viewport_size({"width": 1366, "height": 860})
    write_recording(runs[0], tmp_path / "long.xdf")
    page.evaluate(DRAW_TIMELINE, timeline_of(tmp_path / "long.xdf", model_path).model_dump())
    page.get_by_label("Show").select_option("180")
    shoot(page, "crowded-run")
    edges = sorted(page.get_by_role("img", name="Traces, cues and decisions").evaluate(LABEL_EDGES))
    assert len(edges) > 40
    assert all(one[0] != other[0] or one[2] <= other[1] for one, other in pairwise(edges))

    page.goto(f"{service.url}/#review/gone.bci")
    page.get_by_text("There is no model gone.bci").wait_for()
    assert page.locator("main .tiles").count() == 0


@contextmanager
def another_origin(folder):
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def test_the_snippet_works_from_another_origin_with_the_command_that_is_shown(start_service, page, name, tmp_path):
    service = start_service()
    service.start_session(name)
    page.goto(f"{service.url}/#run")
    page.get_by_text("Connect an app").click()
    (tmp_path / "index.html").write_text(page.locator("pre", has_text="BciClient").inner_text())
    with another_origin(tmp_path) as origin:
        app = page.context.new_page()
        app.goto(origin)
        page.get_by_text(f"A page from {origin} was refused").wait_for()
        shoot(page, "refused-origin")
        command = page.locator("pre", has_text="bci-online serve").inner_text().split()
        assert command[2:] == ["--port", service.url.rpartition(":")[2], "--allow-origin", origin]

        service = restarted(start_service, service, allow_origins=(command[-1],))
        service.start_session(name, paused=True)
        with app.expect_console_message(lambda message: message.text == "halt Commands are paused."):
            app.reload()
