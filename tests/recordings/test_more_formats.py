"""BCI2000, Neuroelectrics, EGI and other formats, MNE's objects, arrays, and what `inspect` makes of them."""

import shutil
from datetime import UTC, datetime

import mne
import numpy as np
import pytest

from bci_online import BciError, evaluate, make_recording, read_recording, train
from bci_online.cohorts.cohorts import folder_subjects
from bci_online.recordings.inspection import describe, inspect_recording
from bci_online.service.folders import Folder
from tests.support import QUICK_CUED, link

EEG = np.random.default_rng(0).normal(0, 15, (2500, 3)).round(1)
CHANNELS = ("C3", "Cz", "C4")


def write_bci2000(path, kind="int16"):
    target, feedback = np.zeros((2, 2500), dtype=int)
    target[250:1000], target[1500:2000], feedback[500:1000] = 2, 200, 1
    states = np.c_[1 | target << 1 | feedback << 9, np.arange(2500)].astype("<u2")
    lines = [
        "[ State Vector Definition ] ",
        *("Running 1 1 0 0", "TargetCode 8 0 0 1", "Feedback 1 0 1 1", "SourceTime 16 0 2 0"),
        "[ Parameter Definition ] ",
        "Source:Signal%20Properties int SamplingRate= 250Hz 256Hz 0 % // the rate",
        "Source list ChannelNames= 3 C3 Cz C4 // names",
        "Source floatlist SourceChGain= 3 0.1 0.1muV 0.0001mV 1 % % // gains",
        "Source floatlist SourceChOffset= { a b c } 5 5 5 0 % % // offsets",
        "\r\n",
    ]
    first = f"BCI2000V= 1.1 HeaderLen= {{:6}} SourceCh= 3 StatevectorLen= 4 DataFormat= {kind}\r\n"
    rest = "\r\n".join(lines)
    header = first.format(len(first.format(0) + rest)) + rest
    counts = (EEG * 10 + 5).round().astype(kind)
    path.write_bytes(header.encode() + np.c_[counts.view("u1"), states.view("u1")].tobytes())


@pytest.mark.parametrize("kind", ["int16", "int32", "float32"])
def test_bci2000(tmp_path, kind):
    write_bci2000(path := tmp_path / "S001R01.dat", kind)
    recording = read_recording(path)
    assert (recording.sfreq, recording.channels) == (250, CHANNELS)
    np.testing.assert_allclose(recording.samples, EEG, atol=1e-3)
    assert recording.markers == ((250, "2", 3), (500, "Feedback:1", None), (1000, "Feedback:0", None), (1500, "200", 2))
    assert read_recording(path, markers="feedback").markers == ((500, "1", 2),)


@pytest.mark.parametrize("has_info", [True, False])
def test_neuroelectrics(tmp_path, has_info):
    eeg = np.tile(EEG, 3)[:, :8]
    values = np.c_[eeg * 1000, EEG, (np.arange(2500) == 700) * 3, 1.6e12 + 2 * np.arange(2500)]
    np.savetxt(path := tmp_path / "run.easy", values, "%.0f", "\t")
    names = ["P7", "P4", "Cz", "Pz", "P3", "P8", "O1", "O2"]
    if has_info:
        montage = "".join(f"\tChannel {index + 1}: {name}\n" for index, name in enumerate(names))
        info = f"Number of EEG channels: 8\nEEG sampling rate: 500 Samples/second\nEEG montage:\n{montage}"
        path.with_suffix(".info").write_text(f"Step name: Sesión 1\n{info}", "cp1252")
    recording = read_recording(path, channels=None if has_info else names)
    assert (recording.sfreq, list(recording.channels), recording.markers) == (500, names, ((700, "3", None),))
    np.testing.assert_allclose(recording.samples, eeg, atol=1e-3)


def test_persyst_by_either_of_its_files(tmp_path):
    (EEG * 10).round().astype("<i2").tofile(tmp_path / "run.dat")
    (tmp_path / "run.lay").write_text(
        "[FileInfo]\nFile=run.dat\nFileType=Interleaved\nSamplingRate=250\nHeaderLength=0\nCalibration=0.1\n"
        "WaveformCount=3\nDataType=0\n[ChannelMap]\nC3=1\nCz=2\nC4=3\n[Patient]\nSex=\nHand=\nBirthDate=01/01/90\n"
        "TestDate=01/01/2020\nTestTime=10:00:00\n[Comments]\n2.0,0.0,0,100,left\n"
    )
    for name in ("run.lay", "run.dat"):
        recording = read_recording(tmp_path / name)
        assert (recording.channels, recording.markers) == (CHANNELS, ((500, "left", None),))
        np.testing.assert_allclose(recording.samples, EEG, atol=1e-3)


