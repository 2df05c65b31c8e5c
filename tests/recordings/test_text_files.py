from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bci_online import BciError, read_recording

EEG = np.random.default_rng(0).normal(0, 15, (600, 8)).round(2)


def lines(values, separator=",", pattern="{:.3f}"):
    return "".join(separator.join(map(pattern.format, row)) + "\n" for row in values)


CLEAN = "time,C3,Cz,C4,Marker\n" + lines(np.c_[np.arange(600) / 250, EEG[:, :3], (np.arange(600) == 300) * 2])
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (path := tmp_path / "run.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_recording(path, **options)

    return read


SAVED = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "european": "sep=;\n" + EUROPEAN,
    "quoted": "".join('"' + line.replace(";", '","') + '"\n' for line in EUROPEAN.splitlines()),
    "title": "Session 4,,,,\n2026 export\n\n" + CLEAN,
    "blank rows": CLEAN.replace("\n", "\r\n,,,,\r\n\r\n"),
    "case": CLEAN.upper(),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "spaces": CLEAN.replace(",", "  "),
    "latin-1 unit": CLEAN.replace("C3", "C3 (µV)").encode("latin-1"),
}


@pytest.mark.parametrize("kind", SAVED)
def test_tables_as_people_save_them(read, kind):
    recording = read(SAVED[kind])
    assert (recording.sfreq, recording.channels, recording.markers) == (250, ("C3", "Cz", "C4"), ((300, "2", None),))
    np.testing.assert_allclose(recording.samples, EEG[:, :3], atol=1e-4)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace(".", ","), "semicolons"),
        (CLEAN + "2.4,1,oops,1,0\n", "line 602, column 3: 'oops'"),
        (CLEAN + "2.4,1\n2.5,1,1,1,0\n", "line 602, has 2 cells"),
        (CLEAN + "#DIV/0!,1,1,1,0\n", "line 602, column 1"),
        (EUROPEAN + "2,4;1.234,5;1;1;0\n", "thousands"),
        ("C3,C4\n" + lines(EEG[:, :2]), "--sfreq"),
        ("time,C3\n", "no rows"),
    ],
    ids=["commas", "word", "short", "error cell", "thousands", "rate", "empty"],
)
def test_unclear_tables_name_the_cause(read, text, message):
    with pytest.raises(BciError, match=message):
        read(text)


def test_unicorn(read):
    header = [f"EEG {n}" for n in range(1, 9)] + [
        f"{kind} {axis}" for kind in ("Accelerometer", "Gyroscope") for axis in "XYZ"
    ]
    transient = 2e5 * np.exp(-np.arange(600) / 20)[:, None]
    values = np.c_[EEG + transient, EEG[:, :6] / 999, np.full(600, 93), np.arange(600), np.ones(600)]
    recording = read(
        ",".join([*header, "Battery Level", "Counter", "Validation Indicator\n"]) + lines(values), sfreq=250
    )
    np.testing.assert_allclose(recording.samples[400:], EEG[400:], atol=0.01)


@pytest.mark.parametrize("separator", ",\t")
def test_brainflow(read, separator):
    values = np.c_[
        np.arange(600) % 256,
        EEG + 5e4,
        EEG[:, :3] / 999,
        np.zeros(600),
        1.7e9 + np.arange(600) / 250,
        np.arange(600) == 77,
    ]
    guessed = read(lines(values, separator), sfreq=250)
    np.testing.assert_allclose(guessed.samples, EEG + 5e4, atol=0.01)
    chosen = read(lines(values, separator), sfreq=250, columns=[4, 5], channels=["C3", "C4"], marker_column=15)
    assert (chosen.channels, chosen.markers) == (("C3", "C4"), ((77, "1", None),))
    np.testing.assert_array_equal(chosen.samples, guessed.samples[:, 2:4])


def test_openbci_with_zeros_for_names_and_seconds_in_e_notation(read):
    values = np.c_[np.arange(600) % 256, EEG, np.zeros((600, 3)), 1.6e9 + np.arange(600) / 250]
    recording = read(
        "%OpenBCI Raw EEG Data\n%Number of channels = 8\n%Sample Rate = 250 Hz\n"
        + "0, " * 12
        + "0\n"
        + lines(values, ", ", "{:.13E}")
    )
    assert (recording.sfreq, recording.gaps) == (250, ())
    np.testing.assert_allclose(recording.samples, EEG, atol=1e-4)


def test_worded_markers_missing_cells_and_lost_rows(read):
    rows = [
        f"{n / 250},{'' if n == 9 else EEG[n % 600, 0]},{'left' * (n == 20)}\n"
        for n in (*range(500), *range(800, 1200))
    ]
    recording = read("Time,C3,Event\n" + "".join(rows))
    assert (recording.markers, recording.gaps) == (((20, "left", None),), (500,))
    assert np.flatnonzero(np.isnan(recording.samples)).tolist() == [9]


@settings(max_examples=150)
@given(
    st.lists(
        st.tuples(st.integers(0, 140), st.integers(0, 30), st.text(',;\t"\n%.-eE09 naif\x00µ', max_size=5)), max_size=4
    ),
    st.sampled_from([None, 250]),
)
def test_any_damage_is_read_or_refused(read, edits, sfreq):
    text = CLEAN[:200]
    for place, length, insert in edits:
        text = text[:place] + insert + text[place + length :]
    with suppress(BciError):
        assert read(text, sfreq=sfreq).samples.ndim == 2
