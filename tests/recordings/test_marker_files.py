"""Events from beside a recording: BIDS's sidecars, and tables that the user names."""

import mne
import numpy as np
import pytest

from bci_online import BciError, make_recording, read_recording, train
from bci_online.recordings.writing import write_recording
from bci_online.training.data.inputs import file_warnings

EEG = np.random.default_rng(0).normal(0, 15, (7500, 3)).round(2)
CHANNELS = ["C3", "Cz", "C4"]
ONSETS, CODES = [3, 10, 18, 25], ["1", "2", "2", "1"]
EXPECTED = [(250 * onset, code) for onset, code in zip(ONSETS, CODES, strict=True)]


def placed(recording):
    return [marker[:2] for marker in recording.markers]


def rows(spell):
    return "".join(f"{spell(onset, code)}\n" for onset, code in zip(ONSETS, CODES, strict=True))


@pytest.fixture
def read(tmp_path):
    values = np.c_[1.6e9 + np.arange(7500) / 250, EEG]
    np.savetxt(tmp_path / "run.csv", values, "%.3f", ",", header="timestamp,C3,Cz,C4", comments="")

    def read(text):
        (tmp_path / "run-events.txt").write_text(text)
        return read_recording(tmp_path / "run.csv", marker_file="{stem}-events.txt")

    return read


TABLES = {
    "stamps": ("timestamp,event\n" + rows(lambda t, code: f"{1.6e9 + t},{code}"), None),
    "stamps in ms": ("time,event\n" + rows(lambda t, code: f"{1.6e12 + 1000 * t},{code}"), None),
    "dates": (
        "time,event\n" + rows(lambda t, code: f"2020-09-13 12:{26 + (40 + t) // 60}:{(40 + t) % 60:02}.0,{code}"),
        None,
    ),
    "seconds": ("onset\tduration\ttrial_type\n" + rows(lambda t, code: f"{t}\t4\t{code}"), 4),
    "european": ("Label;Onset (s);Duration\n" + rows(lambda t, code: f"{code};{t},0;3,5"), 3.5),
    "ms": ("trial,onset_ms,end_ms,class\n" + rows(lambda t, code: f"{t},{1000 * t},{1000 * t + 4000},{code}"), 4),
    "mixed units": ("onset_ms,end_s,label\n" + rows(lambda t, code: f"{1000 * t},{t + 4},{code}"), 4),
    "phases": ("onset,iti_length,imagery_duration,label\n" + rows(lambda t, code: f"{t},1.5,4,{code}"), 4),
    "samples": ("sample,code\n" + rows(lambda t, code: f"{250 * t},{code}"), None),
    "bare seconds": (rows(lambda t, code: f"{t} {code}"), None),
    "bare ms": (rows(lambda t, code: f"{1000 * t},{code}"), None),
    "bare samples": (rows(lambda t, code: f"{250 * t},1000,{code}"), 4),
    "code first": (rows(lambda t, code: f"{code},{t}"), None),
}


@pytest.mark.parametrize("kind", TABLES)
def test_tables_of_events(read, kind):
    text, duration_s = TABLES[kind]
    recording = read(text)
    assert recording.markers == tuple((*cue, duration_s) for cue in EXPECTED)
    assert "bare" not in kind or any("are taken as" in warning for warning in recording.warnings)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,event\n5e7,left\n6e7,left\n", "do not fit"),
        ("event\nleft\n", "column of times"),
        ("onset,label\n", "no events"),
    ],
)
def test_unusable_tables_name_the_cause(read, text, message):
    with pytest.raises(BciError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("header", "spell", "told"),
    [
        ("fixation_onset,cue_onset", lambda t: f"{t - 2},{t}", "'cue_onset' of run-events.txt is taken as the time"),
        ("trial.started,cue.started", lambda t: f"{t - 2},{t}", "'cue.started' of run-events.txt is taken as the time"),
        ("rest_onset,time", lambda t: f"{t - 2},{t}", "'time' of run-events.txt is taken as the time"),
        ("cue_onset,cue_offset", lambda t: f"{t},{t + 1}", "'cue_offset' of run-events.txt is not used"),
        ("sample,duration", lambda t: f"{250 * t},3", "lasting 0.012 s"),
        ("onset_s,duration", lambda t: f"{t},3000", "duration_ms"),
    ],
)
def test_a_choice_among_times_and_lengths_is_stated(read, header, spell, told):
    recording = read(f"{header},label\n" + rows(lambda t, code: f"{spell(t)},{code}"))
    assert placed(recording) == EXPECTED
    assert told in " ".join(recording.warnings)


@pytest.mark.parametrize(("heading", "value"), [("duration_s", 3), ("duration_ms", 3000), ("duration_samples", 750)])
def test_the_advised_headings_settle_the_time_and_the_duration(read, heading, value):
    recording = read(f"cue_onset,onset,{heading},label\n" + rows(lambda t, code: f"{t - 1},{t},{value},{code}"))
    assert recording.markers == tuple((*cue, 3) for cue in EXPECTED)


