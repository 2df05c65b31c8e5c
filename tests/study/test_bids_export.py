"""Other labs' runs keep their meaning through the export."""

import csv
import json
import re
import shutil
from dataclasses import replace

import mne
import numpy as np
import pytest

from bci_online import read_recording, save_model
from bci_online.intake.markers import Marker
from bci_online.model.cues import Origin
from bci_online.recordings.assembly import ReadOptions
from bci_online.recordings.reading import read_input
from bci_online.recordings.writing import write_recording
from bci_online.study.bids_channels import bids_channels
from bci_online.study.bids_export import write_bids
from bci_online.study.layout import Place, Study
from bci_online.study.parts import parts_of
from bci_online.training.data.trials import cut
from bci_online.training.settings.protocol import Protocol
from tests.support import ROOT, first_seconds

mne_bids = pytest.importorskip("mne_bids")


@pytest.fixture
def day(tmp_path):
    study = Study(tmp_path / "study")
    study.add("P-01")
    (folder := study.folder(Place("P-01", "2026-03-01"))).mkdir()
    return folder


def exported(day):
    root = day.parents[2] / "bids"
    done = write_bids(Study(day.parents[1]), root, lambda *_: None)
    [path] = root.rglob("*.vhdr")
    return read_recording(path), done.warnings


def write_with_a_keypad(path):
    values = np.zeros((6, 5000))
    values[:4] = np.random.default_rng(0).normal(0, 15e-6, (4, 5000))
    values[4, [500, 2500]], values[5, [1500, 3500]] = (1, 2), (1, 7)
    info = mne.create_info(["1", "2", "3", "4", "cues", "keypad"], 250, ["eeg"] * 4 + ["stim"] * 2)
    mne.io.RawArray(values, info, verbose="error").save(path, verbose="error")


def test_a_protocol_that_goes_by_file_names_finds_the_same_trials(day, unseen):
    run = first_seconds(unseen, 40)
    markers = tuple(own._replace(text={"left": "T1", "right": "T2"}[own.text]) for own in run.markers)
    write_recording(replace(run, markers=markers, marker_sources=()), day / "S007R04.xdf")
    cues = Protocol.from_file(ROOT / "calibration/physionet-left-right.toml").cues()
    assert cut(exported(day)[0], cues).trials == cut(read_recording(day / "S007R04.xdf"), cues).trials != []
    [scans] = day.parents[2].rglob("*_scans.tsv")
    assert "P-01/2026-03-01/S007R04.xdf" in scans.read_text()


def test_markers_and_channels_stay_text_in_the_tables_and_read_back(day, unseen):
    texts = ['"go', 'say "left"', "=1+1", '=HYPERLINK("x")', "@cue", "-1", "+", "left", "n/a", "a, b"]
    run = first_seconds(unseen, 12)
    markers = tuple(Marker(250 * second, text) for second, text in enumerate(texts, 1))
    channels = tuple(f"=2+{number}" for number in range(2, 10))
    write_recording(replace(run, markers=markers, marker_sources=(), channels=channels), day / "run.xdf")
    assert [marker.text for marker in exported(day)[0].markers] == texts

    def column(table, name):
        with next(day.parents[2].rglob(f"*_{table}.tsv")).open(encoding="utf-8-sig", newline="") as file:
            return [row[name] for row in csv.DictReader(file, delimiter="\t")]

    assert column("events", "trial_type") == [f"'{text}" if text[0] in "=@n" else text for text in texts]
    assert column("channels", "name")[0] == "'=2+2"


def test_two_sources_of_the_same_marker_are_kept_apart(day):
    write_with_a_keypad(day / "raw.fif")
    run, warnings = exported(day)
    assert [own.text for own in run.markers] == ["cues:1", "keypad:1", "2", "7"]
    assert "cues:1, keypad:1" in warnings[0]


def test_a_run_is_read_as_its_participants_model_read_it(day, model):
    write_with_a_keypad(day / "raw.fif")
    origin = Origin("cues", ("keypad",), channels=("C3", "Cz", "C4", "Pz"))
    save_model(replace(model, cues=replace(model.cues, origin=origin)), day / "model.bci")
    run, warnings = exported(day)
    assert (run.channels, [own.text for own in run.markers], warnings) == (origin.channels, ["1", "2"], [])


def test_a_bad_span_does_not_come_back_as_a_numbered_cue(day, unseen):
    run = replace(first_seconds(unseen, 8), markers=(Marker(250, "BAD_x", 2.0), Marker(1000, "1")), marker_sources=())
    write_recording(run, day / "raw.fif")
    assert exported(day)[0].markers == run.markers


def table(root, ending):
    with next(root.rglob(f"*{ending}.tsv")).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file, delimiter="\t"))


