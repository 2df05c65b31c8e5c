"""A study in real Chromium."""

import csv
import io
import re
import zipfile
from datetime import date, timedelta

import pytest

from bci_online.recordings.writing import write_recording
from tests.console import shoot, sit_through_feedback
from tests.service.test_calibrations import PLAN


def go(page, step):
    page.get_by_role("navigation").get_by_role("link", name=step).click()


def sitting(page, code):
    go(page, "People")
    page.get_by_role("row", name=code).get_by_role("button", name="Start a sitting").click()
    page.locator("#participant", has_text=code).wait_for()


def downloaded(page, label):
    with page.expect_download() as download:
        page.get_by_role("button", name=label).first.click()
    return download.value.path().read_bytes()


def turn_back_a_day(study):
    today, yesterday = str(date.today()), str(date.today() - timedelta(1))
    for home in (path for path in study.iterdir() if (path / today).is_dir()):
        (home / today).rename(home / yesterday)
        (home / "participant.json").write_text((home / "participant.json").read_text().replace(today, yesterday))
    return yesterday, today


def test_two_participants_over_two_days_of_live_control(start_service, page):
    pytest.importorskip("mne_bids")
    service = start_service()
    service.start_subject(difficulty=0.1)
    page.goto(service.url)
    for code in ("P01", "P02"):
        go(page, "People")
        page.get_by_label("Code, never a name").fill(code)
        page.get_by_label("Notes").fill("=1+1 <b>right-handed</b>")
        page.get_by_role("button", name="Add").click()
        page.get_by_role("heading", name=code).wait_for()
        sitting(page, code)
        page.get_by_role("button", name=re.compile("^Simulated subject")).click()
        page.get_by_role("link", name="Next: practise").click()
        page.get_by_text("Each run's score will be here").wait_for()
        sit_through_feedback(page, trials=1, runs=1)
    service.stop()
    days = turn_back_a_day(study := service.config.recordings / "study")

    service = start_service(port=int(service.url.rpartition(":")[2]))
    service.start_subject(difficulty=0.1)
    page.reload()
    for code in ("P01", "P02"):
        sitting(page, code)
        page.get_by_text("In use: starter").wait_for()
        assert service.session()["paused"]
        sit_through_feedback(page, trials=1, runs=1)
    assert sorted(path.parent.relative_to(study).parts for path in study.rglob("*.xdf")) == [
        (code, day) for code in ("P01", "P02") for day in days
    ]

    page.locator("#participant a").click()
    page.get_by_role("img", name="Accuracy of 2 runs").wait_for()
    assert page.get_by_text("too few trials").count() == 2
    assert page.locator("main b", has_text="right-handed").count() == 0
    shoot(page, "person")
    page.get_by_role("link", name=re.compile("^feedback-")).first.click()
    page.get_by_role("img", name="Traces, cues and decisions").wait_for()
    page.get_by_role("button", name="Score").click()
    page.get_by_text("Scored afterwards with").wait_for()
    page.get_by_role("button", name="Show its decisions").last.click()
    page.get_by_text("The decisions are those of").wait_for()
    shoot(page, "past-run")

    go(page, "Files")
    rows = list(csv.DictReader(io.StringIO(downloaded(page, "Results as CSV").decode("utf-8-sig"))))
    assert [(row["participant"], row["day"], row["trials"]) for row in rows if row["kind"] == "feedback"] == [
        (code, day, "2") for code in ("P01", "P02") for day in days
    ]
    names = zipfile.ZipFile(io.BytesIO(downloaded(page, "Runs as BIDS"))).namelist()
    assert len([name for name in names if name.endswith(".vhdr")]) == 4


def test_files_are_assigned_renamed_binned_and_never_mixed_by_accident(service, page, runs, tmp_path):
    for code, run in zip(("P01", "P02"), runs, strict=True):
        service.call("POST", "/participants", code=code)
        write_recording(run, tmp_path / f"{code}.xdf")
    page.goto(f"{service.url}/#files")
    (tmp_path / "bad.bci").write_text("no model")
    page.get_by_label("Upload recordings").set_input_files(
        [tmp_path / own for own in ("bad.bci", "P01.xdf", "P02.xdf")]
    )
    page.get_by_text("bad.bci was not taken").wait_for()
    for code in ("P01", "P02"):
        page.get_by_label(f"Tick {code}.xdf").check()
        page.get_by_label("Give the ticked files to").select_option(code)
        shoot(page, "files")
        page.get_by_role("button", name="Assign").click()
        page.get_by_label(f"Tick {code}.xdf").wait_for(state="detached")

    go(page, "Train")
    for code in ("P01", "P02"):
        page.get_by_label("Whose runs").select_option(code)
        page.get_by_label(f"{code}.xdf").check()
    page.get_by_label("Meaning of left").wait_for()
    page.get_by_role("button", name="Train", exact=True).click()
    page.get_by_label("Yes, mix the runs of P01 and P02").wait_for()
    shoot(page, "mixing")
    assert service.call("GET", "/trainings") == []

    page.goto(f"{service.url}/#people/P01")
    page.get_by_role("button", name="Rename").click()
    page.get_by_label("New name").fill("first")
    page.keyboard.press("Enter")
    page.get_by_role("link", name="first.xdf").wait_for()
    assert downloaded(page, "Download") == (tmp_path / "P01.xdf").read_bytes()
    page.get_by_role("button", name="Remove", exact=True).click()
    page.get_by_role("link", name="first.xdf").wait_for(state="detached")
    go(page, "Files")
    page.get_by_role("button", name="Restore").click()
    page.get_by_text("The bin is empty").wait_for()
    page.goto(f"{service.url}/#people/P02")
    page.get_by_role("button", name="Erase for good").click()
    page.get_by_role("button", name="Yes").click()
    page.get_by_role("row", name="P01").wait_for()
    assert [path.name for path in service.config.recordings.rglob("*.xdf")] == ["first.xdf"]


def test_runs_that_a_restart_interrupted_are_offered_again(start_service, page):
    service = start_service()
    service.call("POST", "/participants", code="P01")
    service.start_session(service.start_subject(), model=None, participant="P01")
    service.until_running()
    service.call("POST", "/calibrations/default", plan=PLAN)
    service.stop()
    service = start_service()
    page.goto(f"{service.url}/#calibrate")
    page.get_by_text("P01's runs were interrupted").wait_for()
    shoot(page, "interrupted")
    page.get_by_role("button", name="Go on with P01").click()
    page.locator("#participant", has_text="P01").wait_for()
    page.get_by_text("P01's runs were interrupted").wait_for(state="detached")
