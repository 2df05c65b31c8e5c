"""Neuroscan, Curry and NIC's binary files, each written here from the layout of its format."""

import struct

import numpy as np
import pytest

from bci_online import read_recording
from bci_online.recordings.formats.readers import is_part, is_recording

EEG = np.random.default_rng(0).normal(0, 15, (2500, 4)).round(1)
NAMES = ("C3", "CZ", "C4", "VEO")
CUES = ((500, "1"), (1500, "2"))


def assert_read(path, atol=1e-3):
    recording = read_recording(path)
    assert (recording.channels, recording.sfreq) == (("C3", "Cz", "C4"), 250)
    assert tuple(marker[:2] for marker in recording.markers) == CUES
    np.testing.assert_allclose(recording.samples, EEG[:, :3], atol=atol)
    assert [own for own in path.parent.iterdir() if is_recording(own) and not is_part(own)] == [path]


def write_cnt(path, width, stated_count, uv_per_step=0.1):
    header, first = bytearray(900), 900 + 75 * len(NAMES)
    header[:11] = b"Version 3.0"
    data = (EEG / uv_per_step).round().astype(f"<i{width}").tobytes()
    for offset, form, value in ((370, "H", len(NAMES)), (376, "H", 250), (864, "i", stated_count)):
        struct.pack_into(f"<{form}", header, offset, value)
    struct.pack_into("<i", header, 886, first + len(data))
    electrodes = b"".join(struct.pack("<10s49xf8xf", name.encode(), 204.8, uv_per_step) for name in NAMES)
    events = b"".join(struct.pack("<H2xi", int(code), first + (at + 1) * len(NAMES) * width) for at, code in CUES)
    path.write_bytes(header + electrodes + data + struct.pack("<Bii", 1, len(events), 0) + events)


@pytest.mark.parametrize("stated_count", [2500, 0, -732, 1250, 5000])
@pytest.mark.parametrize(("width", "uv_per_step"), [(2, 0.1), (4, 0.1), (4, 0.0001)])
def test_neuroscan_whatever_its_header_says_of_the_length(tmp_path, width, uv_per_step, stated_count):
    write_cnt(path := tmp_path / "run.cnt", width, stated_count, uv_per_step)
    assert_read(path)


def curry_list(name, rows):
    lines = "".join(f"{row}\n" for row in rows)
    return f"\n{name} START\n{name} END\n\n{name} START_LIST\n{lines}{name} END_LIST\n"


def write_curry(path, with_trigger):
    trigger = np.zeros((len(EEG), int(with_trigger)))
    for at, code in CUES:
        trigger[at : at + 3] = int(code)
    values = np.hstack([EEG, trigger])
    path.write_bytes(values.astype("<f4").tobytes())
    start = {"Year": 2020, "Month": 1, "Day": 1, "Hour": 10, "Min": 0, "Sec": 0, "Millisec": 0}
    fields = {"FileVersion": 804, "NumSamples": len(EEG), "NumChannels": values.shape[1], "NumTrials": 1}
    fields |= {"SampleFreqHz": 250, "SampleTimeUsec": 4000, "DataByteOrder": "INTEL", "AmplifierInfo": "none"}
    header = "".join(
        f"{key} = {value}\n" for key, value in (fields | {f"Start{k}": v for k, v in start.items()}).items()
    )
    labels = curry_list("LABELS", NAMES) + curry_list("SENSORS", ("60 0 60", "0 0 90", "-60 0 60", "0 -80 0"))
    labels += curry_list("LABELS_OTHERS", ["Trigger"]) if with_trigger else ""
    for group, count in [("", len(NAMES)), ("_OTHERS", 1)][: 1 + with_trigger]:
        name = f"DEVICE_PARAMETERS{group}"
        header += f"{name} START\nNumChanThisGroup = {count}\nDataUnit = uV\n{name} END\n"
    header += curry_list("IMPEDANCE_VALUES", [" ".join(["-1"] * values.shape[1])])
    header += curry_list("EPOCH_LABELS", []) + curry_list("EPOCH_INFORMATION", [])
    events = curry_list("NUMBER_LIST", (f"{at} 0 {code} -1 {at} {at} 0 0 0 0 0" for at, code in CUES))
    events += curry_list("REMARK_LIST", ["", ""])
    texts = {".cdt.dpa": header + labels, ".cdt.ceo": events}
    for ending, text in (texts if path.suffix == ".cdt" else {".dap": header, ".rs3": labels, ".ceo": events}).items():
        path.with_suffix(ending).write_text(text)


@pytest.mark.parametrize("with_trigger", [False, True])
@pytest.mark.parametrize("name", ["run.cdt", "run.dat"])
def test_curry_gives_each_cue_once(tmp_path, name, with_trigger):
    write_curry(path := tmp_path / name, with_trigger)
    assert_read(path)


def test_nedf(tmp_path):
    montage = "".join(f"<Channel{n}>{name}</Channel{n}>" for n, name in enumerate(NAMES[:3], 1))
    header = (
        "<nedf><NEDFversion>1.4</NEDFversion><NumberOfChannelsOfAccelerometer>3</NumberOfChannelsOfAccelerometer>"
        "<EEGSettings><TotalNumberOfChannels>3</TotalNumberOfChannels><EEGSamplingRate>250</EEGSamplingRate>"
        f"<NumberOfRecordsOfEEG>{len(EEG)}</NumberOfRecordsOfEEG><EEGMontage>{montage}</EEGMontage></EEGSettings></nedf>"
    )
    steps, body = (EEG[:, :3] / (2.4e6 / (6 * 8388607))).round().astype(int).tolist(), b""
    for index, row in enumerate(steps):
        body += bytes(6 * (index % 5 == 0))  # the accelerometer's sample, before every five
        body += b"".join(value.to_bytes(3, "big", signed=True) for value in row)
        body += struct.pack(">i", int(dict(CUES).get(index, 0)))
    (path := tmp_path / "run.nedf").write_bytes(header.encode().ljust(10240, b"\0") + body)
    assert_read(path, atol=0.03)


@pytest.mark.parametrize("width", [2, 4])
@pytest.mark.parametrize("filler", [bytes(9000), np.random.default_rng(0).bytes(9000)], ids=["zeros", "noise"])
def test_neuroscans_bytes_after_the_signal_are_no_eeg(tmp_path, width, filler):
    write_cnt(path := tmp_path / "run.cnt", width, len(EEG))
    data = bytearray(path.read_bytes())
    (events_at,) = struct.unpack_from("<i", data, 886)
    struct.pack_into("<i", data, 886, events_at + len(filler))
    path.write_bytes(data[:events_at] + filler + data[events_at:])
    assert_read(path)
