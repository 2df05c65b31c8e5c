"""Small files that would take gigabytes are refused by name, within 1 GB."""

import gzip
import json
import zipfile

import pytest

from bci_online import read_recording
from tests.support import ROOT, cli

MODEL, RUN = ROOT / "tests/fixtures/v1-csp.bci", ROOT / "tests/fixtures/v1-session.xdf"


def refusal(*arguments):
    return cli(*arguments, succeeds=False, most_bytes=2**30).stderr


def padded(path, padding="0", members=()):
    """A real model with more in its manifest, and more members."""
    with zipfile.ZipFile(MODEL) as old, zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as new:
        for name in old.namelist():
            data = old.read(name)
            new.writestr(name, f'{{"padding": {padding},'.encode() + data[1:] if name == "manifest.json" else data)
        for name, data in members:
            new.writestr(name, data)
    return path


def lists(count):
    return "[" + "[]," * count + "0]"


def test_a_huge_manifest_is_refused(tmp_path):
    assert "manifest of more than" in refusal("evaluate", padded(tmp_path / "big.bci", lists(17_000_000)), RUN)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda path: padded(path, lists(1_000_000)), "manifest of more than 200,000 values"),
        (lambda path: padded(path, members=((str(n), "") for n in range(20_000))), "more than 20,000 arrays"),
        (lambda path: padded(path, members=[("zeros", bytes(70_000_000))]), "unpacks to more than"),
    ],
    ids=["values", "members", "zeros"],
)
def test_the_service_takes_no_model_beyond_the_limits(service, tmp_path, make, cause):
    response = service.http.put("/models/big.bci", content=make(tmp_path / "big.bci").read_bytes())
    assert (response.status_code, cause in response.json()["detail"]) == (400, True)
    assert [model["name"] for model in service.call("GET", "/models")] == ["simulated.bci"]


def test_a_model_whose_windows_would_fill_the_memory_is_refused(tmp_path):
    with zipfile.ZipFile(MODEL) as old, zipfile.ZipFile(tmp_path / "wide.bci", "w") as new:
        manifest = json.loads(old.read("manifest.json"))
        manifest["cued"]["stages"][0]["length"] = 10**8
        for name in old.namelist():
            new.writestr(name, json.dumps(manifest) if name == "manifest.json" else old.read(name))
    assert "windows of more than" in refusal("evaluate", tmp_path / "wide.bci", RUN)


@pytest.mark.parametrize("name", ["run.xdf.gz", "run_raw.fif.gz"])
def test_a_compressed_recording_cannot_unpack_without_end(tmp_path, name):
    header = b"XDF:\x04" + (2**31).to_bytes(4, "little") + b"\x01\x00"
    (tmp_path / name).write_bytes(gzip.compress(header) + gzip.compress(bytes(2**24)) * 128)
    assert "unpacks to more than" in refusal("inspect", tmp_path / name)


def test_a_real_compressed_recording_opens(tmp_path):
    (tmp_path / "run.xdf.gz").write_bytes(gzip.compress(RUN.read_bytes()))
    assert read_recording(tmp_path / "run.xdf.gz").markers == read_recording(RUN).markers


@pytest.mark.parametrize(
    ("text", "cause"),
    [("a." * 30_000 + "a = 1", "32 dots"), ("'a' . \"b\"." * 20_000 + "a = 1", "32 dots"), ("#" * 10**6, "256 kB")],
    ids=["bare", "quoted", "long"],
)
def test_settings_have_limits(tmp_path, text, cause):
    (tmp_path / "protocol.toml").write_text(text)
    assert cause in refusal("inspect", RUN, "--protocol", tmp_path / "protocol.toml")
