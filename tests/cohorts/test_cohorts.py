import csv
import json
import sys
from dataclasses import replace

import numpy as np
import pytest

from bci_online.cohorts.cohorts import find_subjects
from bci_online.cohorts.papers import EXPERIMENTS, paper_experiment
from bci_online.cohorts.results import Line, paired_tests
from bci_online.decoders import Riemann
from bci_online.recordings.assembly import ReadOptions
from bci_online.recordings.writing import write_recording
from bci_online.simulation.simulator import simulate
from tests.support import SUBJECT, cli, eventually, process

third_party_warnings = pytest.mark.filterwarnings("ignore")


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cohort")
    for number, person in enumerate(("=1+1", "sub-2")):
        for day in (1, 2):
            for run in (1, 2):
                write_recording(
                    simulate(replace(SUBJECT, number=number, day=day), run, 10),
                    folder / person / f"ses-{day}/eeg/{run}.xdf",
                )
    (folder / "broken").mkdir()
    (folder / "broken/1.edf").write_bytes(b"no EEG")
    return folder


def test_within_and_across_days_with_a_bad_subject_and_a_resume(cohort, tmp_path):
    arguments = ("benchmark", cohort, "--decoders", "csp,riemann", "-o", tmp_path, "--jobs", 1, "--json")
    result = json.loads(cli(*arguments).stdout)
    assert [(line["scheme"], len(line["subjects"])) for line in result["results"]] == [("within", 2)] * 2 + [
        ("across", 2)
    ] * 2
    assert min(line["accuracy"] for line in result["results"]) > 0.75
    assert {row["subject"] for row in result["failures"]} == {"broken"}
    with (tmp_path / "results.csv").open() as file:
        assert {row["subject"] for row in csv.DictReader(file)} == {"'=1+1", "sub-2", "broken"}
    assert "Paired tests" in (tmp_path / "report.html").read_text(encoding="utf-8")

    first, *others = sorted((tmp_path / "parts").iterdir())
    first.write_text("[{")
    written = [path.stat().st_mtime_ns for path in others]
    again = json.loads(cli(*arguments).stdout)
    assert [line["subjects"] for line in again["results"]] == [line["subjects"] for line in result["results"]]
    assert [path.stat().st_mtime_ns for path in others] == written


def test_each_decoder_is_scored_in_its_own_sliding_form(cohort, tmp_path):
    (tmp_path / "own.toml").write_text('decoder = "csp"\nsliding_decoder = "csp"\nreference = "average"\n')
    methods = ("--decoders", "csp,riemann", "--recipe", tmp_path / "own.toml", "--sliding")
    scope = ("--subjects", "sub-2", "--days", "across", "--jobs", 1)
    result = json.loads(cli("benchmark", cohort, *methods, *scope, "-o", tmp_path, "--json").stdout)
    accuracy = {line["decoder"]: line["window_accuracy"] for line in result["results"]}
    assert accuracy["csp"] == accuracy["own.toml"] != accuracy["riemann"]


def test_a_real_dask_cluster(cohort, tmp_path):
    pytest.importorskip("distributed")
    dask, address = [sys.executable, "-m", "dask"], tmp_path / "scheduler.json"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--scheduler-file", address]
    with (
        process(*dask, "scheduler", *local, "--port", 0),
        process(*dask, "worker", *local, "--nthreads", 1, "--no-nanny"),
        process(*dask, "worker", *local, "--nthreads", 1, "--no-nanny"),
    ):
        scheduler = json.loads(eventually(lambda: address.exists() and address.read_text()))["address"]
        done = cli(
            "benchmark",
            cohort,
            "--decoders",
            "csp",
            "--days",
            "across",
            "-o",
            tmp_path,
            "--scheduler",
            scheduler,
            "--json",
        )
    assert len(json.loads(done.stdout)["results"][0]["subjects"]) == 2


@third_party_warnings
def test_moabb_data_sets_and_pipelines(tmp_path, monkeypatch):
    monkeypatch.setenv("_MNE_FAKE_HOME_DIR", str(tmp_path))
    monkeypatch.setenv("MNE_DATA", str(tmp_path))
    moabb = pytest.importorskip("moabb")
    from moabb.datasets.fake import FakeDataset
    from moabb.paradigms import LeftRightImagery

    days = find_subjects("FakeDataset", ["1"])[0].load(ReadOptions())
    assert [len(runs) for runs in days.values()] == [2, 2]
    assert days["0"][0].marker_counts() == {"left_hand": 10, "right_hand": 10}
    output = cli(
        "benchmark", "FakeDataset", "--paper", "ctssp", "--window", 0, 2, "--subjects", 1, "-o", tmp_path, "--jobs", 1
    ).stdout
    assert "Published: 83.3% on BNCI2014_001. Ours, causal: " in output
    for decoder in EXPERIMENTS:
        experiment, recipe = paper_experiment(decoder)
        assert set(experiment.classes) <= getattr(moabb.datasets, experiment.dataset)().event_id.keys()
        assert recipe.decoder == decoder
    values, labels, _ = LeftRightImagery().get_data(
        FakeDataset(("left_hand", "right_hand"), n_subjects=1, n_events=10, seed=0)
    )
    assert set(Riemann(sfreq=128).fit(values, labels).predict(values)) <= set(labels)


def test_paired_tests():
    def line(decoder, shift):
        return Line.model_construct(decoder=decoder, subjects={str(n): 0.5 + shift * (n + 1) for n in range(6)})

    tests = paired_tests([line("a", 0.02), line("b", 0.01), line("c", 0.01)])
    np.testing.assert_allclose([(test.p, test.p_holm) for test in tests], [(1 / 32, 3 / 32)] * 2 + [(1, 1)])
