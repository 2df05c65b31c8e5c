"""A kill leaves the disk as it is at that moment. So the study is copied before each change, and each copy opened."""

import errno
import os
import shutil
from contextlib import contextmanager

import pybv
import pytest

from bci_online import evaluate, read_recording
from bci_online.study.history import history
from bci_online.study.layout import Place, Study
from bci_online.study.moving import Bin, move
from bci_online.study.results import keep_score
from tests.support import first_seconds

FIRST, SECOND = Place("P01", "2026-03-01"), Place("P02", "2026-03-02")


@pytest.fixture
def study(tmp_path, model, unseen):
    """With one run in three files, and a score."""
    study, run = Study(tmp_path / "study"), first_seconds(unseen, 30)
    for code in ("P01", "P02"):
        study.add(code, "old")
    study.note_day(FIRST, "old")
    pybv.write_brainvision(
        data=run.samples.T * 1e-6,
        sfreq=run.sfreq,
        ch_names=list(run.channels),
        fname_base="run",
        folder_out=study.folder(FIRST),
        events=[{"onset": own.sample, "description": own.text, "type": "Comment"} for own in run.markers],
    )
    path = study.folder(FIRST) / "run.vhdr"
    keep_score(path, "other", evaluate(model, run))
    return study


@contextmanager
def left_by_kills(study, one_disk):
    copies = []

    def watched(change):
        def changed(*paths, **options):
            copies.append(Study(shutil.copytree(study.root, study.root.with_name(f"killed-{len(copies)}"))))
            crosses = len(paths) == 2 and os.path.dirname(paths[0]) != os.path.dirname(paths[1])
            if crosses and not one_disk:
                raise OSError(errno.EXDEV, "another disk")
            return change(*paths, **options)

        return changed

    with pytest.MonkeyPatch.context() as patch:
        for name in ("fsync", "link", "rename", "replace", "rmdir", "unlink"):
            patch.setattr(os, name, watched(getattr(os, name)))
        yield copies


def whole_runs(study):
    """Those that open, with their markers and their score."""
    found = []
    for code in study.codes():
        for day in history(study, code):
            for run in day.runs:
                path = study.folder(Place(code, day.day)) / run.file
                assert read_recording(path).markers
                assert [score.model for score in run.scores] == ["other"]
                found.append(path)
    return found


def test_notes_are_the_old_or_the_new(study):
    with left_by_kills(study, True) as copies:
        study.change("P01", notes="new")
        study.note_day(FIRST, "new")
    notes = {(own.participant("P01").notes, own.day(FIRST).notes) for own in copies}
    assert notes == {("old", "old"), ("new", "old"), ("new", "new")}


@pytest.mark.parametrize("one_disk", [True, False])
def test_a_run_that_is_being_assigned_stays_whole_and_can_be_assigned_again(study, one_disk):
    with left_by_kills(study, one_disk) as copies:
        move(study.folder(FIRST) / "run.vhdr", study.folder(SECOND) / "run.vhdr")
    assert len(copies) > 3
    for own in copies:
        places = whole_runs(own)
        assert places
        if places == [own.folder(FIRST) / "run.vhdr"]:
            move(places[0], own.folder(SECOND) / "run.vhdr")
            assert whole_runs(own) == [own.folder(SECOND) / "run.vhdr"]


def test_a_run_is_whole_in_its_place_or_in_the_bin(study):
    with left_by_kills(study, True) as copies:
        item = Bin(study.root).put(study.folder(FIRST) / "run.vhdr", "recording", "run.vhdr", "P01")
        Bin(study.root).restore(item, study.folder(FIRST) / "run.vhdr")
    assert any(Bin(own.root).items() for own in copies)
    for own in copies:
        for item in Bin(own.root).items():
            Bin(own.root).restore(item, own.folder(FIRST) / item.file)
        assert whole_runs(own) == [own.folder(FIRST) / "run.vhdr"]
