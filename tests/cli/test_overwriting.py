"""An output option replaces only a file of the kind that it writes."""

import shutil

import pytest

from tests.support import ROOT, cli

MODEL, RUN = ROOT / "tests/fixtures/v1-csp.bci", ROOT / "tests/fixtures/v1-session.xdf"


@pytest.mark.parametrize(
    ("command", "file"),
    [
        (("evaluate", MODEL, RUN, "--events", "other.xdf"), "other.xdf"),
        (("evaluate", MODEL, RUN, "--learn", "-o", "run.bak"), "run.bak"),
        (("train", RUN, "-o", "run.bci"), "run.bci"),
        (("starter", "--channels", "C3,C4", "-o", "run.bci"), "run.bci"),
        (("report", MODEL, "-o", "run.html"), "run.html"),
        (("benchmark", "absent", "-o", "."), "results.csv"),
    ],
    ids=lambda value: value[0] if isinstance(value, tuple) else value,
)
def test_a_recording_is_left_alone_whatever_it_is_called(command, file, tmp_path):
    shutil.copy(RUN, tmp_path / file)
    assert f"would overwrite {file}" in cli(*command, cwd=tmp_path, succeeds=False).stderr
    assert (tmp_path / file).read_bytes() == RUN.read_bytes()


@pytest.mark.parametrize(
    ("command", "old"),
    [
        (("evaluate", MODEL, RUN, "--events"), (ROOT / "tests/fixtures/v1-events.jsonl").read_bytes()),
        (("starter", "--channels", "C3,C4", "-o"), MODEL.read_bytes()[:999]),
        (("report", MODEL, "-o"), b"<!doctype html><html>"),
    ],
    ids=["events", "damaged model", "page"],
)
def test_a_file_of_the_same_kind_is_replaced(command, old, tmp_path):
    (path := tmp_path / "old.html").write_bytes(old)
    cli(*command, path)
    assert path.read_bytes() not in (old, b"")


def test_two_outputs_cannot_share_a_file(tmp_path):
    options = ("--learn", "-o", "out", "--events", "./out")
    assert "a file of its own" in cli("evaluate", MODEL, RUN, *options, cwd=tmp_path, succeeds=False).stderr
