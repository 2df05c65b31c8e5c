"""The three steps of reading a table, each by its own result, and what is known by content rather than by name."""

import gzip

import numpy as np
import pytest

from bci_online import BciError, make_recording, read_recording
from bci_online.recordings.assembly import ReadOptions
from bci_online.recordings.inspection import inspect_recording
from bci_online.recordings.tables import vendors
from bci_online.recordings.tables.dialect import sniff
from bci_online.recordings.tables.parsing import read_table
from bci_online.recordings.tables.roles import find_roles
from bci_online.recordings.writing import write_recording

N = 1500
EEG = np.random.default_rng(0).normal(0, 15, (N, 2)).round(2)
CODES = np.where(np.arange(N) % 500 == 100, 1 + np.arange(N) // 1000, 0)
CUES = [(100, "1"), (600, "1"), (1100, "2")]
ROWS = [f"{row / 250},{EEG[row, 0]},{EEG[row, 1]},{CODES[row]}" for row in range(N)]
HEADER = "time,C3,C4,marker"


@pytest.fixture
def saved(tmp_path):
    def save(lines, name="run.csv", encoding="utf-8"):
        (tmp_path / name).write_text("\n".join(lines), encoding)
        return tmp_path / name

    return save


def assert_whole(recording):
    assert (recording.sfreq, recording.gaps, [marker[:2] for marker in recording.markers]) == (250, (), CUES)
    np.testing.assert_allclose(recording.samples, EEG, atol=0.01)
    return " ".join(recording.warnings)


@pytest.mark.parametrize("separator", [";", "\t", ", ", " ", "|"])
def test_the_dialect(saved, separator):
    lines = [line.replace(",", separator).replace(".", ",") for line in ("% a note", "", HEADER, "s,uV,uV,-", *ROWS)]
    dialect = sniff(path := saved(lines, encoding="utf-16"))
    assert (dialect.encoding, dialect.separator, dialect.decimal, dialect.n_skipped) == ("utf-16", separator, ",", 4)
    assert (dialect.header, dialect.units[1], dialect.is_turned) == (HEADER.split(","), "uV", False)
    assert_whole(read_recording(path))


def test_the_roles(saved):
    rows = [
        f"{row},{index % 2 / 9},s1,{['rest', 'left'][index // 750]},{CODES[index]}" for index, row in enumerate(ROWS)
    ]
    table = read_table(saved([f"{HEADER},Accel X,who,what,y", *rows]))
    roles = ["time", "eeg", "eeg", "markers", "other", "other", "labels", "codes"]
    assert list(find_roles(table, ReadOptions(), 250).values()) == roles


def test_a_vendor_is_one_entry(saved, monkeypatch):
    def adapt(table, options):
        table["clock"].heading, table["port"].role = "time", "markers"

    monkeypatch.setattr(vendors, "VENDORS", (*vendors.VENDORS, vendors.Vendor("Acme", adapt, sign="acme")))
    assert "taken as markers" not in assert_whole(read_recording(saved(["% Acme 2", "clock,C3,C4,port", *ROWS])))


@pytest.mark.parametrize("title", ["Block 2,,,", "Second half", ",Part two,,", "Block,2,,", HEADER])
def test_a_title_among_the_rows_is_no_sample(saved, title):
    assert "Line 702" in assert_whole(read_recording(saved([HEADER, *ROWS[:700], title, *ROWS[700:]])))


@pytest.mark.parametrize(("separator", "decimal", "mark"), [(",", ".", ","), (";", ",", "."), ("\t", ".", "'")])
def test_thousands_in_a_counter_are_no_break(saved, separator, decimal, mark):
    rests = (row.partition(",")[2].replace(",", separator).replace(".", decimal) for row in ROWS)
    rows = [f'"{index:,}"'.replace(",", mark) + separator + rest for index, rest in enumerate(rests)]
    path = saved([HEADER.replace(",", separator), *rows])
    assert "thousands separators" in assert_whole(read_recording(path, sfreq=250))


def test_thousands_that_part_a_cell_are_refused(saved):
    rows = [f"{index:,},{row.partition(',')[2]}" for index, row in enumerate([*ROWS, *ROWS])]
    with pytest.raises(BciError, match=r"line 1002, has 5 cells.*thousands"):
        read_recording(saved([HEADER, *rows]), sfreq=250)


@pytest.mark.parametrize("size", [1, 10])
def test_rows_that_were_written_twice(saved, size):
    unmarked = [row.rpartition(",")[0] + ",0" for row in ROWS]
    rows = [row for at in range(0, N, size) for copy in (unmarked, ROWS) for row in copy[at : at + size]]
    assert "1500 rows repeat" in assert_whole(read_recording(saved([HEADER, *rows])))


def test_equal_samples_that_share_a_stamp_are_kept(saved):
    rows = [f"{row // 10 / 25},{EEG[row // 2, 0]},{EEG[row // 2, 1]}" for row in range(N)]
    assert len(read_recording(saved(["time,C3,C4", *rows])).samples) == N


def test_a_counter_of_blocks_is_no_eeg_and_no_channel_is_both_flat_and_ok():
    values = np.c_[EEG, np.arange(N) // 12 % 64, np.repeat(EEG[::6, 0], 6)]
    found = inspect_recording(make_recording(values, 250, ["Ch1", "Ch2", "seq", "Ch3"]))
    assert [(own.name, own.state) for own in found.channel_health] == [("Ch1", "ok"), ("Ch2", "ok"), ("Ch3", "flat")]
    assert "Flat or empty channels: Ch3." in found.warnings


@pytest.mark.parametrize("sfreq", [50, 500])
def test_an_option_that_was_given_is_not_advised(saved, sfreq):
    told = " ".join(read_recording(saved([HEADER, *ROWS]), sfreq=sfreq, channels=["Ch1", "Ch2"]).warnings)
    assert ("stamps show 250 Hz" in told, "--sfreq" in told, "--channels" in told) == (True, False, False)


@pytest.mark.parametrize("name", ["a.edf", "a.bdf", "a.csv", "a.xdf", "a.eeg", "a"])
@pytest.mark.parametrize("ending", [".edf", ".fif", ".xdf"])
def test_the_first_bytes_say_what_a_file_is(tmp_path, ending, name):
    cues = [(sample / 250, text) for sample, text in CUES]
    write_recording(make_recording(EEG, 250, ["C3", "C4"], cues), path := tmp_path / f"true{ending}")
    told = assert_whole(read_recording(path.rename(tmp_path / name)))
    assert (f"is a {ending} file" in told) == (not name.endswith(ending))


def test_text_and_packed_files_under_other_endings(saved, tmp_path):
    assert_whole(read_recording(saved([HEADER, *ROWS], "run.dat")))
    write_recording(read_recording(saved([HEADER, *ROWS], "run.edf")), path := tmp_path / "run.xdf")
    path.write_bytes(gzip.compress(path.read_bytes()))
    assert_whole(read_recording(path))
    with pytest.raises(BciError, match="workbook"):
        read_recording(saved(["PK\3\4"]))


@pytest.mark.parametrize("orientation", ["VECTORIZED", "MULTIPLEXED"])
def test_brainvision_as_text(saved, orientation):
    values = EEG.T if orientation == "VECTORIZED" else EEG
    saved(["a title", *(" ".join(["x", *map(str, row)]).replace(".", ",") for row in values * 2)], "run.dat")
    common = f"DataFile=run.dat DataFormat=ASCII DataOrientation={orientation} NumberOfChannels=2 SamplingInterval=4000"
    text = ["[ASCII Infos]", "DecimalSymbol=,", "SkipLines=1", "SkipColumns=1"]
    channels = ["[Channel Infos]", "Ch1=C3,,0.5,µV", "Ch2=C4,,0.5,µV"]
    top = ["Brain Vision Data Exchange Header File Version 2.0", "[Common Infos]", "Codepage=UTF-8"]
    recording = read_recording(saved([*top, *common.split(), *text, *channels], "run.vhdr"))
    np.testing.assert_allclose(recording.samples, EEG, atol=1e-4)


def test_a_latency_counts_as_its_layout_says_or_is_asked_about(saved):
    run = saved([HEADER.removesuffix(",marker"), *(row.rpartition(",")[0] for row in ROWS)])
    events = [f"{text}\t{sample + 1}\t{number}" for number, (sample, text) in enumerate(CUES)]
    assert_whole(read_recording(run, marker_file=saved(["type\tlatency\turevent", *events], "events.txt")))
    with pytest.raises(BciError, match="could be sample numbers, counting from 0, or milliseconds"):
        read_recording(run, marker_file=saved(["type\tlatency\tnote", *events], "events.txt"))


def test_eeglabs_latencies_in_seconds_or_with_thousands(saved):
    def with_latencies(*latencies):
        run = saved([HEADER.removesuffix(",marker"), *(row.rpartition(",")[0] for row in 4 * ROWS)])
        table = saved(["type\tlatency\turevent", *(f"1\t{cell}\t1" for cell in latencies)], "events.txt")
        return [marker.sample for marker in read_recording(run, sfreq=250, columns=[2, 3], marker_file=table).markers]

    assert with_latencies("2.000", "22.000") == [500, 5500]
    with pytest.raises(BciError, match="seconds, or sample numbers with thousands"):
        with_latencies("1,001", "3,001")


@pytest.mark.parametrize("mark", ",. ")
def test_whole_samples_with_thousands_are_no_decimals(saved, mark):
    counts = (100 * EEG).round().astype(int)
    rows = ["\t".join(f"{count:,}".replace(",", mark) for count in row) for row in counts]
    assert np.array_equal([column.numbers() for column in read_table(saved(rows)).columns], counts.T)


def test_an_unnamed_channel_with_odd_minus_signs_is_refused_and_not_skipped(saved):
    with pytest.raises(BciError, match=r"column 2: '\(.*not a plain number"):
        read_recording(saved([f"{one},({abs(other)})" for one, other in EEG]), sfreq=250)
