"""Tables as headsets' programs and labs' scripts write them."""

from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bci_online import BciError, read_recording
from bci_online.intake.rates import estimate_clock
from bci_online.recordings.tables import text as text_module
from bci_online.recordings.tables.parsing import read_table

N = 2560
EEG = np.random.default_rng(0).normal(0, 15, (N, 3)).round(2)
TIMES = np.arange(N) / 128
CUES = {300: 1, 900: 2, 1500: 2, 2100: 1}
EXPECTED = [(row, str(code)) for row, code in CUES.items()]


def table(header, *columns):
    return header + "\n" + "".join(",".join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


def codes(cues=CUES, rest=0):
    return [cues.get(row, rest) for row in range(N)]


def dates(times, pattern="%Y-%m-%d %H:%M:%S.%f"):
    return [(datetime(2020, 1, 1, 23, 59, 50) + timedelta(seconds=own)).strftime(pattern)[:-3] for own in times]


def placed(recording):
    return [marker[:2] for marker in recording.markers]


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.setattr(text_module, "_BLOCK_LETTERS", 40_000)  # so that every table takes several blocks

    def read(text, **options):
        (path := tmp_path / "run.csv").write_text(text)
        return read_recording(path, **options)

    return read


def test_emotivpro(read):
    text = "title:demo, sampling rate:eeg_128;pow_8, version:2.0\n" + table(
        "Timestamp,EEG.FC5,EEG.T7,EEG.FC6,MarkerIndex,MarkerType,MarkerValueInt,CQ.FC5,EQ.FC5,POW.FC5.Alpha,MOT.Q0",
        1.6e9 + TIMES,
        *EEG.T,
        codes({row: index + 1 for index, row in enumerate(CUES)}, ""),
        codes(dict.fromkeys(CUES, 1), ""),
        codes(rest=""),
        *[[4] * N] * 4,
    )
    for recording in (read(text), read(text, marker_column=7)):
        assert (recording.sfreq, recording.channels, placed(recording)) == (128, ("FC5", "T7", "FC6"), EXPECTED)


def test_emotiv_without_a_header(read):
    labels = "COUNTER FC5 T7 FC6 RAW_CQ MARKER TIME_STAMP_s TIME_STAMP_ms CQ_FC5"
    header = f"title:demo, recorded:01.01.20 10.00.00, sampling:128, labels:{labels}, chan:9, units:emotiv"
    clock = TIMES // 1, (TIMES % 1 * 1000).round()
    recording = read(table(header, np.arange(N) % 128, *EEG.T + 4200, EEG[:, 0], codes(), *clock, [3] * N))
    assert (recording.sfreq, len(recording.channels), placed(recording), recording.gaps) == (128, 3, EXPECTED, ())


def test_mind_monitor(read):
    stamps = dates(TIMES / 2)
    rows = table("TimeStamp,Alpha_TP9,RAW_TP9,RAW_AF7,RAW_AF8,HSI_TP9,Elements", stamps, EEG[:, 0], *EEG.T, [1] * N)
    lines = rows.splitlines()
    for row, text in ((900, "/Marker/2"), (500, "/muse/elements/blink"), (0, "/muse/event/connected")):
        lines.insert(row + 1, f"{stamps[row]},,,,,,{text}")
    recording = read("\n".join(lines))
    assert (recording.sfreq, recording.channels) == (256, ("TP9", "AF7", "AF8"))
    assert placed(recording) == [(900, "/Marker/2")]
    np.testing.assert_allclose(recording.samples, EEG, atol=1e-4)


@pytest.mark.parametrize("pattern", ["%Y-%m-%dT%H:%M:%S.%f", "%d/%m/%Y %H:%M:%S.%f", "%H:%M:%S.%f"])
@pytest.mark.parametrize("flaw", [None, 0, 700, "units"])
def test_date_stamps(read, pattern, flaw):
    stamps = dates(TIMES + 3 * (TIMES >= 14), pattern)
    if isinstance(flaw, int):
        stamps[flaw] = "error"
    header = "timestamp,C3,Cz,C4,marker" + "\n,uV,uV,uV," * (flaw == "units")
    recording = read(table(header, stamps, *EEG.T, codes()))
    assert (recording.sfreq, recording.gaps, placed(recording)) == (128, (14 * 128,), EXPECTED)


@pytest.mark.parametrize("cell", ["", "oops"])
def test_a_bad_stamp_does_not_hide_the_rate(read, cell):
    recording = read(table("time,C3,Cz,C4\ns,uV,uV,uV", [cell, *TIMES[1:]], *EEG.T))
    assert recording.sfreq == 128
    assert "line 3" in recording.warnings[0]


def test_lost_pieces(read):
    kept = np.flatnonzero(np.arange(2 * N) % 50 < 46)[:N]
    recording = read(table("Time,C3,Cz,C4", 1_600_000_000_000 + 4 * kept, *EEG.T))
    assert recording.sfreq == 250
    assert "8% of the samples were lost" in recording.warnings[0]


@given(st.sampled_from([125, 128, 250, 256, 500, 512]), st.floats(0, 0.2), st.integers(0, 99))
def test_losses_do_not_change_the_rate(sfreq, share, seed):
    kept = np.random.default_rng(seed).random(5000) >= share
    assert estimate_clock((np.arange(5000) / sfreq)[kept].round(3)).sfreq == sfreq


@pytest.mark.parametrize("heading", ["label", "What", "class"])
def test_a_column_of_words(read, heading):
    labels = np.repeat(["rest", "left", "rest", "right"], 640)
    recording = read(table(f"Time,Ch1,Ch2,Ch3,subject,{heading}", TIMES, *EEG.T, ["s1"] * N, labels))
    assert (len(recording.channels), recording.marker_sources[0].name) == (3, heading)
    assert placed(recording) == [(0, "rest"), (640, "left"), (1280, "rest"), (1920, "right")]


@pytest.mark.parametrize("labels", [["left", "left", "right", "right", "left"], ["0", "0", "1", "1", "0"]])
@pytest.mark.parametrize("told_by", ["pauses", "numbers", "restarts"])
def test_a_table_of_trials_only(read, labels, told_by):
    trial = np.arange(N) // 512
    heading, first = {
        "pauses": ("time", TIMES + 1.5 * trial),
        "numbers": ("trial", trial),
        "restarts": ("time", TIMES % 4),
    }[told_by]
    recording = read(
        table(f"{heading},C3,Cz,C4,marker", first, *EEG.T, np.repeat(labels, 512)),
        sfreq=128 if told_by == "numbers" else None,
    )
    assert recording.markers == tuple((512 * index, text, 4) for index, text in enumerate(labels))
    assert recording.gaps == (512, 1024, 1536, 2048)


@pytest.mark.parametrize("row", [0, 700, 1024])
def test_one_mistyped_label_loses_no_trial(read, row):
    trial, labels = np.arange(N) // 512, np.repeat(["a", "a", "b", "b", "a"], 512)
    labels[row] = "x"
    recording = read(table("time,C3,Cz,C4,label", TIMES + 2 * trial, *EEG.T, labels))
    assert [marker.text for marker in recording.markers] == list("aabba")


def test_a_code_is_kept_as_written(read):
    cues = {0: 1, 300: 0, 900: -1, 1500: 70000, 2100: 1.5}
    recording = read(table("time,C3,Cz,C4,marker", TIMES, *EEG.T, codes(cues, "")))
    assert placed(recording) == [(row, str(code)) for row, code in cues.items()]


def test_a_row_of_totals_is_no_sample(read):
    recording = read(table("time,C3,Cz,C4", TIMES, *EEG.T) + "Total,9000,9000,9000\n")
    assert len(recording.samples) == N
    assert "summary" in recording.warnings[0]


def test_numbered_classes_beside_a_marker_column_wait_to_be_chosen(read):
    text = table("time,C3,Cz,C4,marker,target", TIMES, *EEG.T, codes(), np.repeat([1, 2], N // 2))
    assert placed(read(text)) == EXPECTED
    assert placed(read(text, markers="target")) == [(0, "1"), (N // 2, "2")]


def test_the_marker_column_is_the_only_one(read):
    text = table("time,C3,Cz,C4,trigger,marker", TIMES, *EEG.T, codes({600: 1}), codes())
    assert placed(read(text, marker_column=6)) == placed(read(text, markers="Marker")) == EXPECTED


@pytest.mark.parametrize(
    ("row", "message"),
    [("9,1,oops,1", "line 2001, column 3: 'oops'"), ("9,1", "line 2001, has 2"), ("9,1,1,1,1", "has 5")],
)
def test_faults_far_down_keep_their_line(read, row, message):
    lines = table("time,C3,Cz,C4", TIMES, *EEG.T).splitlines()
    lines[2000] = row
    with pytest.raises(BciError, match=message):
        read("\n".join(lines))


@given(
    st.sampled_from(",;\t"),
    st.sampled_from(["\n", "\r\n"]),
    st.lists(
        st.tuples(st.integers(450, 599), st.sampled_from(["", "|||", "# a note", "9||1|go", "9|1|1|7|", "9|nan|1|"]))
    ),
    st.sampled_from(["", "9|1"]),
)
def test_a_table_is_what_its_lines_say_whatever_the_blocks(tmp_path_factory, separator, line_end, edits, last):
    lines = table("time,C3,C4,marker", TIMES, *EEG.T[:2], codes(rest="")).replace(",", "|").splitlines()[:600]
    for row, text in edits:
        lines[row] = text
    text = line_end.join([*lines, last]).replace("|", separator).replace(".", "," if separator == ";" else ".")
    (path := tmp_path_factory.mktemp("table") / "run.csv").write_bytes(text.encode())
    rows = {number: line.split("|") for number, line in enumerate(lines, 1) if number > 1 and line[:1].isdecimal()}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(text_module, "_BLOCK_LETTERS", 5000)
        found = read_table(path)
    assert (found.lines.tolist(), len(found.warnings)) == (list(rows), bool(last))
    assert found["marker"].texts() == [row[3] for row in rows.values()]
    expected = [[float(cell or "nan") for cell in row[:3]] for row in rows.values()]
    np.testing.assert_allclose(np.transpose([column.numbers() for column in found.columns[:3]]), expected)
