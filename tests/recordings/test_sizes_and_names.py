"""Small files that would fill the memory, and what a file's name or last column says."""

import gzip
import struct
import tracemalloc

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from bci_online import BciError, make_recording, read_recording
from bci_online.intake.description import eeg_description, text_description
from bci_online.intake.markers import Marker
from bci_online.recordings.assembly import ReadOptions
from bci_online.recordings.formats import compression
from bci_online.recordings.writing import write_recording
from bci_online.training.data.origins import opened_for, origin_of
from bci_online.training.settings.protocol import Protocol

NOISE = np.random.default_rng(0).normal(0, 10, (1000, 2))


def chunk(tag, stream, body):
    return struct.pack("<BIHI", 4, len(body) + 6, tag, stream) + body


@pytest.mark.parametrize("name", ["run.xdf", "run.xdf.gz"])
@pytest.mark.parametrize(("n_channels", "n_samples"), [(1, 10**6), (10**7, 1), (10**7, 0)])
def test_an_xdf_that_lies_about_a_count_is_read_up_to_there(tmp_path, name, n_channels, n_samples):
    samples = b"".join(struct.pack("<Bd2f", 8, row / 250, *values) for row, values in enumerate(NOISE))
    sound = b"XDF:" + chunk(2, 1, eeg_description("amp", 250, ("C3", "C4")).to_xml())
    sound += chunk(3, 1, struct.pack("<BI", 4, len(NOISE)) + samples)
    header = text_description("cues").to_xml().replace(b"count>1<", b"count>%d<" % n_channels)
    lying = sound + chunk(2, 2, header) + chunk(3, 2, struct.pack("<BI", 4, n_samples))
    pack = gzip.compress if name.endswith(".gz") else bytes
    (tmp_path / name).write_bytes(pack(sound))
    read_recording(tmp_path / name)  # so that the imports are not counted
    (tmp_path / name).write_bytes(pack(lying))
    tracemalloc.start()
    try:
        run = read_recording(tmp_path / name)
        assert tracemalloc.get_traced_memory()[1] < 10**7
    finally:
        tracemalloc.stop()
    assert len(run.samples) == len(NOISE)
    assert any("damaged" in warning for warning in run.warnings)


@pytest.mark.parametrize("version", ["5", "7.3"])
def test_a_compressed_set_has_the_limit_of_other_packed_files(tmp_path, monkeypatch, version):
    monkeypatch.setattr(compression, "most_unpacked_bytes", lambda packed_bytes: 10**6)
    if version == "5":
        savemat(tmp_path / "run.set", {"a": np.zeros(10**5), "data": np.zeros(10**5)}, do_compression=True)
    else:
        with h5py.File(tmp_path / "run.set", "w", userblock_size=512) as file:
            file.create_dataset("EEG/data", (10**6,), "f4", compression="gzip")
    with pytest.raises(BciError, match="unpacks to more than 1 MB"):
        read_recording(tmp_path / "run.set")


@pytest.mark.parametrize("pattern", ["{stem}-events.csv", "first-events.csv"])
def test_a_model_finds_the_marker_file_of_a_run_with_two_endings(tmp_path, pattern):
    write_recording(make_recording(NOISE, 250, ["C3", "C4"]), tmp_path / "raw.fif")
    (tmp_path / "second.fif.gz").write_bytes(gzip.compress((tmp_path / "raw.fif").read_bytes()))
    (tmp_path / "second-events.csv").write_text("onset_s,label\n1,left\n2,right\n")
    origin = origin_of(Protocol().changed(marker_file=pattern), [tmp_path / "first.fif.gz"], [])
    assert opened_for(origin, tmp_path / "second.fif.gz", ReadOptions()).marker_counts() == {"left": 1, "right": 1}


def test_openvibes_events_keep_their_durations(tmp_path):
    events = {250: "769:800,1.0:1.0,1.25:0", 500: "770,2.0,0.5"}
    rows = [f"{row / 250},0,{one},{other},{events.get(row, ',,')}" for row, (one, other) in enumerate(NOISE)]
    (tmp_path / "run.csv").write_text("\n".join(["Time:250Hz,Epoch,C3,C4,Event Id,Event Date,Event Duration", *rows]))
    markers = (Marker(250, "769", 1.25), Marker(250, "800"), Marker(500, "770", 0.5))
    assert read_recording(tmp_path / "run.csv").markers == markers
