"""Files that imitate labs' habits, each with its right result."""

from collections import Counter

import pytest

from bci_online import BciError, evaluate, read_recording, train
from bci_online.cli.inspect import inspect
from bci_online.recordings.inspection import inspect_recording
from bci_online.training.data.preview import preview_trials
from bci_online.training.settings.protocol import Protocol, parse_classes

CODES, GRAZ, WORDS = "left=1,right=2", "left=769,right=770", "left=left,right=right"
# The options, the classes, the rate, duration and channels, each class's trials, their length, and part of a warning.
ROWS = {
    "trigger-lines-settle/run.bdf": ({}, f"{CODES},feet=3", (128, 93, 3), (6, 6, 6), None, "6 codes of Status"),
    "gdf-trial-start-lasts/run.gdf": ({}, GRAZ, (125, 111, 3), (6, 6), 3.5, "lasts 3.5 s"),
    "gdf-rejected-trials/run.gdf": (
        {},
        GRAZ,
        (125, 131, 3),
        (7, 5),
        None,
        "4 trials overlap spans that are marked as bad, and are left out (at 10, 34, 74, 98 s)",
    ),
    "csv-openvibe-joined/run.csv": ({}, GRAZ, (100, 69, 3), (6, 6), None, "at 23 s, 46 s"),
    "csv-counter-as-time/run.csv": ({"sfreq": 256}, CODES, (256, 42, 3), (5, 5), None, ""),
    "csv-channels-in-rows/run.csv": ({"sfreq": 125}, CODES, (125, 56, 3), (6, 6), None, "Each row"),
    "cnt-bytes-after-signal/run.cnt": ({}, CODES, (125, 47, 3), (5, 5), None, ""),
    "xdf-most-channels-railed/run2.xdf": ({}, WORDS, (125, 56, 8), (6, 6), None, "are in microvolts"),
    "trigger-line-per-class/run_raw.fif": ({}, "left=STI001:5,right=STI002:5", (128, 63, 3), (6, 6), None, "STI001:5"),
    "xdf-one-hot-markers/run.xdf": ({}, WORDS, (125, 56, 3), (6, 6), 3.5, ""),
    "xdf-markers-typed-eeg/run.xdf": (
        {"stream": "obci_eeg1", "markers": "obci_eeg2"},
        CODES,
        (125, 56, 3),
        (6, 6),
        None,
        "",
    ),
    "xdf-markers-typed-eeg/*.xdf": ({}, CODES, (125, 56, 3), (6, 6), None, "'obci_eeg2' is of type 'EEG'"),
    "bdf-events-in-second-bdf/data.bdf": ({"marker_file": "evt.bdf"}, CODES, (128, 63, 3), (6, 6), None, ""),
    "bdf-events-in-second-bdf/d*.bdf": ({}, CODES, (128, 63, 3), (6, 6), None, "evt.bdf"),
    "csv-brainflow/run.csv": ({}, CODES, (250, 9.6, 8), (2, 2), None, "columns 2-9"),
    "csv-brainflow/pandas.csv": ({}, CODES, (250, 9.2, 8), (2, 2), None, "columns 3-10"),
    "emotiv-interval-markers/run.edf": (
        {"marker_file": "{stem}_intervalMarker.csv"},
        WORDS,
        (128, 63, 4),
        (6, 6),
        3.5,
        "'latency'",
    ),
    "emotiv-interval-markers/*.edf": (
        {"marker_file": "{stem}_intervalMarker.csv"},
        CODES,
        (128, 63, 4),
        (6, 6),
        3.5,
        "",
    ),
    "csv-marker-column-starts-late/run.csv": ({}, CODES, (128, 43, 4), (4, 4), None, "column 6"),
    "vhdr-renamed/run.vhdr": ({}, CODES, (125, 63, 3), (6, 6), None, "names rec0007.eeg"),
    "labels-without-times/run.edf": (
        {"marker_file": "labels.txt", "label_cue": "783"},
        CODES,
        (125, 93, 3),
        (6, 6),
        None,
        "",
    ),
    "csv-brainflow-bursts/run.csv": ({}, CODES, (250, 11.5, 8), (2, 2), None, ""),
    "csv-brainflow-bursts-near-rate/run.csv": ({}, CODES, (250, 11.8, 8), (1, 2), None, ""),
    "csv-brainflow-doubled-rows/run.csv": ({}, CODES, (250, 6, 8), (1, 1), None, "1500 rows repeat"),
    "bdf-named-edf/run.edf": ({}, CODES, (250, 52, 3), (5, 5), None, "is a .bdf file"),
    "txt-eeglab-export/run.txt": ({"marker_file": "events.txt"}, CODES, (500, 26, 2), (3, 3), None, "counting from 1"),
    "vhdr-ascii-vectorized/run.vhdr": ({}, CODES, (250, 52, 3), (5, 5), None, ""),
    "csv-block-counter/EEG.csv": ({}, CODES, (256, 34, 3), (4, 4), None, "Not used as EEG: sequence"),
    "../formats/openvibe/S03_FILT_S1R0.ov": ({}, "a=770,b=772", (125, 127.232, 15), (5, 5), 4, ""),
}


