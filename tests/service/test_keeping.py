"""No file is lost, and erased means erased."""

import errno
import io
import os
import queue
import shutil
import subprocess
import tracemalloc
import zipfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import httpx
import numpy as np
import psutil
import pybv
import pytest

from bci_online import load_model, read_recording
from bci_online.recordings.writing import write_recording
from tests.support import COMMAND, LEAN, PATIENCE_S, eventually, has_ended, process, sending

DAY = "2026-03-01"
NOISE_V = np.random.default_rng(0).normal(0, 1e-5, (3, 1000))


def holding(folder, text):
    return [path for path in folder.rglob("*") if path.is_file() and text.encode() in path.read_bytes()]


def upload(service, name, content):
    assert service.http.put(f"/recordings/{name}", content=content).is_success


def enrol(service, eeg):
    """A P01 with one run, and another in the bin, which is returned."""
    service.call("POST", "/participants", code="P01")
    for file in ("kept.csv", "removed.csv"):
        upload(service, f"P01:{DAY}:{file}", eeg)
    return service.call("DELETE", f"/files/recordings/P01:{DAY}:removed.csv")


@contextmanager
def killed_afterwards(folder, **options):
    """A service in a process of its own, on the folders that `start_service` uses. Gives its API's address."""
    with process(*COMMAND, "serve", "--port", 0, cwd=folder, stderr=subprocess.PIPE, **options) as server:
        yield next(line for line in server.stderr if line.startswith("Console:")).split()[1] + "api/v1"
        workers = psutil.Process(server.pid).children()
    eventually(lambda: all(map(has_ended, workers)), "its workers to end with it")


@contextmanager
def half_uploaded(url, folder):
    """Gives the answer to come. The rest is sent afterwards."""
    blocks = queue.Queue()
    with ThreadPoolExecutor() as pool:
        answer = pool.submit(httpx.put, url, content=iter(blocks.get, None), timeout=PATIENCE_S, trust_env=False)
        blocks.put(b"half" * 10_000)
        try:
            [part] = eventually(lambda: holding(folder, "half"))
            os.utime(part, (0, 0))  # as after a long stall
            yield answer
        finally:
            blocks.put(None)


def test_a_second_service_leaves_an_upload_alone_and_clears_a_killed_ones(start_service, tmp_path):
    folder = tmp_path / "recordings"
    with killed_afterwards(tmp_path) as api, half_uploaded(f"{api}/recordings/run.csv", folder) as answer:
        start_service()
    assert answer.result().status_code == 201
    (folder / "run.csv").unlink()

    blocks = queue.Queue()
    with ThreadPoolExecutor() as pool:
        with killed_afterwards(tmp_path) as api:
            pool.submit(httpx.put, f"{api}/recordings/run.csv", content=iter(blocks.get, None), trust_env=False)
            blocks.put(b"half" * 10_000)
            eventually(lambda: holding(folder, "half"))
        blocks.put(None)
    start_service()
    assert list(folder.glob(".*.part*")) == []


def test_a_training_and_an_upload_of_the_same_name_are_both_kept(service, runs, model_path):
    write_recording(runs[0], service.config.recordings / "run.xdf")
    job = service.call(
        "POST", "/trainings", model="me", recordings=["run.xdf"], decoder="csp", mode="cued", recipe=LEAN
    )
    assert service.http.put("/models/me.bci", content=model_path.read_bytes()).is_success
    job = eventually(lambda: (now := service.call("GET", f"/trainings/{job['id']}"))["state"] != "running" and now)
    assert (service.config.models / "me.bci").read_bytes() == model_path.read_bytes()
    assert (job["state"], job["model"]) == ("done", "me-2.bci")
    assert load_model(service.config.models / "me-2.bci").decoder == "csp"


def test_erasing_a_participant_spares_an_earlier_one_with_the_code_even_if_asked_twice(service, tmp_path):
    run = enrol(service, "first")
    first = service.call("DELETE", "/participants/P01")
    enrol(service, "second")
    assert "another P01" in service.http.post(f"/bin/{run['id']}/restore").text
    service.call("POST", "/participants/P01/erase", confirm="P01")
    assert service.http.post("/participants/P01/erase", json={"confirm": "P01"}).status_code == 409
    assert holding(tmp_path, "second") == []
    for item in (first, run):
        service.call("POST", f"/bin/{item['id']}/restore")
    assert len(holding(service.config.recordings / "study/P01", "first")) == 2


def test_two_with_one_code_keep_their_own_files_when_they_change_places(service, tmp_path):
    run = enrol(service, "first")
    first = service.call("DELETE", "/participants/P01")
    enrol(service, "second")
    second = service.call("DELETE", "/participants/P01")
    service.call("POST", f"/bin/{first['id']}/restore")
    service.call("DELETE", f"/bin/{second['id']}")
    assert (holding(tmp_path, "second"), len(holding(tmp_path, "first"))) == ([], 2)
    assert [item["id"] for item in service.call("GET", "/bin")] == [run["id"]]