@pytest.mark.filterwarnings("ignore")
def test_an_egi_folder_and_its_zip(tmp_path):
    from mffpy.bin_writer import BinWriter
    from mffpy.writer import Writer

    eeg, start = np.tile(EEG, 11), datetime(2020, 1, 1, tzinfo=UTC)
    writer, samples = Writer(str(path := tmp_path / "run.mff")), BinWriter(sampling_rate=250, data_type="EEG")
    samples.add_block(eeg.T.astype(np.float32))
    writer.addxml("fileInfo", recordTime=start)
    writer.add_coordinates_and_sensor_layout("HydroCel GSN 32 1.0")
    cue = {"beginTime": start.replace(second=2), "duration": 1000, "code": "left"}
    writer.addxml("eventTrack", name="cues", trackType="STIM", events=[cue])
    writer.addbin(samples)
    writer.write()
    for own in (path, shutil.make_archive(str(path), "zip", tmp_path, "run.mff")):
        recording = read_recording(own)
        assert [marker[:2] for marker in recording.markers] == [(500, "left")]
        np.testing.assert_allclose(recording.samples[:, :32], eeg[:, :32], atol=1e-3)


@pytest.mark.parametrize(
    "ending", ["dat", "easy", "cnt", "cdt", "nedf", "lay", "raw", "data", "mff.zip", "mat", "info"]
)
@pytest.mark.parametrize("data", [b"BCI2000V= 1.1 HeaderLen= x", bytes(range(256))], ids=["header", "junk"])
@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")
def test_unreadable_files_are_named(tmp_path, ending, data):
    (path := tmp_path / f"a.{ending}").write_bytes(data)
    with pytest.raises(BciError, match=path.name):
        read_recording(path)


def as_raw(run):
    raw = mne.io.RawArray(run.samples.T * 1e-6, mne.create_info(list(run.channels), run.sfreq, "eeg"), verbose="error")
    onsets = [marker.sample / run.sfreq for marker in run.markers]
    return raw.set_annotations(mne.Annotations(onsets, 0, [marker.text for marker in run.markers]))


def test_objects_from_mne_train_and_evaluate(runs, unseen):
    raw = as_raw(runs[0])
    before = raw.get_data().copy()
    assert evaluate(train(raw, recipe=QUICK_CUED), as_raw(unseen)).accuracy >= 0.9
    np.testing.assert_array_equal(raw.get_data(), before)
    events, codes = mne.events_from_annotations(raw, verbose="error")
    epochs = mne.Epochs(raw, events, codes, -0.5, 4, baseline=None, verbose="error")
    assert read_recording(epochs).marker_counts() == runs[0].marker_counts()


def test_arrays_are_cleaned_as_files_are():
    trigger = (np.arange(2500) == 1000) * 7
    recording = make_recording(np.c_[EEG * 1e-6, trigger].T, 250, ["EEG C3", "cz", "C4", "STI"], [(2, "left", 3)])
    assert (recording.channels, recording.markers) == (CHANNELS, ((500, "left", 3), (1000, "7", None)))
    np.testing.assert_allclose(recording.samples, EEG, atol=1e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((EEG, 250, ["C3"]), "shape"),
        ((EEG, 0, CHANNELS), "sfreq"),
        ((EEG, 250, CHANNELS, [(500, "left")]), "in seconds"),
        ((EEG, 250, CHANNELS, ["go"]), "onset_s"),
    ],
)
def test_mistakes_with_arrays(arguments, message):
    with pytest.raises(BciError, match=message):
        make_recording(*arguments)


def test_inspection_shows_sources_timeline_and_health():
    samples = np.c_[EEG, 9 * EEG[:, 0], np.zeros(2500)]
    samples[:250, 1] = np.nan
    found = inspect_recording(make_recording(samples, 250, [*CHANNELS, "Pz", "Fz"], [(5, "left", 2.5)]))
    assert [channel.state for channel in found.channel_health] == ["ok", "ok", "ok", "noisy", "flat"]
    assert found.channel_health[1].missing_share == 0.1
    assert found.timeline[0] == "left  " + "." * 28 + "|" + "=" * 13 + "." * 14
    assert "markers (used): 1 markers: left" in describe(found)


def test_a_cohort_holds_only_recordings(tmp_path):
    wanted = ["sub-1/eeg/sub-1_task-mi_eeg.edf", "sub-2/a.mff", "sub-2/b.vhdr"]
    others = [".git/annex/x.edf", "sub-1/eeg/._x.edf", "sub-1/eeg/sub-1_task-mi_beh.tsv", "sub-1/beh/log.csv"]
    others += ["sub-2/a.mff/log.txt", "sub-2/b.dat", "sub-2/b_events.csv", "task-mi_events.tsv", "LICENSE.txt"]
    for name in (*others, *wanted):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    found = [path for subject in folder_subjects(tmp_path) for paths in subject.days.values() for path in paths]
    assert found == [tmp_path.resolve() / name for name in wanted]


def test_the_service_s_folder_shows_any_plain_name_and_nothing_outside(tmp_path):
    (home := tmp_path / "recordings").mkdir()
    shown = {"run [2].edf", "Jose\u0301's #1.edf", "(a).edf"}
    for path in (*(home / name for name in (*shown, "._a.edf")), tmp_path / "secret.edf"):
        path.touch()
    for name in ("good.mff", "leaky.mff"):
        (home / name).mkdir()
    link(home / "leaky.mff/signal1.bin", tmp_path / "secret.edf")
    folder = Folder(home, "recording", [".edf", ".mff"])
    assert {path.name for path in folder.files()} == {*shown, "good.mff"}
    assert folder.existing("Jos\u00e9's #1.edf").is_file()
    for name in ("../secret.edf", "..", "a\\b", "C:a", "a\n", "a\0", "-a", "\ud800"):
        with pytest.raises(BciError):
            folder.new(name)