def test_samples_or_milliseconds_must_be_said_when_both_fit(tmp_path):
    write_recording(make_recording(EEG, 800, CHANNELS), path := tmp_path / "run.fif")
    (events := tmp_path / "events.csv").write_text("time,label\n800,a\n7000,b\n")
    with pytest.raises(BciError, match="onset_ms or sample"):
        read_recording(path, marker_file=events)
    events.write_text("sample,label\n800,a\n7000,b\n")
    assert placed(read_recording(path, marker_file=events)) == [(800, "a"), (7000, "b")]
    with pytest.raises(BciError, match="no marker file"):
        read_recording(path, marker_file="other.csv")


@pytest.mark.parametrize("name", ["a-eve.fif", "a.eve", "a-annot.fif", "a.txt", "a.csv"])
@pytest.mark.parametrize("date", [None, 1.6e9])
def test_files_from_mne(tmp_path, name, date):
    raw = mne.io.RawArray(
        EEG.T * 1e-6, mne.create_info(CHANNELS, 250, "eeg"), 0 if date is None else 500, verbose="error"
    )
    raw.set_meas_date(date).save(path := tmp_path / "run_raw.fif", verbose="error")
    raw.set_annotations(mne.Annotations(ONSETS, 0, CODES))
    if "eve" in name:
        mne.write_events(tmp_path / name, mne.events_from_annotations(raw, verbose="error")[0], verbose="error")
    else:
        raw.annotations.save(tmp_path / name, verbose="error")
    assert placed(read_recording(path, marker_file=name)) == EXPECTED


@pytest.mark.parametrize("names", [CODES, ["left", "right", "right", "left"]])
def test_a_sidecar_replaces_what_it_repeats(tmp_path, names):
    own = [*zip(ONSETS, CODES, strict=True), (7, "blink"), (10, "BAD_move", 2)]
    write_recording(make_recording(EEG, 250, CHANNELS, own), path := tmp_path / "sub-1_task-mi_eeg.edf")
    events = "".join(f"{onset + 0.004}\t{name}\n" for onset, name in zip(ONSETS, names, strict=True))
    (sidecar := tmp_path / "sub-1_task-mi_events.tsv").write_text("onset\ttrial_type\n" + events)
    assert sorted(marker.text for marker in read_recording(path).markers) == sorted([*names, "blink", "BAD_move"])
    assert len(read_recording(path, markers="annotations").markers) == 6
    assert sorted(m.text for m in read_recording(path, markers=sidecar.name).markers) == sorted([*names, "BAD_move"])


def test_sidecars_are_inherited(tmp_path):
    path = tmp_path / "sub-1/ses-1/eeg/sub-1_ses-1_task-mi_run-1_eeg.edf"
    write_recording(make_recording(EEG, 250, CHANNELS), path)
    (tmp_path / "task-mi_channels.tsv").write_text("name\ttype\nCz\tEOG\n")
    for name, text in (("task-mi", "far"), ("sub-1/sub-1_task-mi", "near"), ("sub-1/ses-1/sub-1_task-rest", "other")):
        (tmp_path / f"{name}_events.tsv").write_text(f"onset\ttrial_type\n1\t{text}\n")
    recording = read_recording(path)
    assert (recording.channels, placed(recording)) == (("C3", "C4"), [(250, "near")])


def test_a_table_beside_the_run_comes_before_one_here_and_sharing_one_is_told(tmp_path, monkeypatch):
    for folder, text in (("a", "1,left"), ("b", "2,right")):
        write_recording(make_recording(EEG, 250, CHANNELS), tmp_path / folder / "run.edf")
        (tmp_path / folder / "events.csv").write_text(f"onset_s,label\n{text}\n")
    monkeypatch.chdir(tmp_path / "a")
    runs = [read_recording(path, marker_file="events.csv") for path in ("run.edf", "../b/run.edf")]
    assert [placed(own) for own in runs] == [[(250, "left")], [(500, "right")]]
    assert "beside the recording" in " ".join(runs[1].warnings)
    assert "same markers" not in " ".join(file_warnings(runs))
    runs[1] = read_recording("../b/run.edf", marker_file=tmp_path / "a/events.csv")
    assert "get the same markers from events.csv" in " ".join(file_warnings(runs))


def test_a_sidecar_s_values_are_offered_where_its_trial_type_says_too_little(tmp_path):
    write_recording(make_recording(EEG, 250, CHANNELS), path := tmp_path / "sub-1_task-mi_eeg.edf")
    table = "onset\ttrial_type\tvalue\n" + rows(lambda t, code: f"{t}\tstimulus\t{code}")
    (tmp_path / "sub-1_task-mi_events.tsv").write_text(table)
    assert {marker.text for marker in read_recording(path).markers} == {"stimulus"}
    with pytest.raises(BciError, match="Give --markers value"):
        train(path, classes={"left": "1", "right": "2"})
    assert placed(read_recording(path, markers="value")) == EXPECTED
