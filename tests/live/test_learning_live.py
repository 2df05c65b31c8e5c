"""A session that learns."""

from dataclasses import replace

import numpy as np
import psutil
import pytest

from bci_online import evaluate, load_model, read_recording
from bci_online.simulation.simulator import simulate
from tests.support import (
    SUBJECT,
    assert_same_verdicts,
    eventually,
    has_ended,
    listen,
    of_type,
    offline_events,
    sending,
    serving,
    with_cues_swapped,
)


def test_a_new_model_takes_over_without_a_gap_and_the_recording_repeats_it(service, name):
    run = simulate(SUBJECT, 5, 24)
    starter = service.call("POST", "/starters", channels=list(run.channels))["name"]
    service.start_session(name, model=starter, learn=True, record="session")
    with service.events() as listener, sending(run, name):
        news = listener.until("learnt", taken=True)
        for _ in range(2):
            listener.until("decision", kind="cued")
        assert service.session()["models"][:2] == [starter, news["model"]]
        service.call("DELETE", "/sessions/default")
        listener.until("status", state="stopped")
    assert load_model(service.config.models / news["model"]).summary.trials >= 8
    recording = read_recording(service.config.recordings / "session.xdf")
    assert evaluate(load_model(service.config.models / news["model"]), recording).trained_on == ["session.xdf"]
    offline = offline_events(load_model(service.config.models / starter), recording)
    assert_same_verdicts(of_type(listener.seen, "decision"), of_type(offline, "decision"))
    samples = [own["sample"] for own in of_type(offline, "window")]
    assert len(set(np.diff(samples))) == 1
    heard = {own["sample"] for own in of_type(listener.seen, "window")}
    assert_same_verdicts(
        of_type(listener.seen, "window"), [own for own in of_type(offline, "window") if own["sample"] in heard]
    )


def test_cues_during_a_pause_are_said_to_teach_nothing(service, unseen, name):
    service.start_session(name, learn=True, paused=True)
    with service.events() as listener, sending(unseen, name):
        listener.until("status", lambda event: "Resume to learn" in " ".join(event["warnings"]))
        assert [own["label"] for own in of_type(listener.seen, "decision")] == [None]
        service.change(paused=False)
        listener.until("status", lambda event: "Resume to learn" not in " ".join(event["warnings"]))
        assert of_type(listener.seen, "decision", kind="cued")[-1]["label"]


def test_a_chosen_threshold_outlasts_a_new_model(service, name):
    run = simulate(SUBJECT, 5, order=["left", "right"] * 8)
    starter = service.call("POST", "/starters", channels=list(run.channels))["name"]
    service.start_session(name, model=starter, learn=True, threshold=0.99)
    with service.events() as listener, sending(replace(run, markers=run.markers[:8]), name):
        listener.until("learnt", taken=True)
        service.call("POST", "/sessions/default/markers", text="left")
        listener.until("decision", kind="cued")
        assert service.session()["threshold"] == 0.99


def test_swapped_cues_end_learning_with_a_warning(service, unseen, name):
    service.start_session(name, learn=True)
    with service.events() as listener, sending(with_cues_swapped(unseen), name):
        listener.until("status", lambda event: "may be swapped" in " ".join(event["warnings"]))
    assert (service.session()["learn"], service.session()["models"]) == (False, ["simulated.bci"])


def test_a_retraining_that_is_left_over_does_not_take_over_from_a_user_who_steers(service, name):
    run = simulate(SUBJECT, 5, order=["left", "right"] * 8)
    starter = service.call("POST", "/starters", channels=list(run.channels))["name"]
    service.start_session(name, model=starter, learn=True)
    with service.events() as listener, sending(replace(run, markers=run.markers[:8]), name):
        eventually(lambda: service.session()["retraining"])
        service.change(paused=True)
        service.change(paused=False)
        news = listener.until("learnt")
    session = service.session()
    assert (news["taken"], session["model"], session["models"]) == (False, starter, [starter, news["model"]])


@pytest.mark.long
@pytest.mark.realtime
def test_a_learner_that_dies_is_replaced_and_none_outlives_the_service(model_path, name, tmp_path):
    def learners(server):
        return [child for child in psutil.Process(server.pid).children() if child.nice() > psutil.Process().nice()]

    if not psutil.POSIX:
        pytest.skip("the learner is told by its niceness")
    with serving(model_path, "--stream", name, "--learn", "--port", 0, folder=tmp_path) as (server, url):
        eventually(lambda: learners(server))[0].kill()
        run = simulate(SUBJECT, 5, order=["left", "right"] * 6)
        run = replace(run, samples=np.tile(run.samples, (30, 1)))  # without cues, for as long as learning takes
        with listen(url) as listener, sending(run, name, 10):
            assert listener.until("learnt")["accuracy"] is not None
        [learner] = learners(server)
    eventually(lambda: has_ended(learner))
