import struct
from dataclasses import replace

import mne
import numpy as np
import pytest
import pyxdf
from eeglabio.raw import export_set

from bci_online import BciError, evaluate, read_recording, train
from bci_online.intake.channels import Column
from bci_online.intake.description import Description, eeg_description, text_description
from bci_online.recordings.session.xdf_writer import XdfWriter
from bci_online.recordings.writing import write_recording
from tests.support import LEAN, QUICK, first_seconds


@pytest.fixture(scope="module")
def short(unseen):
    return first_seconds(unseen, 30)


def as_raw(recording, volts_per_uv=1e-6):
    info = mne.create_info(list(recording.channels), recording.sfreq, "eeg")
    raw = mne.io.RawArray(recording.samples.T.astype(float) * volts_per_uv, info, verbose="error")
    return raw.set_annotations(
        mne.Annotations([m.sample / recording.sfreq for m in recording.markers], 0, [m.text for m in recording.markers])
    )


def assert_same(read, original):
    assert (read.sfreq, read.channels) == (original.sfreq, original.channels)
    np.testing.assert_allclose(read.samples, original.samples, atol=0.1)
    assert [marker.sample for marker in read.markers] == [marker.sample for marker in original.markers]


@pytest.mark.parametrize("ending", ["xdf", "fif", "edf"])
def test_own_files_round_trip_and_are_never_overwritten(short, tmp_path, ending):
    write_recording(short, path := tmp_path / f"run.{ending}")
    assert_same(read_recording(path), short)
    with pytest.raises(BciError, match="never overwritten"):
        write_recording(short, path)


@pytest.mark.parametrize("ending", ["vhdr", "set", "bdf"])
def test_exported_files(short, tmp_path, ending):
    as_raw(short).export(path := tmp_path / f"run.{ending}", verbose="error")
    assert_same(read_recording(path), short)


def test_eeglab_saved_as_matlab_7_3(short, tmp_path):
    notes = [
        [m.text for m in short.markers],
        np.array([m.sample / 250 for m in short.markers]),
        np.zeros(len(short.markers)),
    ]
    path = tmp_path / "run.set"
    export_set(str(path), short.samples.T * 1e-6, 250, list(short.channels), annotations=notes, fmt="v7.3")
    assert path.read_bytes().startswith(b"MATLAB 7.3")
    assert_same(read_recording(path), short)


def test_gdf_with_no_unit_and_names_in_capitals(short, tmp_path):
    count, cues = len(short.channels), [marker.sample + 1 for marker in short.markers]
    header = struct.pack(
        "<8s160s16sq44xqIII", b"GDF 1.25", b"X X", b"2020010112000000", 256 * (count + 1), 30, 1, 1, count
    )
    header += b"".join(name.upper().encode().ljust(16) for name in short.channels) + b" " * 88 * count
    for form, value in (
        ("d", -1e3),
        ("d", 1e3),
        ("q", -1000),
        ("q", 1000),
        ("80s", b""),
        ("i", 250),
        ("i", 16),
        ("32s", b""),
    ):
        header += struct.pack(f"<{form}", value) * count
    records = short.samples.reshape(30, 250, count).swapaxes(1, 2).astype("<f4").tobytes()
    events = struct.pack(f"<BHxI{len(cues)}I{len(cues)}H", 1, 250, len(cues), *cues, *[769] * len(cues))
    (path := tmp_path / "run.gdf").write_bytes(header + records + events)
    read = read_recording(path)
    assert_same(read, short)
    assert read.marker_counts() == {"769": len(cues)}


@pytest.mark.parametrize("volts_per_uv", [1, 1e-3, 1e-9, 1e-12])
def test_a_wrong_unit_is_caught_by_amplitude(short, tmp_path, volts_per_uv):
    as_raw(short, volts_per_uv).save(path := tmp_path / "raw.fif", verbose="error")
    read = read_recording(path)
    assert_same(read, short)
    assert "stated unit" in read.warnings[0]


def test_fif_with_events_only_in_a_stim_channel(short, tmp_path):
    codes = np.zeros((1, 7500))
    codes[0, 3000:3020], codes[0, 5000:5020] = 1, 2
    stim = mne.io.RawArray(codes, mne.create_info(["STI 014"], 250, "stim"), verbose="error")
    as_raw(replace(short, markers=())).add_channels([stim], True).crop(2).save(tmp_path / "raw.fif", verbose="error")
    assert [marker[:2] for marker in read_recording(tmp_path / "raw.fif").markers] == [(2500, "1"), (4500, "2")]


