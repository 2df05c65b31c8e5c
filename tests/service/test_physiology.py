"""The source check and the desynchronisation, through the service and in Chromium."""

import csv
from dataclasses import replace

import pytest

from bci_online import evaluate, load_model, read_recording, save_model, train
from bci_online.recordings.writing import write_recording
from bci_online.simulation.simulator import simulate
from benchmarks.sources import PLANTS, planted
from tests.console import shoot
from tests.support import WHOLE_HEAD, of_type, sending


def test_each_trials_erd_goes_to_clients_the_history_the_table_and_the_plot(service, model, unseen, name, page):
    service.call("POST", "/participants", code="P01")
    service.start_session(name, participant="P01", record="run")
    with service.events("?types=erd,status") as listener, service.events() as usual, sending(unseen, name):
        for cue in ("left", "right", "left", "right"):
            listener.until("erd", cue=cue)
        service.call("DELETE", "/sessions/default")
        usual.until("status", state="stopped")
    assert not of_type(usual.seen, "erd")
    [path], live = service.service.study.root.rglob("run.xdf"), of_type(listener.seen, "erd")
    rows = evaluate(model, read_recording(path)).by_trial
    assert [event["mu_c4_pct"] for event in live] == pytest.approx([row.erd.mu_c4_pct for row in rows[: len(live)]])

    [row] = csv.DictReader(service.http.get("/export/results").content.decode("utf-8-sig").splitlines())
    assert max(float(row["left_mu_c4_pct"]), float(row["right_mu_c3_pct"])) < -30
    page.goto(f"{service.url}/#people/P01")
    page.get_by_role("img", name="Mu power in right").locator("circle").wait_for()
    shoot(page, "desynchronisation")


def test_the_console_names_the_source_and_offers_the_motor_cortex(service, model, page):
    subject = replace(WHOLE_HEAD, difficulty=0.8, sfreq=125.0)
    runs = [planted(simulate(subject, seed, 16), model.cues, 0, PLANTS["8 µV of occipital alpha"]) for seed in (1, 2)]
    files = [service.config.recordings / f"run{number}.xdf" for number in (1, 2)]
    for run, path in zip(runs, files, strict=True):
        write_recording(run, path)
    misled = train(files, "a=left,b=right", decoder="csp", mode="cued", exclude=runs[0].channels[-1], false_per_min=3)
    save_model(misled, service.config.models / "misled.bci")
    page.goto(f"{service.url}/#review/misled.bci")
    page.get_by_text("mostly alpha at the back of the head").first.wait_for()
    page.get_by_role("img", name="Where the source shows").locator("g").first.wait_for()
    assert page.get_by_role("img", name="Where the source shows").locator("g").count() == 11
    assert "--sources" not in page.locator("main").inner_text()
    shoot(page, "source-check")
    page.get_by_role("button", name="Train on the motor cortex only").click()
    page.get_by_role("link", name="Next: review").click()
    page.get_by_text("Decoder: csp, motor cortex only.").wait_for()
    shoot(page, "motor-only")
    again = load_model(next(service.config.models.glob("misled-motor-*.bci")))
    assert (again.classes, again.channels) == (misled.classes, misled.channels)
    assert again.summary.settings == misled.summary.settings | {"sources": "motor"}