def test_every_channel_and_note_is_kept_and_whatever_is_left_out_is_listed(day):
    kinds = {"C3": "eeg", "VEOG": "eog", "Cz": "eeg", "C4": "eeg", "heart": "ecg", "Battery": "misc", "STI": "stim"}
    values = np.random.default_rng(0).normal(0, 15e-6, (7, 2500))
    values[5], values[6] = 87, np.arange(2500) % 500 == 100
    raw = mne.io.RawArray(values, mne.create_info(list(kinds), 250, list(kinds.values())), verbose="error")
    raw.info["bads"], raw.info["line_freq"] = ["Cz", "heart"], 60
    raw.save(day / "raw.fif", verbose="error")
    (day / "broken.edf").write_bytes(b"0" * 300)
    (day / "other.mat").write_bytes(b"0")
    study, root = Study(day.parents[1]), day.parents[2] / "bids"
    study.change("P-01", notes="left-handed\n=1")
    study.note_day(Place("P-01", day.name), "tired")

    run, warnings = exported(day)
    assert (run.channels, run.marker_counts()) == (("C3", "C4"), {"1": 5})
    assert sorted(warning.split()[0].split(":")[-1] for warning in warnings) == ["broken.edf", "other.mat"]
    assert all(warning in (root / "README").read_text() for warning in warnings)
    back = mne_bids.read_raw_bids(mne_bids.get_bids_path_from_fname(next(root.rglob("*.vhdr"))), verbose="error")
    assert dict(zip(back.ch_names, back.get_channel_types(), strict=True)) == kinds
    assert (back.info["bads"], back.info["line_freq"]) == (["Cz", "heart"], 60)
    np.testing.assert_allclose(back.get_data(list(kinds)), values, rtol=1e-5)
    assert json.loads(next(root.rglob("*_eeg.json")).read_text())["Manufacturer"] == "n/a"
    assert "source" in json.loads(next(root.rglob("*_scans.json")).read_text())
    assert [table(root, name)[0]["notes"] for name in ("participants", "sessions")] == ["left-handed =1", "tired"]


def test_a_tables_other_columns_are_kept_and_its_hum_gives_the_mains(day):
    times = np.arange(2500) / 250
    signals = np.random.default_rng(0).normal(0, 10, (2500, 3)) + 20 * np.sin(2 * np.pi * 50 * times)[:, None]
    np.savetxt(day / "run.csv", np.c_[times, signals], "%.3f", ",", header="time,C3,C4,HEOG", comments="")
    _, warnings = exported(day)
    back = mne_bids.read_raw_bids(
        mne_bids.get_bids_path_from_fname(next(day.parents[2].rglob("*.vhdr"))), verbose="error"
    )
    assert (back.get_channel_types(), back.info["line_freq"]) == (["eeg", "eeg", "eog"], 50)
    np.testing.assert_allclose(back.get_data().T * 1e6, signals, atol=1e-3)
    assert "without time" in warnings[0]


def read_by_mne_bids(day):
    [header] = day.parents[2].glob("bids/**/*.vhdr")
    return mne_bids.read_raw_bids(mne_bids.get_bids_path_from_fname(header), verbose="error"), header


def test_a_trigger_channel_the_table_and_the_marker_file_all_hold_the_labs_codes(day):
    values, codes = np.random.default_rng(0).normal(0, 15e-6, (3, 2500)), [769, 770, 33025]
    values[2] = 0
    values[2, [500, 1000, 1500]] = codes
    raw = mne.io.RawArray(values, mne.create_info(["C3", "C4", "STI"], 250, ["eeg", "eeg", "stim"]), verbose="error")
    raw.set_annotations(mne.Annotations([7, 8, 9], [0, 0, 0.5], ["n/a", "Response/R  3", "eyes, shut"]))
    raw.save(day / "raw.fif", verbose="error")
    assert exported(day)[0].markers == read_recording(day / "raw.fif").markers
    back, header = read_by_mne_bids(day)
    assert mne.find_events(back, verbose="error")[:, 2].tolist() == codes
    assert [row["value"] for row in table(header.parent, "events")] == [*map(str, codes), "n/a", "3", "n/a"]
    assert [text.replace(" ", "") for text in mne.read_annotations(header.with_suffix(".vmrk")).description] == [
        *(f"Stimulus/S{code}" for code in codes),
        "Comment/n/a",
        "Response/R3",
        "Comment/eyes,shut",
    ]


def as_mne_bids_shows(text):
    """It leaves a cell's quotes on, and takes a comma between two digits for a decimal one."""
    quoted = '"' + text.replace('"', '""') + '"' if '"' in text else text
    return re.sub(r"(\d+),(\d+)", r"\1.\2", quoted)


FORMATS = """
    bdf/test.bdf bdf/test_bdf_stim_channel.bdf brainvision/test.vhdr brainvision/test_old*.vhdr
    brainvision/test_units.vhdr brainvision/testv2.vhdr edf/duplicate*.edf edf/test_edf_stim_channel.edf
    edf/test_uneven_samp.edf eeglab/*.set gdf/*.gdf muse/*.csv openbci/*sampleData*.txt openbci/*GUI*.txt
    openvibe/*.ov openvibe/*.csv xdf/bciessentials*.xdf xdf/clock_resets.xdf xdf/minimal.xdf
    xdf/muse_p002.xdf
"""


@pytest.mark.parametrize("pattern", FORMATS.split())
def test_a_real_file_comes_back_through_mne_bids_as_it_went_in(day, real, pattern):
    [source] = real(f"formats/{pattern}")
    for file in (source, *parts_of(source).values()):
        shutil.copy(file, day)
    run = read_input(source, ReadOptions(with_others=True))
    ours, back = exported(day)[0], read_by_mne_bids(day)[0]
    np.testing.assert_allclose(back.get_data(run.channels).T * 1e6, run.samples, rtol=1e-6, atol=1e-6)
    assert back.info["sfreq"] == pytest.approx(run.sfreq)
    for line in (channel for channel in bids_channels(run)[0] if channel.kind == "stim"):
        np.testing.assert_array_equal(back.get_data([line.name])[0], line.values.astype(np.float32))
    sent = sorted((marker.sample, marker.text) for marker in run.markers if marker.text != "boundary")
    notes = [(round(note["onset"] * run.sfreq), note["description"]) for note in back.annotations]
    assert sorted(note for note in notes if note[1] != "boundary") == sorted(
        (sample, as_mne_bids_shows(text)) for sample, text in sent
    )
    assert sorted((marker.sample, marker.text) for marker in ours.markers if marker.text != "boundary") == sent
    assert (ours.channels, ours.gaps) == (run.channels, run.gaps)