def test_annotations_of_a_cropped_fif(short, tmp_path):
    as_raw(short).crop(2).save(tmp_path / "raw.fif", verbose="error")
    assert read_recording(tmp_path / "raw.fif").markers[0].sample == short.markers[0].sample - 500


@pytest.mark.parametrize("name", ["run-epo.fif", "run.set"])
def test_epoched_files_train(runs, unseen, tmp_path, name):
    raw = as_raw(runs[0])
    events, codes = mne.events_from_annotations(raw, verbose="error")
    epochs = mne.Epochs(raw, events, codes, -0.5, 4, baseline=None, preload=True, verbose="error")
    epochs.set_annotations(None)
    (epochs.save if name.endswith("fif") else epochs.export)(tmp_path / name, verbose="error")
    read = read_recording(tmp_path / name)
    assert (len(read.gaps), read.markers[1].sample) == (23, 1126 + 125)
    model = train(read, recipe=QUICK.changed(**LEAN))
    assert evaluate(model, unseen).accuracy >= 0.9
    assert model.sliding.rule.threshold == 1  # epochs hold no pauses to learn rest from


def test_bids_sidecars(short, tmp_path):
    write_recording(replace(short, markers=()), path := tmp_path / "sub-1_task-mi_eeg.edf")
    (tmp_path / "sub-1_task-mi_events.tsv").write_text(
        "Onset\tduration\ttrial_type\tvalue\n1,5\t3\tleft\t1\n\n8\tn/a\tn/a\t2\n", "utf-16"
    )
    (tmp_path / "sub-1_task-mi_channels.tsv").write_text(
        "name\ttype\tstatus\nC3\tEEG\tbad\nFz\tEOG\tgood\nC4\tEEG\tgood\n"
    )
    read = read_recording(path)
    assert read.markers == ((375, "left", 3), (2000, "2", None))
    assert set(short.channels) - set(read.channels) == {"C3", "Fz"}


def test_openbci_through_labrecorder(short, tmp_path):
    """Unlabelled, offset and bursty, with two seconds lost. No cue may move."""
    kept, rng = np.r_[:3500, 4000:7500], np.random.default_rng(0)
    stamps = 5000 + (np.arange(7500) / 250 + rng.uniform(0, 0.03, 750).repeat(10))[kept]
    values = np.c_[short.samples + 300_000, np.full(7500, -187500)][kept]
    writer = XdfWriter(path := tmp_path / "run.xdf")
    writer.write_texts(
        writer.add_stream(text_description("MATLAB")), [5010.0, 5020.0], ["2.000000000000000", "1.000000000000000"]
    )
    writer.write_samples(
        writer.add_stream(Description("obci_eeg1", "EEG", 250, "float32", (Column(),) * 9)), stamps, values
    )
    writer.close()
    read = read_recording(path, channels=[*short.channels, "-"])
    assert (read.channels, read.gaps) == (short.channels, (3500,))
    assert [marker.text for marker in read.markers] == ["2", "1"]
    assert [marker.sample for marker in read.markers] == pytest.approx([2500, 4500], abs=6)


def test_xdf_with_two_amplifiers_or_two_clocks(short, tmp_path):
    writer = XdfWriter(path := tmp_path / "run.xdf")
    for name in "ab":
        writer.write_samples(
            writer.add_stream(eeg_description(name, 250, short.channels)), 1.7e9 + np.arange(7500) / 250, short.samples
        )
    writer.write_texts(writer.add_stream(text_description("cues")), [900.0], ["left"])
    writer.close()
    assert len(pyxdf.load_xdf(path)[0]) == 3
    with pytest.raises(BciError, match=r"several EEG streams.*--stream"):
        read_recording(path)
    assert "different clocks" in read_recording(path, stream="b").warnings[0]


@pytest.mark.parametrize("name", ["a.edf", "a.gdf", "a.xdf", "a.set", "a.fif", "a.vhdr", "a.eeg", "a.csv", "a.docx"])
@pytest.mark.parametrize("data", [b"", b"GDF 2.10" + bytes(600), bytes(range(256))], ids=["empty", "header", "junk"])
def test_unreadable_files_are_named(tmp_path, name, data):
    (path := tmp_path / name).write_bytes(data)
    with pytest.raises(BciError, match=name):
        read_recording(path)
