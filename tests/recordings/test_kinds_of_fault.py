"""Faults that labs' files have, in files of other sizes and shapes than the ones that they were seen in."""

import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from bci_online import BciError, make_recording, read_recording
from bci_online.intake.markers import Marker
from bci_online.intake.rates import estimate_clock
from bci_online.intake.trials import TrialRules, find_trials, usual_ends
from bci_online.training.data.trials import cut
from bci_online.training.settings.protocol import Protocol

NAMES = ["C3", "Cz", "C4"]
EEG = np.random.default_rng(0).normal(0, 10, (1000, 3)).round(2)


def line(*pulses):
    """A trigger line with each (sample, code) held for five samples."""
    values = np.zeros(len(EEG), dtype=int)
    for sample, code in pulses:
        values[sample : sample + 5] = code
    return values


def saved(folder, rows, name="run.csv"):
    (folder / name).write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    return folder / name


def placed(recording):
    return [marker[:2] for marker in recording.markers]


def told(recording):
    return " ".join(recording.warnings)


@settings(max_examples=15)
@given(st.lists(st.integers(60, 900), min_size=2, max_size=4), st.booleans())
def test_joined_openvibe_runs_of_any_lengths(tmp_path_factory, lengths, repeats_header):
    header, rows, expected = ["Time:100Hz", "Epoch", *NAMES, "Event Id", "Event Date", "Event Duration"], [], []
    for number, length in enumerate(lengths):
        expected.append((sum(lengths[:number]) + length - 20, str(769 + number)))
        rows += [header] * (repeats_header or not number)
        for row in range(length):
            event = (769 + number, row / 100 - 0.03, 0) if row == length - 17 else ("", "", "")
            rows.append([row / 100, 0, *EEG[row], *event])
    recording = read_recording(saved(tmp_path_factory.mktemp("joined"), rows))
    assert (placed(recording), list(recording.gaps)) == (expected, np.cumsum(lengths)[:-1].tolist())


@pytest.mark.parametrize(
    "top", [[], [["", *range(1000)]], [["", *(np.arange(1000) / 250)]]], ids=["", "pandas", "times"]
)
def test_rows_that_begin_with_their_channels_name(tmp_path, top):
    rows = [
        [name, *values] for name, values in zip([*NAMES, "marker"], [*EEG.T, line((100, 1), (600, 2))], strict=True)
    ]
    recording = read_recording(saved(tmp_path, top + rows), sfreq=250)
    assert (recording.channels, placed(recording)) == (tuple(NAMES), [(100, "1"), (600, "2")])
    np.testing.assert_allclose(recording.samples, EEG, atol=1e-4)


@pytest.mark.parametrize(("start", "heading"), [(12, []), (700, []), (12, ["Marker0"])])
def test_a_marker_column_that_starts_late(tmp_path, start, heading):
    codes = line((800, 1), (900, 2))
    rows = [[row / 250, *EEG[row], *[codes[row]] * (row >= start)] for row in range(1000)]
    assert placed(read_recording(saved(tmp_path, [["time", *NAMES, *heading], *rows]))) == [(800, "1"), (900, "2")]


def test_a_counter_shows_lost_samples_once_the_rate_is_given(tmp_path):
    rows = [[row + 100 * (row >= 600), *EEG[row]] for row in range(1000)]
    recording = read_recording(saved(tmp_path, [["time", *NAMES], *rows]), sfreq=500)
    assert recording.gaps == (600,)
    assert "stamps show" not in told(recording)
    assert "counter" not in told(read_recording(saved(tmp_path, [["time (ms)", *NAMES], *rows])))


def test_dsi_streamers_status_and_comments_are_no_eeg(tmp_path):
    header = ["Time", "LE", "C3", "C4", "Trigger", "Time_Offset", "ADC_Status", "ADC_Sequence", "Event", "Comments"]
    rows = [[row / 300, *EEG[row], 0, 0, 85, row % 256, 0, ""] for row in range(1000)]
    assert read_recording(saved(tmp_path, [header, *rows])).channels == ("LE", "C3", "C4")


