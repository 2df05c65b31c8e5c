"""Participants, their files and the export, through the API and the command line."""

import csv
import hashlib
import json
import shutil
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pybv
import pytest

from bci_online import read_recording
from bci_online.cohorts.cohorts import find_subjects
from bci_online.intake.markers import Marker
from bci_online.model.storage import model_bytes
from bci_online.recordings.assembly import ReadOptions
from bci_online.recordings.writing import write_recording
from tests.support import ROOT, cli, of_type, offline_events, sending

DAY = "2026-03-01"


@pytest.fixture
def study(service, runs, tmp_path):
    for code, run in zip(("P01", "P-02"), runs, strict=True):
        service.call("POST", "/participants", code=code, notes='=HYPERLINK("x")')
        write_recording(run, tmp_path / f"{code}.xdf")
        assert service.http.put(
            f"/recordings/{code}:{DAY}:run.xdf", content=(tmp_path / f"{code}.xdf").read_bytes()
        ).is_success
    return service.config.recordings / "study"


@pytest.mark.parametrize("code", ["", "../x", "a b", "CON", "p01", ".bin", "x" * 33])
def test_a_code_must_be_new_and_fit_for_a_folder(service, code):
    service.call("POST", "/participants", code="P01")
    assert service.http.post("/participants", json={"code": code}).is_client_error
    assert [own["code"] for own in service.call("GET", "/participants")] == ["P01"]


def test_mixing_people_needs_saying_so(service, study):
    request = {"model": "both", "recordings": [f"{code}:{DAY}:run.xdf" for code in ("P01", "P-02")]}
    refusal = service.http.post("/trainings", json=request)
    assert (refusal.status_code, "P01" in refusal.text) == (409, True)
    assert service.call("POST", "/trainings", **request, mix_participants=True)["state"] == "running"


def test_another_participant_gets_no_command_recording_or_model_of_the_last(service, study, unseen, name):
    with sending(unseen, name):
        service.start_session(name, participant="P01", record=True)
        service.until_running()
        after = service.change(participant="P-02")
        assert (after["paused"], after["recording"], after["model"]) == (True, None, None)
        back = service.call("POST", "/participants/P01/sitting")
        assert (back["model"], back["stream"], back["paused"], back["learn"]) == ("simulated.bci", name, True, True)
    assert len(list(study.glob("P01/*/default-*.xdf"))) == 1
    assert not list(study.glob("P-02/*/default-*"))


def test_a_failed_upload_leaves_nothing_and_erasing_empties_the_bin_too(service, study):
    before = sorted(study.rglob("*"))
    assert service.http.put("/models/P01:2026-03-02:bad.bci", content=b"no model").is_client_error
    assert service.http.put("/recordings/P01:2026-03-02:empty.edf", content=b"").is_client_error
    assert sorted(study.rglob("*")) == before
    service.call("DELETE", f"/files/recordings/P01:{DAY}:run.xdf")
    assert service.http.post("/participants/P01/erase", json={"confirm": "P02"}).is_client_error
    service.call("POST", "/participants/P01/erase", confirm="P01")
    assert [path.parts[-3] for path in study.rglob("*.xdf")] == ["P-02"]
    assert service.call("GET", "/bin") == []


def test_the_export_reads_back_with_the_same_trials(service, study, runs, tmp_path):
    mne_bids = pytest.importorskip("mne_bids")
    broken = replace(runs[0], markers=(Marker(50, "boundary"), *runs[0].markers), marker_sources=())
    write_recording(broken, study / "P01" / DAY / "with-a-break.xdf")
    result = service.call("POST", f"/recordings/P01:{DAY}:run.xdf/results", model="simulated")["result"]
    assert sum(map(sum, result["confusion"])) + result["abstentions"] == result["trials"] == len(runs[0].markers)
    assert json.loads(cli("export", study, "-o", tmp_path / "bids", "--json").stdout)["runs"] == 3

    place = mne_bids.BIDSPath("P01", "20260301", "imagery", run=1, datatype="eeg", root=tmp_path / "bids")
    notes = mne_bids.read_raw_bids(place, verbose="error").annotations
    cued = [own[:2] for own in runs[0].markers]
    assert [(round(own["onset"] * runs[0].sfreq), own["description"]) for own in notes] == cued
    first, second = find_subjects(str(tmp_path / "bids"), None)
    [(whole, with_break)] = first.load(ReadOptions()).values()
    assert (second.name, [own[:2] for own in whole.markers]) == ("sub-P02", cued)
    assert with_break.gaps == read_recording(study / "P01" / DAY / "with-a-break.xdf").gaps == (50,)
    with (tmp_path / "bids/derivatives/bci-online/results.csv").open(encoding="utf-8-sig") as file:
        assert [row["notes"] for row in csv.DictReader(file)] == ['\'=HYPERLINK("x")']


def test_an_empty_study_is_not_exported(service):
    refusal = service.http.get("/export/bids")
    assert (refusal.status_code, "nothing to export" in refusal.text) == (400, True)


