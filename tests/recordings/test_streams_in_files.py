"""XDF and EDF+D as labs record them: several sources of markers, and clocks that misbehave."""

import json
import re
from datetime import datetime

import edfio
import numpy as np
import pytest
import pyxdf
from hypothesis import given
from hypothesis import strategies as st

from bci_online import BciError, evaluate, read_recording, train
from bci_online.intake.channels import Column
from bci_online.intake.description import Description, eeg_description, text_description
from bci_online.intake.marker_streams import Event
from bci_online.intake.sample_clock import SampleClock
from bci_online.recordings.session.xdf_writer import XdfWriter
from bci_online.training.settings.protocol import Protocol
from tests.support import cli

SFREQ, CHANNELS = 128, ("C3", "Cz", "C4")
TIMES = np.arange(60 * SFREQ) / SFREQ
EEG = np.random.default_rng(0).normal(0, 10, (len(TIMES), 3))
ONSETS = 3 + 5.5 * np.arange(10)
TEXTS = ["left", "right"] * 5
CUES = [(round(onset * SFREQ), text) for onset, text in zip(ONSETS, TEXTS, strict=True)]
AMP = eeg_description("amp", SFREQ, CHANNELS)


@pytest.fixture
def xdf(tmp_path):
    def write(*streams):
        writer = XdfWriter(path := tmp_path / "run.xdf")
        for description, stamps, values in streams:
            stream = writer.add_stream(description)
            if description.format == "string":
                writer.write_texts(stream, list(stamps), values)
            else:
                writer.write_samples(stream, stamps, np.reshape(values, (len(stamps), -1)))
        writer.close()
        return path

    return write


def cues(onsets=ONSETS, name="cues", kind="Markers"):
    return text_description(name, kind), onsets, TEXTS[: len(onsets)]


def placed(recording):
    return [marker[:2] for marker in recording.markers]


def told(recording):
    return " ".join(recording.warnings)


def test_one_of_two_marker_streams_can_be_chosen(xdf):
    path = xdf((AMP, TIMES, EEG), cues(), cues(ONSETS + 4, "keypad"))
    assert len(read_recording(path).markers) == 20
    chosen = read_recording(path, markers="CUES")
    assert placed(chosen) == CUES
    assert [(own.name, own.used, len(own.markers)) for own in chosen.marker_sources] == [
        ("cues", True, 10),
        ("keypad", False, 10),
    ]
    with pytest.raises(BciError, match=r"'cues' \(10 markers\), 'keypad'"):
        read_recording(path, markers="keys")


def test_a_stream_of_another_type_is_not_hidden(xdf):
    status = (text_description("status"), [1.0], ["impedance ok"])
    assert placed(read_recording(xdf((AMP, TIMES, EEG), cues(kind="Events"), status)))[1:] == CUES


def test_the_column_labelled_class_is_the_marker(xdf):
    columns = tuple(map(Column, ("class", "block", "trial")))
    rows = np.c_[[1, 2] * 5, [1] * 5 + [2] * 5, 1:11]
    counts = read_recording(
        xdf((AMP, TIMES, EEG), (Description("cues", "Markers", 0, "int32", columns), ONSETS, rows))
    ).marker_counts()
    assert (counts["1"], counts["2"], counts["block:2"]) == (5, 5, 5)


def test_a_sampled_trigger_stream_gives_one_marker_a_pulse(xdf):
    line = np.zeros(len(TIMES))
    for sample, _ in CUES:
        line[sample : sample + 64] = 1
    trigger = Description("trig", "Markers", SFREQ, "int8", (Column(),))
    assert placed(read_recording(xdf((AMP, TIMES, EEG), (trigger, TIMES, line)))) == [(at, "1") for at, _ in CUES]


@pytest.mark.parametrize("markers_too", [True, False])
def test_a_clock_that_starts_again(xdf, markers_too):
    recording = read_recording(xdf((AMP, TIMES % 32, EEG), cues(ONSETS % 32 if markers_too else ONSETS)))
    assert (placed(recording), recording.gaps) == (CUES, (32 * SFREQ,))
    assert "clock starts again" in told(recording)


def test_stamps_that_step_back_are_told(xdf):
    recording = read_recording(xdf((AMP, TIMES - 1.8 * (TIMES >= 30), EEG), cues()))
    assert "step back at 30 s by 1.8 s" in told(recording)


def test_cues_inside_a_break_are_left_out_and_counted(xdf):
    recording = read_recording(xdf((AMP, TIMES + 2e5 * (TIMES >= 30), EEG), cues()))
    assert placed(recording) == CUES[:5]
    assert "5 markers lie inside a break" in told(recording)


def test_restarted_senders_are_joined(xdf):
    cut, later = 32 * SFREQ, ONSETS + 20 * (ONSETS > 32)
    recording = read_recording(
        xdf((AMP, TIMES[cut:] + 20, EEG[cut:]), (AMP, TIMES[:cut], EEG[:cut]), cues(later[:6]), cues(later[6:]))
    )
    assert (placed(recording), recording.gaps, len(recording.marker_sources)) == (CUES, (cut,), 1)
    np.testing.assert_allclose(recording.samples, EEG, atol=1e-4)