def test_openbcis_buttons_are_markers(tmp_path):
    pins = ["Digital Channel 0 (D11)", "Digital Channel 1 (D12)", "Digital Channel 2 (D13)"]
    top = [
        ["%OpenBCI Raw EXG Data"],
        ["%Sample Rate = 250 Hz"],
        ["Sample Index", "EXG Channel 0", "EXG Channel 1", *pins],
    ]
    motion = np.arange(1000) % 10 == 0
    rows = zip(np.arange(1000) % 256, *EEG.T[:2], line((100, 1), (700, 1)), line((400, 1)), 1 * motion, strict=True)
    recording = read_recording(saved(tmp_path, [*top, *rows], "run.txt"))
    assert placed(recording) == [(100, f"{pins[0]}:1"), (400, f"{pins[1]}:1"), (700, f"{pins[0]}:1")]


def test_an_sd_cards_counts_are_signed_and_its_notes_skipped(tmp_path):
    counts = np.random.default_rng(0).integers(-900, 900, (300, 16))
    rows = [[f"{row % 256:02X}", *(f"{count % 2**24:06X}" for count in counts[row])] for row in range(300)]
    recording = read_recording(saved(tmp_path, [*rows, ["%STOP AT"], ["0001A2F3"]], "OBCI_02.TXT"))
    np.testing.assert_allclose(recording.samples, counts * 0.02235174, rtol=1e-5)


def test_a_status_with_its_high_byte_set_and_lines_that_settle(tmp_path):
    status = line((100, 1), (400, 3), (700, 2))
    status[[400, 405]] = 2, 1
    values = np.c_[EEG, status + 0x10FF00]
    table = saved(tmp_path, [[*NAMES, "Status"], *values])
    for recording in (make_recording(values, 250, [*NAMES, "Status"]), read_recording(table, sfreq=250)):
        assert placed(recording) == [(100, "1"), (401, "3"), (700, "2")]
        assert "2 codes" in told(recording)


def test_a_pulse_that_began_before_the_file_is_counted(tmp_path):
    values = np.c_[EEG, line((0, 1), (400, 2), (700, 1))]
    table = saved(tmp_path, [[*NAMES, "Trigger"], *values])
    for recording in (make_recording(values, 250, [*NAMES, "Trigger"]), read_recording(table, sfreq=250)):
        assert (len(recording.markers), "1 marker is left out" in told(recording)) == (2, True)


def test_a_class_may_name_its_line_whether_or_not_codes_clash():
    values = np.c_[EEG, line((100, 1), (700, 5)), line((400, 5))]
    recording = make_recording(values, 250, [*NAMES, "STI 001", "STI 002"])
    for left, labels in (("STI001:1", [0, 1]), ("1", [0, 1]), ("sti001:5", [1, 0])):
        cues = Protocol().changed(classes={"left": left, "right": "STI002:5"}).cues()
        assert [trial.label for trial in cut(recording, cues).trials] == labels


@given(st.lists(st.tuples(st.integers(0, 300), st.integers(200, 500), st.integers(0, 300)), min_size=1, max_size=6))
def test_a_lasting_trial_start_ends_its_own_trial(timings):
    markers, expected, now = [], [], 0
    for wait, imagery, pause in timings:
        markers += [Marker(now, "768", (wait + imagery) / 100), Marker(now + wait, "769", 1.25)]
        expected.append((now + wait, now + wait + imagery))
        now += wait + imagery + pause
    rules = TrialRules((("769",), ("770",)))
    ending = TrialRules(rules.classes, end=usual_ends(rules, [(markers, 100)]))
    assert [trial[:2] for trial in find_trials(ending, markers, 100)] == expected