def test_a_timeline_shows_what_another_model_decides(service, study, model, runs):
    path = f"/recordings/P01:{DAY}:run.xdf/timeline"
    assert service.call("GET", path)["decisions"] == []
    shown = service.call("GET", f"{path}?model=simulated")["decisions"]
    expected = of_type(offline_events(model, runs[0]), "decision")
    assert [own["label"] for own in shown] == [own["label"] for own in expected]
    assert [own["time_s"] for own in shown] == pytest.approx([own["sample"] / 250 for own in expected], abs=0.01)


def test_a_stored_study_of_version_1_opens_whole(start_service, tmp_path):
    shutil.copytree(ROOT / "tests/fixtures/v1-study", tmp_path / "kept")
    person = start_service(study=tmp_path / "kept").call("GET", "/participants/P01")
    [day] = person["days"]
    assert (person["notes"], day["notes"], person["model"]) == ("simulated", "first day", f"P01:{DAY}:starter.bci")
    assert [(run["result"]["kind"], [own["kind"] for own in run["scores"]]) for run in day["runs"]] == [
        ("test", ["scored"])
    ]


def test_every_sitting_learns_from_the_earlier_runs_and_notes_do_not_change_its_model(service, study, model):
    def upload(file):
        assert service.http.put(f"/models/P01:{DAY}:{file}", content=model_bytes(model)).is_success

    (study / "P01" / DAY / "run.xdf").rename(study / "P01" / DAY / "mine.xdf")
    sources = [own.model_copy(update={"name": "mine.xdf"}) for own in model.summary.sources]
    model = replace(model, summary=model.summary.model_copy(update={"sources": sources}))
    upload("a.bci")
    service.start_session("switched-off", participant="P01", model="a")
    for _ in range(2):
        assert service.call("POST", "/participants/P01/sitting")["learn_from"] == [f"P01:{DAY}:mine.xdf"]
    service.change(participant="P-02")
    upload("b.bci")
    service.call("PATCH", "/participants/P01", notes="later")
    assert service.call("POST", "/participants/P01/sitting")["model"] == f"P01:{DAY}:b.bci"


def test_a_score_follows_its_models_name_and_on_its_training_run_is_not_established(service, study, model):
    assert service.http.put(f"/models/P01:{DAY}:first.bci", content=model_bytes(model)).is_success
    service.call("POST", f"/recordings/P01:{DAY}:run.xdf/results", model=f"P01:{DAY}:first.bci")
    renamed = service.call("PATCH", f"/files/models/P01:{DAY}:first.bci", file="second")["name"]
    [row] = csv.DictReader(service.http.get("/export/results").content.decode("utf-8-sig").splitlines())
    assert (int(row["trials"]) >= 20, row["trained_on"], row["established"]) == (True, "True", "False")
    [kept] = study.rglob("*.result.json")
    assert row["model"] == renamed
    assert hashlib.sha256(renamed.encode()).hexdigest()[:8] in kept.name  # so scoring again replaces it


def test_a_participant_is_not_restored_over_a_new_one_with_their_code(service, study):
    binned = service.call("DELETE", "/participants/P01")
    service.call("POST", "/participants", code="P01")
    assert "to the bin first" in service.http.post(f"/bin/{binned['id']}/restore").text
    service.call("DELETE", "/participants/P01")
    service.call("POST", f"/bin/{binned['id']}/restore")
    assert (study / "P01" / DAY / "run.xdf").is_file()


def test_uploads_are_told_apart_and_filed_under_the_day_of_their_recording(service, study, tmp_path):
    def upload(file, content, query=""):
        return service.http.put(f"/recordings/P01:2026-03-09:{file}{query}", content=content)

    def listed():
        days = service.call("GET", "/participants/P01")["days"]
        return {day["day"]: [[file["file"] for file in day[kind]] for kind in ("runs", "others")] for day in days}

    when = datetime(2025, 2, 3, tzinfo=UTC)
    pybv.write_brainvision(
        data=np.zeros((1, 9)), sfreq=250, ch_names=["Cz"], fname_base="old", folder_out=tmp_path, meas_date=when
    )
    junk = upload("junk.edf", "This is no EEG. " * 99)
    assert (junk.status_code, "does not begin as a .edf file" in junk.text) == (400, True)
    for file in ("old.eeg", "old.vmrk"):
        upload(file, (tmp_path / file).read_bytes())
    upload("events.csv", "onset,label\n1,left\n")
    refusal = upload("late.csv", "C3", "?modified=-1").json()["detail"]
    assert refusal == "The field `modified` must be at least 0."
    assert listed()["2026-03-09"] == [[], ["events.csv", "old.eeg", "old.vmrk"]]
    upload("old.vhdr", (tmp_path / "old.vhdr").read_bytes())
    upload("plain.csv", "C3,C4\n1,2\n", f"?modified={datetime(2025, 6, 7, 12).timestamp()}")
    for file in ("old.vhdr", "plain.csv"):
        service.call("PATCH", f"/files/recordings/P01:2026-03-09:{file}", day="recorded")
    service.call("DELETE", "/files/recordings/P01:2026-03-09:events.csv")
    assert listed() == {"2025-02-03": [["old.vhdr"], []], "2025-06-07": [["plain.csv"], []], DAY: [["run.xdf"], []]}