def test_erasing_from_the_bin_leaves_no_run_and_no_plan(service, tmp_path, unseen, name):
    enrol(service, "their EEG")
    timing = {"trials_per_class": 1, "n_runs": 1, "imagery_s": 1, "baseline_s": 0, "pause_s": [1, 1]}
    with sending(unseen, name):
        service.start_session(name, model=None, participant="P01")
        service.until_running()
        service.call("POST", "/calibrations/default", plan={"classes": {"their plan": ["1"], "b": ["2"]}} | timing)
        service.call("POST", "/calibrations/default/end")
        service.call("DELETE", "/sessions/default")
    service.call("DELETE", f"/bin/{service.call('DELETE', '/participants/P01')['id']}")
    assert holding(tmp_path, "their") == service.call("GET", "/calibrations") == service.call("GET", "/bin") == []


@pytest.mark.long
def test_an_export_leaves_nothing_whether_it_ends_or_is_killed(start_service, tmp_path, runs):
    pytest.importorskip("mne_bids")
    (temporary := tmp_path / "temporary").mkdir()
    write_recording(runs[0], run := tmp_path / f"recordings/study/P01/{DAY}/run.xdf")
    copies = [shutil.copy(run, run.with_stem(f"copy{number}")) for number in range(30)]

    def exported():
        return [name for _, _, names in os.walk(tmp_path) for name in names if name.endswith(".eeg")]

    with ThreadPoolExecutor() as pool, killed_afterwards(tmp_path, env=os.environ | {"TMPDIR": str(temporary)}) as api:
        pool.submit(httpx.get, f"{api}/export/bids", timeout=PATIENCE_S, trust_env=False)
        eventually(exported)
    assert list(temporary.iterdir()) == []
    for copy in copies:
        copy.unlink()
    service = start_service()
    assert exported() == []
    with zipfile.ZipFile(io.BytesIO(service.http.get("/export/bids").content)) as archive:
        assert (archive.testzip(), "dataset_description.json" in archive.namelist()) == (None, True)
    eventually(lambda: not exported())


def write_brainvision(folder, stem, header):
    """A run whose header was given another name by hand."""
    events = [{"onset": 100, "description": stem, "type": "Comment"}]
    pybv.write_brainvision(
        data=NOISE_V, sfreq=250, ch_names=["C3", "Cz", "C4"], fname_base=stem, folder_out=folder, events=events
    )
    return (folder / f"{stem}.vhdr").rename(folder / header)


def names_in(folder):
    return {path.name for path in folder.iterdir() if path.is_file() and not path.name.startswith(".")}


def markers_of(path):
    return [marker.text.removeprefix("Comment/") for marker in read_recording(path).markers]


@pytest.fixture
def folders(service):
    """The service's own, and one of P01's days."""
    service.call("POST", "/participants", code="P01")
    return service.config.recordings, service.config.recordings / "study/P01" / DAY


def assign(service, file):
    return service.call("PATCH", f"/files/recordings/{file}", participant="P01", day=DAY)


def test_a_run_takes_the_files_that_its_header_names_and_not_its_namesakes(service, folders):
    loose, day = folders
    write_brainvision(loose, "b", "c.vhdr")
    write_brainvision(loose, "a", "b.vhdr")
    with zipfile.ZipFile(io.BytesIO(service.http.get("/files/recordings/b.vhdr").content)) as archive:
        assert set(archive.namelist()) == {"b.vhdr", "a.eeg", "a.vmrk"}
    assert markers_of(loose / "b.eeg") == ["b"]
    assert service.http.patch("/files/recordings/a.eeg", json={"file": "x"}).status_code == 409
    service.call("PATCH", "/files/recordings/b.vhdr", file="d")
    assign(service, "d.vhdr")
    assert (markers_of(day / "d.vhdr"), markers_of(loose / "c.vhdr")) == (["a"], ["b"])
    item = service.call("DELETE", f"/files/recordings/P01:{DAY}:d.vhdr")
    service.call("DELETE", f"/bin/{item['id']}")
    assert {path.name for path in loose.rglob("?.*")} == {"c.vhdr", "b.eeg", "b.vmrk"}


def test_data_that_two_headers_name_go_with_the_last(service, folders):
    loose, _ = folders
    shutil.copy(write_brainvision(loose, "a", "a.vhdr"), loose / "b.vhdr")
    service.call("DELETE", "/bin/" + service.call("DELETE", "/files/recordings/a.vhdr")["id"])
    assert markers_of(loose / "b.vhdr") == ["a"]
    service.call("DELETE", "/files/recordings/b.vhdr")
    assert names_in(loose) == set()