def test_an_instant_rejection_lasts_its_trial_but_only_among_gdfs_codes():
    cues = Protocol().changed(classes={"left": "769", "right": "770"}, imagery_s=1).cues()
    markers = [(0, 1023), (0.5, 769), (2.5, 770)]
    assert len(cut(make_recording(EEG, 250, NAMES, markers), cues).trials) == 2
    [trial] = cut(make_recording(EEG, 250, NAMES, [(0, 768), (2, 768), *markers]), cues).trials
    assert trial.label == 1


def test_a_rate_with_many_uneven_losses_is_found_or_doubted():
    rng = np.random.default_rng(0)
    steps = np.where(rng.random(8000) < 0.02, rng.integers(2, 9, 8000), 1)
    assert estimate_clock(np.cumsum(steps) / 250 + rng.normal(0, 0.001, 8000)).sfreq == 250
    assert "230.7 Hz is an unusual rate" in told(make_recording(EEG, 230.7, NAMES))
    assert not any("unusual" in told(make_recording(EEG, rate, NAMES)) for rate in (160, 300, 512, 1200, 5000))


@pytest.mark.parametrize(
    "text",
    [
        "left\nright\nleft\n",
        "Label\nleft\nright\nleft",
        "left,right,left",
        "left \r\nright,\r\nleft\r\n\r\n",
        "n,class\n1,left\n2,right\n3,left",
    ],
)
def test_labels_go_to_their_cues_in_order(tmp_path, text):
    raw = mne.io.RawArray(EEG.T * 1e-6, mne.create_info(NAMES, 250, "eeg"), verbose="error")
    raw.set_annotations(mne.Annotations([1, 1.5, 2, 3], 0, ["783", "x", "783", "783"]))
    (labels := tmp_path / "labels.txt").write_text(text)
    recording = read_recording(raw, marker_file=labels, label_cue="783")
    assert placed(recording) == [(250, "left"), (375, "x"), (500, "right"), (750, "left")]
    with pytest.raises(BciError, match=r"has 3 labels, but .* x 1 times"):
        read_recording(raw, marker_file=labels, label_cue="x")
    savemat(tmp_path / "labels.mat", {"classlabel": np.array([[2], [1], [2]])})
    assert read_recording(raw, marker_file=tmp_path / "labels.mat", label_cue="783").marker_counts()["2"] == 2


def test_a_files_folder_can_be_its_class(tmp_path):
    (tmp_path / "left").mkdir()
    recording = read_recording(saved(tmp_path / "left", [NAMES, *EEG], "07.csv"), sfreq=250, markers="path")
    assert recording.markers == (Marker(0, "left", 4.0), Marker(0, "07", 4.0))
    named = read_recording(saved(tmp_path / "left", [NAMES, *EEG], "right_1.csv"), sfreq=250, markers="path")
    cues = Protocol().changed(classes={"left": "left*", "right": "right*"}).cues()
    assert [[trial.label for trial in cut(run, cues).trials] for run in (recording, named)] == [[0], [1]]


def test_the_last_check():
    for n_samples, n_channels in ((3, 6792), (20, 64), (2000, 1500)):
        with pytest.raises(BciError, match="no recording"):
            make_recording(np.ones((n_samples, n_channels)), 125, [f"Ch{n}" for n in range(n_channels)])
    assert "too large" in told(make_recording(EEG * 80, 250, NAMES, unit="uV"))
    assert "lasts only" in told(make_recording(EEG[:100], 250, NAMES))
    assert "decoding needs" in told(make_recording(EEG, 10, NAMES))
    assert "1 markers repeat" in told(make_recording(EEG, 250, NAMES, [(1, "left"), (1.1, "left")]))


def test_a_source_that_is_not_used_is_told_of(tmp_path):
    rows = [[*NAMES, "marker", "y"], *np.c_[EEG, line((100, 1)), line((300, 1), (600, 2))]]
    assert "2 markers of y are not used" in told(read_recording(saved(tmp_path, rows), sfreq=250))
    assert placed(read_recording(saved(tmp_path, rows), sfreq=250, markers="y")) == [(300, "1"), (600, "2")]
