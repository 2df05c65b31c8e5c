"""A row for each trial, and the report's figures as files."""

import csv
import io
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest

from bci_online import evaluate, save_model
from bci_online.evaluation.trial_rows import trials_csv
from bci_online.recordings.writing import write_recording
from bci_online.report.figure_files import figure_files
from bci_online.report.model_page import model_page
from bci_online.simulation.simulator import simulate
from tests.support import WHOLE_HEAD, cli, first_seconds


def test_the_rows_add_up_to_the_figures(default_model):
    runs = [replace(simulate(replace(WHOLE_HEAD, difficulty=0.7), seed, 12), name=f"={seed}") for seed in (3, 4)]
    runs[1] = replace(runs[1], gaps=(runs[1].markers[2].sample + 200,))
    result = evaluate(default_model, runs)
    rows = result.by_trial
    assert [(row.run, row.time_s, row.cue) for row in rows] == [
        (run.name, marker.sample / run.sfreq, marker.text) for run in runs for marker in run.markers
    ]
    assert ([row.reason[:4] for row in rows if not row.counted], result.not_counted) == (["gap:"], 1)
    rows = [row for row in rows if row.counted]
    assert np.mean([row.answer == row.cue for row in rows]) == pytest.approx(result.accuracy)
    assert np.mean([row.decision_time_s for row in rows]) == pytest.approx(result.decision_time_s)
    delays_s = [row.delay_s for row in rows if row.self_paced == "hit"]
    assert (len(delays_s), np.median(delays_s)) == pytest.approx(
        (result.self_paced.hits, result.self_paced.median_delay_s)
    )
    first = next(csv.DictReader(io.StringIO(trials_csv(rows, result.classes))))
    assert (first["run"], float(first["p_left"])) == ("'=3", rows[0].probabilities["left"])


def test_the_table_replaces_only_its_own_kind(model, unseen, tmp_path):
    save_model(model, tmp_path / "own.bci")
    write_recording(run := first_seconds(unseen, 30), tmp_path / "run.xdf")
    (tmp_path / "eeg.csv").write_text("C3,C4\n1,2\n")
    for name, succeeds in (("trials.csv", True), ("trials.csv", True), ("eeg.csv", False)):
        cli("evaluate", "own.bci", "run.xdf", "--trials", name, cwd=tmp_path, succeeds=succeeds)
    assert len((tmp_path / "trials.csv").read_text().splitlines()) == 1 + len(run.markers) == 4


def test_every_figure_comes_as_svg_with_its_numbers(default_model):
    files = figure_files(default_model)
    assert len(files) == 2 * model_page(default_model, "own").count("<img")
    for name, data in files.items():
        if name.endswith(".svg"):
            assert list(ElementTree.fromstring(data).iter("{http://www.w3.org/2000/svg}text"))
        else:
            assert len({len(row) for row in csv.reader(io.StringIO(data.decode()))}) == 1
    _, *counts = csv.reader(io.StringIO(files["01-confusion-matrix.csv"].decode()))
    assert [list(map(int, row[1:])) for row in counts] == default_model.summary.estimate.confusion
