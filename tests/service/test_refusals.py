"""An error's remedy, as a sentence and as data."""

import pickle
from dataclasses import replace

import pytest

from bci_online.errors import BciError, ConflictError, Remedy
from bci_online.intake.markers import Marker
from bci_online.recordings.writing import write_recording
from tests.support import eventually, first_seconds


@pytest.mark.parametrize(
    ("remedy", "sentence"),
    [
        (Remedy("Choose one", "stream"), "Choose one with --stream."),
        (Remedy("Train it", "mode", "both"), "Train it with --mode both."),
        (Remedy("Give the rate", "sfreq", example="250"), "Give the rate, as in --sfreq 250."),
        (Remedy("Use {}, or wait", "mode", "cued"), "Use --mode cued, or wait."),
    ],
)
def test_a_remedy_is_worded_for_the_command_line_and_crosses_processes(remedy, sentence):
    error = pickle.loads(pickle.dumps(ConflictError("It is so.", remedy)))
    assert (type(error), str(error)) == (ConflictError, f"It is so. {sentence}")
    assert (error.cause, error.remedy) == ("It is so.", remedy)
    assert str(BciError("It is so.")) == "It is so."


def test_a_failed_training_carries_its_remedy_and_is_shown_only_in_its_own_sitting(service, runs, name):
    def shown():
        return service.call("GET", "/snapshots/default")["training"]

    for code in ("P01", "P02"):
        service.call("POST", "/participants", code=code)
    service.start_session(name, model=None, participant="P01")
    run = replace(first_seconds(runs[0], 20), markers=(Marker(500, "one"), Marker(2000, "other")), marker_sources=())
    write_recording(run, service.config.recordings / "run.xdf")
    job = service.call("POST", "/trainings", model="new", recordings=["run.xdf"])
    problem = eventually(lambda: shown()["problem"])
    assert problem["remedy"]["option"] == "classes"
    assert shown()["error"] == problem["detail"] == f"{problem['cause']} {Remedy(**problem['remedy'])}"
    service.call("POST", f"/trainings/{job['id']}/dismiss")
    assert shown()["dismissed"]
    service.change(participant="P02")
    assert shown() is None
