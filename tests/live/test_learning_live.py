"""A session that learns."""

import numpy as np

from bci_online import evaluate, load_model, read_recording
from bci_online.simulation.simulator import simulate
from tests.support import SUBJECT, assert_same_verdicts, of_type, offline_events, sending


def test_a_new_model_takes_over_without_a_gap_and_the_recording_repeats_it(service, name):
    run = simulate(SUBJECT, 5, 120)
    starter = service.call("POST", "/starters", channels=list(run.channels))["name"]
    service.start_session(name, model=starter, learn=True, record="session")
    with service.events() as listener, sending(run, name, 5):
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
    with service.events() as listener, sending(unseen, name, 5):
        listener.until("status", lambda event: "Resume to learn" in " ".join(event["warnings"]))
        service.change(paused=False)
        listener.until("status", lambda event: "Resume to learn" not in " ".join(event["warnings"]))