@pytest.mark.parametrize("compressed", [False, True])
def test_an_eeglab_run_takes_the_samples_that_it_names(service, folders, compressed):
    from scipy.io import savemat

    loose, day = folders
    savemat(loose / "run.set", {"EEG": {"nbchan": 3, "data": "the-old.fdt"}}, do_compression=compressed)
    for name in ("the-old.fdt", "old.fdt", "run.fdt"):
        (loose / name).write_text(name)
    assign(service, "run.set")
    assert names_in(day) == {"run.set", "the-old.fdt"}


def test_a_split_fif_takes_its_later_parts(service, folders):
    import mne

    loose, day = folders
    raw = mne.io.RawArray(np.tile(NOISE_V, 150), mne.create_info(["C3", "Cz", "C4"], 250, "eeg"), verbose="error")
    assert len(raw.save(loose / "raw.fif", split_size="2MB", verbose="error")) == 2
    assign(service, "raw.fif")
    assert (names_in(loose), read_recording(day / "raw.fif").duration_s) == (set(), 600)


def test_an_inherited_table_of_events_follows_a_run_and_stays_for_the_others(service, folders):
    loose, day = folders
    first, second = (f"sub-01_task-grasp_run-{number}_eeg.vhdr" for number in (1, 2))
    for name in (first, second):
        write_brainvision(loose, name.removesuffix(".vhdr"), name)
    (loose / "task-grasp_events.tsv").write_text("onset\tduration\ttrial_type\n2\t1\tgrasp\n")
    assign(service, first)
    assert "grasp" in markers_of(day / first)
    assert "grasp" in markers_of(loose / second)


def test_a_move_leaves_the_results_of_a_run_with_a_longer_name(service, folders):
    loose, day = folders
    for name in ("run.xdf", "run.xdf.gz", "run.xdf.gz.0123abcd.result.json"):
        (loose / name).write_text(name)
    assign(service, "run.xdf")
    assert names_in(day) == {"run.xdf"}


def test_a_folder_that_cannot_be_moved_stays_whole(service, tmp_path, monkeypatch):
    def refuse(source, target):  # as Windows does while a file in it is open
        raise PermissionError(errno.EACCES, "Access is denied")

    enrol(service, "EEG")
    before = holding(tmp_path, "EEG")
    monkeypatch.setattr(os, "rename", refuse)
    for path in ("/participants/P01", f"/files/recordings/P01:{DAY}:kept.csv"):
        assert "Access is denied" in service.http.delete(path).text
    assert holding(tmp_path, "EEG") == before


@pytest.fixture
def fill_disk(monkeypatch):
    """From then on no data and no new folder can be stored."""

    def refuse(*arguments, **options):
        raise OSError(errno.ENOSPC, "No space left on device")

    def fill(failing=("fsync", "mkdir")):
        for name in failing:
            monkeypatch.setattr(os, name, refuse)

    return fill


def test_a_full_disk_is_named_and_room_can_be_made(service, tmp_path, fill_disk):
    binned = enrol(service, "EEG")
    upload(service, "loose.csv", "EEG")
    fill_disk()
    for response in (
        service.http.post("/participants", json={"code": "P02"}),
        service.http.patch("/participants/P01", json={"notes": "new"}),
        service.http.post("/starters", json={"channels": ["C3", "C4"]}),
        service.http.put("/recordings/new.csv", content="EEG"),
        service.http.delete("/files/recordings/loose.csv"),
    ):
        assert (response.status_code, "disk is full" in response.text) == (400, True)
    service.call("POST", "/files/recordings/loose.csv/erase")
    service.call("DELETE", f"/bin/{binned['id']}")
    service.call("POST", "/participants/P01/erase", confirm="P01")
    assert holding(tmp_path, "EEG") == []


def test_a_participant_who_could_not_be_stored_is_not_listed(service, fill_disk):
    service.call("POST", "/participants", code="P01")
    fill_disk(["fsync"])
    assert "disk is full" in service.http.post("/participants", json={"code": "P02"}).text
    assert [person["code"] for person in service.call("GET", "/participants")] == ["P01"]


def test_on_a_full_disk_the_console_offers_to_erase(service, page, fill_disk):
    upload(service, "loose.csv", "EEG")
    page.goto(f"{service.url}/#files")
    fill_disk()
    page.get_by_role("row", name="loose.csv").get_by_role("button", name="Remove").click()
    page.get_by_text("The disk is full").wait_for()
    for label in ("Erase for good", "Yes"):
        page.get_by_role("button", name=label).click()
    page.get_by_text("loose.csv").wait_for(state="detached")
    assert names_in(service.config.recordings) == set()


def test_a_download_is_not_held_in_memory(service, folders):
    loose, _ = folders
    write_brainvision(loose, "run", "run.vhdr")
    os.truncate(loose / "run.eeg", size := 64_000_000)
    tracemalloc.start()
    try:
        with service.http.stream("GET", "/files/recordings/run.vhdr") as response, (loose / "zip").open("wb") as file:
            file.writelines(response.iter_bytes())
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < size / 4
    with zipfile.ZipFile(loose / "zip") as archive:
        assert archive.read("run.eeg") == (loose / "run.eeg").read_bytes()
