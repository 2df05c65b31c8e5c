"""Whose a run, a model or an upload is, and of which day."""

import csv
import shutil
from dataclasses import replace
from datetime import UTC, datetime
from itertools import permutations

import mne
import pytest

from bci_online import load_model
from bci_online.live.learner import LiveLearner
from bci_online.recordings.writing import write_recording
from bci_online.simulation.simulator import simulate
from tests.service.test_calibrations import PLAN, cue_trials
from tests.support import SUBJECT, eventually, first_seconds, sending, strike
from tests.world import world


def files_by_day(service, code="P1"):
    home = service.service.study.home(code)
    return sorted(str(path.relative_to(home).as_posix()) for path in home.glob("*/*"))


def upload(service, path):
    return service.http.put(f"/recordings/P1:recorded:{path.name}", content=path.read_bytes())


def raw_of(run, seconds):
    samples = first_seconds(run, seconds).samples.T * 1e-6
    return mne.io.RawArray(samples, mne.create_info(list(run.channels), run.sfreq, "eeg"), verbose="error")


def test_each_run_of_a_calibration_is_filed_under_the_day_on_which_it_began(service):
    service.call("POST", "/participants", code="P1")
    service.start_session(service.start_subject(), model=None, participant="P1")
    service.until_running()
    days = []
    for plan, label in ((PLAN, "left"), (None, "right")):
        key = service.call("POST", "/calibrations/default", plan=plan)["key"]
        cue_trials(service, key, [label])
        done = service.call("POST", "/calibrations/default/end", key=key)
        days.append(service.service.recordings.today())
        world.clock.move_date(24 * 3600)
    assert [name.split(":")[1] for name in done["files"]] == days == [file[:10] for file in files_by_day(service)]
    assert (done["saved"], done["day"]) == ({"left": 1, "right": 1}, days[1])


def test_a_model_that_is_being_learnt_is_saved_for_its_person_when_the_next_one_begins(service, name, monkeypatch):
    run, study = simulate(SUBJECT, 5, 24), LiveLearner._study

    def with_a_change_of_person(learner, lesson):
        service.call("POST", "/participants/P2/sitting")
        return study(learner, lesson)

    monkeypatch.setattr(LiveLearner, "_study", with_a_change_of_person)
    for code in ("P1", "P2"):
        service.call("POST", "/participants", code=code)
    starter = service.call("POST", "/starters", channels=list(run.channels))["name"]
    service.start_session(name, model=starter, learn=True, participant="P1", paused=False)
    with sending(run, name):
        [path] = eventually(lambda: list(service.service.study.root.rglob("*.bci")))
    assert (path.parts[-3], load_model(path).summary.trials >= 8) == ("P1", True)
    assert (service.session()["participant"], service.session()["model"]) == ("P2", None)


def test_a_run_that_is_filed_already_leaves_no_copy(service, unseen, tmp_path):
    service.call("POST", "/participants", code="P1")
    write_recording(first_seconds(unseen, 5), path := tmp_path / "run-20260301.edf")
    assert upload(service, path).json()["name"] == "P1:2026-03-01:run-20260301.edf"
    service.call("PATCH", "/files/recordings/P1:2026-03-01:run-20260301.edf", day="2026-03-02")
    assert "filed already, under 2026-03-02" in upload(service, path).text
    assert files_by_day(service) == ["2026-03-02/run-20260301.edf"]


@pytest.mark.parametrize("order", list(permutations((".vhdr", ".vmrk", ".eeg"))))
def test_parts_that_come_one_at_a_time_end_on_their_own_day(service, unseen, tmp_path, order):
    pytest.importorskip("pybv")
    service.call("POST", "/participants", code="P1")
    for day, seconds in ((1, 5), (2, 6), (1, 5)):  # the headers of both days are alike, and the last is a repeat
        raw = raw_of(unseen, seconds).set_meas_date(datetime(2026, 3, day, tzinfo=UTC))
        mne.export.export_raw(tmp_path / "run.vhdr", raw, overwrite=True, verbose="error")
        n_runs, answers = service.call("GET", "/participants")[0]["runs"], []
        for ending in order:
            answers.append(upload(service, tmp_path / f"run{ending}"))
            if ".eeg" not in order[: len(answers)]:
                assert service.call("GET", "/participants")[0]["runs"] == n_runs
    assert "filed already, under 2026-03-01" in answers[-1].text
    assert files_by_day(service) == [f"2026-03-0{day}/run{ending}" for day in (1, 2) for ending in sorted(order)]


def test_a_split_fif_is_one_run(service, unseen):
    service.config.recordings.mkdir(exist_ok=True)
    raw_of(unseen, 150).save(service.config.recordings / "run_raw.fif", split_size="1.6MB", verbose="error")
    assert len(list(service.config.recordings.glob("*.fif"))) > 1
    assert [run["name"] for run in service.call("GET", "/recordings")] == ["run_raw.fif"]
    assert service.call("GET", "/other-files") == []


def test_an_erased_participants_code_is_left_nowhere(service, model_path, unseen):
    study = service.service.study
    for code in ("GONE", "P1"):
        service.call("POST", "/participants", code=code)
        write_recording(first_seconds(unseen, 30), study.root / code / "2026-03-01/run.xdf")
    for file in ("a.bci", "b.bci"):
        shutil.copy(model_path, study.root / "GONE/2026-03-01" / file)
        service.call("POST", "/recordings/P1:2026-03-01:run.xdf/results", model=f"GONE:2026-03-01:{file}")
    job = service.call("POST", "/trainings", model="m", recordings=["GONE:2026-03-01:run.xdf"])
    service.call("DELETE", f"/trainings/{job['id']}")
    service.call("PATCH", "/drafts", participant="P1", fields={"runs": ["GONE:2026-03-01:run.xdf"]})
    service.call("POST", "/participants/GONE/erase", confirm="GONE")
    rows = list(csv.DictReader(service.http.get("/export/results").content.decode("utf-8-sig").splitlines()))
    assert [row["model"] for row in rows] == ["(erased)"] * 2
    assert service.call("GET", "/trainings") == []
    assert not [path for path in service.config.recordings.rglob("*.json") if "GONE" in path.read_text()]


@pytest.mark.realtime
@pytest.mark.parametrize("fault", ["gap", "restart"])
def test_a_real_sender_that_fails_in_a_calibration_costs_only_that_trial(service, unseen, name, fault):
    def state():
        return service.call("POST", "/calibrations/default/beat", key=key)

    service.start_session(name, model=None)
    with sending(replace(unseen, markers=(), marker_sources=()), name) as sender, service.events() as listener:
        listener.until("status", state="running")
        key = service.call("POST", "/calibrations/default", plan=PLAN | {"imagery_s": 3})["key"]
        service.call("PUT", "/calibrations/default/run", key=key, recording=True)
        eventually(lambda: service.session()["recording"]["duration_s"])
        service.call("POST", "/calibrations/default/cues", key=key, label="left")
        strike(sender, fault, service.host.session.decoding.pipeline.n_samples / unseen.sfreq + 0.5, 1)
        listener.until("status", lambda status: state() and status["state"] != "running")
        eventually(lambda: state() and service.session()["state"] == "running")
        service.call("POST", "/calibrations/default/cues", key=key, label="right")
        eventually(lambda: state()["saved"]["right"])
        done = service.call("POST", "/calibrations/default/end", key=key)
    assert (done["saved"], done["not_counted"]) == ({"left": 0, "right": 1}, 1)