def test_two_amplifiers_of_one_name_can_be_told_apart(xdf):
    path = xdf((AMP, TIMES, EEG), (AMP, TIMES, -EEG))
    with pytest.raises(BciError, match="'amp#2'"):
        read_recording(path)
    np.testing.assert_allclose(read_recording(path, stream="amp#2").samples, -EEG, atol=1e-4)


def test_a_stream_without_a_rate(xdf):
    recording = read_recording(xdf((eeg_description("amp", 0, CHANNELS), TIMES, EEG), cues()))
    assert (recording.sfreq, placed(recording)) == (SFREQ, CUES)


def test_the_header_spells_its_zone_as_labrecorder_does(xdf):
    (written,) = pyxdf.load_xdf(xdf((AMP, TIMES, EEG)))[1]["info"]["datetime"]
    assert datetime.fromisoformat(f"{written[:-2]}:{written[-2:]}").tzinfo is not None


@given(st.lists(st.tuples(st.integers(6, 20), st.integers(0, 500)), min_size=1, max_size=4))
def test_events_find_their_samples_across_any_pauses(parts):
    stamps, start = [], 100.0
    for length_s, pause_s in parts:
        stamps.append(start + np.arange(length_s * SFREQ) / SFREQ)
        start += length_s + pause_s
    stamps = np.concatenate(stamps)
    rows = list(range(0, len(stamps), 97))
    markers, remarks = SampleClock.from_stamps(stamps, SFREQ).place([Event(stamps[row], "a") for row in rows], "cues")
    assert ([marker.sample for marker in markers], remarks) == (rows, [])


@pytest.mark.parametrize("kind", ["Edf", "Bdf"])
def test_a_file_recorded_with_a_pause(tmp_path, kind):
    """Every record and annotation from 25 s on is moved 20 s later."""
    signals = [
        getattr(edfio, f"{kind}Signal")(EEG[:, index], SFREQ, label=name, physical_dimension="uV")
        for index, name in enumerate(CHANNELS)
    ]
    notes = [edfio.EdfAnnotation(onset, 4, text) for onset, text in zip(ONSETS, TEXTS, strict=True)]
    data = getattr(edfio, kind)(signals, annotations=notes).to_bytes().replace(b"DF+C", b"DF+D", 1)
    data = re.sub(
        rb"(?<=\+)\d\d(?=\x14\x14\x00|(\.5)?\x154\x14)", lambda at: b"%d" % (int(at[0]) + 20 * (int(at[0]) >= 25)), data
    )
    (path := tmp_path / f"run.{kind.lower()}").write_bytes(data)
    recording = read_recording(path)
    assert (placed(recording), recording.gaps) == (CUES, (25 * SFREQ,))
    assert {marker.duration_s for marker in recording.markers} == {4}
    assert "mitted" not in told(recording)


def test_two_streams_of_cues_are_refused_and_the_model_remembers_the_choice(xdf):
    path, options = xdf((AMP, TIMES, EEG), cues(), cues(ONSETS + 4.2, "keypad")), {"decoder": "csp", "mode": "cued"}
    with pytest.raises(BciError, match=r"both 'cues'.*'keypad'.*--markers cues"):
        train(path, **options)
    model = train(path, protocol=Protocol(markers="cues"), **options)
    assert (model.summary.trials, evaluate(model, path).trials) == (10, 10)


def test_a_stream_that_repeats_the_cues_a_little_later_adds_no_trial(xdf):
    assert (
        train(xdf((AMP, TIMES, EEG), cues(), cues(ONSETS + 0.3, "echo")), decoder="csp", mode="cued").summary.trials
        == 10
    )


def test_inspect_shows_the_trials_that_train_would_cut(xdf):
    starts = (text_description("pace"), ONSETS[:-1] + 1, ["go"] * 9)
    shown = cli("inspect", xdf((AMP, TIMES, EEG), cues(), starts), "--classes", "l=l*,r=r*", "--start", "go", "--json")
    found = json.loads(shown.stdout)
    assert (found["trials"], found["trials_left_out"]) == ({"l": 5, "r": 4}, 1)
    assert found["trial_spans"][0] == {"label": "l", "start_s": 4, "end_s": 8}


@pytest.mark.parametrize("rate", [SFREQ, 0])
def test_stamps_in_milliseconds(xdf, rate):
    amp = eeg_description("amp", rate, CHANNELS)
    recording = read_recording(xdf((amp, 1.7e12 + 1000 * TIMES, EEG), cues(1.7e12 + 1000 * ONSETS)))
    assert (recording.sfreq, placed(recording), recording.gaps) == (SFREQ, CUES, ())
    assert "milliseconds" in told(recording)