@pytest.mark.parametrize("file", ROWS)
def test_the_trials_of_each_kind(real, file):
    options, classes, shape, counts, lasting_s, warning = ROWS[file]
    recording = read_recording(real(f"field/{file}")[0], **options)
    warnings = list(recording.warnings)
    preview = preview_trials(recording, Protocol().changed(classes=parse_classes(classes)), warnings)
    assert (recording.sfreq, recording.duration_s, len(recording.channels)) == shape
    assert tuple(preview.trials.values()) == counts
    assert not lasting_s or all(abs(span.end_s - span.start_s - lasting_s) < 0.01 for span in preview.trial_spans)
    assert warning in " ".join(warnings)
    assert not any("stamps show" in text or "unusual" in text or "not used." in text for text in warnings)


@pytest.mark.parametrize(
    ("file", "onsets_s", "texts"),
    [
        ("csv-openvibe-joined/run.csv", [2, 7, 12, 17, 25, 30, 35, 40, 48, 53, 58, 63], ["769", "770", "770", "769"]),
        ("csv-brainflow/run.csv", [2, 4, 6, 8], list("1122")),
        ("csv-brainflow/pandas.csv", [2, 4, 6, 8], list("2211")),
        ("xdf-one-hot-markers/run.xdf", [2], ["right"] * 3),
    ],
)
def test_the_places_of_markers(real, file, onsets_s, texts):
    recording = read_recording(real(f"field/{file}")[0])
    assert [marker.sample / recording.sfreq for marker in recording.markers][: len(onsets_s)] == onsets_s
    assert [marker.text for marker in recording.markers][: len(texts)] == texts


@pytest.mark.parametrize(
    ("file", "shape", "warning"),
    [
        ("csv-counter-as-time/run.csv", (10752, 3), "may be a counter"),
        ("csv-emotiv-text-markers/run.csv", (2816, 3), "4 markers (at 2, 7, 12, 17 s) have a MarkerIndex"),
        ("txt-openbci-sd-card/OBCI_01.TXT", (3250, 8), "SD-card"),
        ("txt-openbci-decimal-commas/OpenBCI-RAW.txt", (3000, 8), "no electrode names"),
        ("csv-events-beside/eeg.csv", (8960, 4), "events.csv"),
        ("xdf-two-marker-streams/run.xdf", (14592, 4), "40 markers (2, 1) are merged"),
    ],
)
def test_doubts_are_told(real, file, shape, warning):
    recording = read_recording(real(f"field/{file}")[0])
    assert recording.samples.shape == shape
    assert warning in " ".join(recording.warnings)


def test_openvibes_own_file(real, tmp_path):
    [path] = real("formats/openvibe/*.ov")
    recording = read_recording(path)
    assert (recording.channels[:3], len(recording.markers), recording.gaps) == (("Pz", "Cz", "T6"), 72, ())
    first_s = {marker.text: marker.sample / 125 for marker in reversed(recording.markers)}
    assert (first_s["770"], first_s["800"]) == pytest.approx((23.09, 27.09), abs=0.01)
    (tmp_path / "cut.ov").write_bytes(path.read_bytes()[:500_000])
    cut = read_recording(tmp_path / "cut.ov")
    assert (cut.samples == recording.samples[: len(cut.samples)]).all()
    assert "cut short" in cut.warnings[0]
    for size in (30, 100, 800):
        (tmp_path / "cut.ov").write_bytes(path.read_bytes()[:size])
        with pytest.raises(BciError):
            read_recording(tmp_path / "cut.ov")


def test_railed_channels_are_flat_and_the_rest_decode(real):
    [path] = real("field/xdf-most-channels-railed/run1.xdf")
    found = inspect_recording(read_recording(path))
    assert 6 < found.amplitude_uv < 10
    assert [channel.state for channel in found.channel_health] == ["ok"] * 3 + ["flat"] * 5
    model = train(path, decoder="csp", mode="cued")
    assert (len(model.channels), model.summary.estimate.accuracy) == (3, 1)


def test_a_file_for_each_trial(real):
    files = real("field/csv-file-per-trial/*.csv")
    model = train(files, "left=left*,right=right*", protocol=Protocol(markers="path"), decoder="csp", mode="cued")
    assert sum((Counter(source.trials) for source in model.summary.sources), Counter()) == {"left": 8, "right": 8}
    assert model.summary.estimate.accuracy == 1
    assert "as in training" in " ".join(evaluate(model, files[0]).warnings)


def test_the_label_cue_is_an_option(real, capsys):
    [path] = real("field/labels-without-times/run.edf")
    inspect(path, marker_file="labels.txt", label_cue="783")
    assert "labels.txt (used): 12" in capsys.readouterr().out
