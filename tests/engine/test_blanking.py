"""A blanked span influences nothing, and its trial stays."""

from dataclasses import replace

import numpy as np
import pytest

from bci_online import BciError, Engine, evaluate, read_recording, train
from bci_online.intake.markers import Marker
from bci_online.recordings.writing import write_recording
from bci_online.simulation.sender import with_ends_sent
from bci_online.simulation.simulator import simulate
from tests.support import (
    LEAN,
    SMALL_DEFAULT,
    WHOLE_HEAD,
    assert_same_verdicts,
    cli,
    first_seconds,
    of_type,
    offline_events,
    sending,
)

X = "x=left:right"


def pulsed(run, amplitude_uv, text="stimulation", duration_s=2.0, after_s=1.8):
    """With 2 s of pulses in each trial of `right`."""
    samples, length = run.samples.copy(), round(2 * run.sfreq)
    starts = [marker.sample + round(after_s * run.sfreq) for marker in run.markers if marker.text == "right"]
    gains = np.linspace(-1, 1, len(run.channels))
    for start in starts:
        wave = amplitude_uv * np.sign(np.sin(2 * np.pi * 35 * np.arange(length) / run.sfreq))
        samples[start : start + length] += np.outer(wave, gains)[: max(0, len(samples) - start)]
    markers = sorted([*run.markers, *(Marker(start, text, duration_s) for start in starts if text)])
    return replace(run, samples=samples, markers=tuple(markers), marker_sources=())


@pytest.fixture(scope="module")
def run():
    return first_seconds(simulate(replace(WHOLE_HEAD, difficulty=0.1), 5, 8, baseline_s=4), 62)


def test_what_is_inside_makes_no_difference_and_the_trial_stays(default_model, run):
    weak, strong = (offline_events(default_model, pulsed(run, uv), axes=X) for uv in (0, 5000))
    assert weak == strong
    assert {
        own["reason"].split(":")[0] for own in of_type(weak, "window") + of_type(weak, "control") if own["reason"]
    } == {
        "blanked",
        "missing",  # the first window, which is not yet whole
    }
    assert {channel["state"] for own in of_type(weak, "quality") for channel in own["channels"].values()} == {"good"}
    result, plain = evaluate(default_model, pulsed(run, 5000)), evaluate(default_model, run)
    assert (result.trials, result.abstentions, result.accuracy) == (plain.trials, 0, 1)
    assert result.dose.model_dump() == {"stimulations": 4, "stimulation_s": 8, "stimulation_delay_s": 1.8}
    assert [row.erd for row in result.by_trial] == [row.erd for row in evaluate(default_model, pulsed(run, 0)).by_trial]
    assert all(row.erd for row in result.by_trial if row.cue == "right")


def test_a_cue_locked_model_answers_by_the_sliding_windows(model, unseen):
    result = evaluate(model, pulsed(first_seconds(unseen, 60), 500, after_s=1.4))
    assert result.not_counted > 0 == result.abstentions  # no window was clean, which says nothing of the person
    longer = replace(model, cued=replace(model.cued, start=round(1.5 * model.sfreq)))
    rows = [row for row in evaluate(longer, pulsed(first_seconds(unseen, 60), 500)).by_trial if row.cue == "right"]
    assert {row.answer for row in rows} == {"right"}


def test_a_labs_own_marker_is_blanked_as_a_stimulation_is(default_model, run):
    expected = offline_events(default_model, pulsed(run, 500))
    own = pulsed(run, 500, "TTL 7", None)
    assert offline_events(default_model, own, blank="ttl7:2") == expected
    assert offline_events(default_model, pulsed(run, 500, duration_s=None), blank=["stimulation:2"]) == expected
    engine = Engine(default_model, run.sfreq, run.channels, blank="TTL*:2")
    pushed = [event.model_dump() for event in engine.push(own.samples, own.markers)]
    assert_same_verdicts(of_type(pushed, "window"), of_type(expected, "window"), 0)
    assert "is in no file" in evaluate(default_model, first_seconds(own, 20), blank="TTL 8").warnings[0]
    assert "have no duration" in " ".join(evaluate(default_model, first_seconds(own, 30), blank="TTL 7").warnings)


@pytest.mark.parametrize("blank", ["", ":2", "stim:0", "stim:-1", "stim:61", "a,,b"])
def test_a_mistaken_rule_is_refused(model, blank):
    with pytest.raises(BciError, match=r"must look like stim or stim:2\.5"):
        Engine(model, blank=blank)


@pytest.mark.parametrize(("late_s", "size"), [(0.1, 7), (0.7, 50), (2.4, 90)])
def test_a_span_that_is_announced_late_still_counts(default_model, run, late_s, size):
    def events_from_then_on(amplitude_uv):
        spoilt, engine, events = pulsed(run, amplitude_uv), Engine(default_model, run.sfreq, run.channels, axes=X), []
        pulse = next(marker for marker in spoilt.markers if marker.text == "stimulation")
        told, stop = pulse.sample + round(late_s * run.sfreq), pulse.sample + round(8 * run.sfreq)
        after = pulse.sample + round(pulse.duration_s * run.sfreq)
        spoilt.samples[after:] = run.samples[after:]  # this pulse alone
        engine.threshold = 1  # a command that has gone out cannot be taken back
        engine.decider.mark(max(marker for marker in run.markers if marker.sample < pulse.sample))
        engine.decider.trials.fix_end(engine.decider.trials.open[0].cue_sample, None)
        engine.push(spoilt.samples[:told])
        for first in range(told, stop, size):
            events += engine.push(spoilt.samples[first : first + size], [pulse] * (first == told))
        return [event.model_dump(exclude={"seq"}) for event in events if event.type != "metrics"]

    events = events_from_then_on(40)
    for one, other in zip(events, events_from_then_on(3000), strict=True):
        assert one == other
    assert of_type(events, "window")[-1]["label"]


def test_training_sees_nothing_of_it_and_does_not_learn_the_time_since_the_cue(run):
    runs, recipe = [simulate(WHOLE_HEAD, seed, 16, baseline_s=4) for seed in (1, 2)], SMALL_DEFAULT.changed(**LEAN)
    weak, strong = (
        train([pulsed(own, uv, "TTL", None) for own in runs], recipe=recipe, blank="TTL:2") for uv in (0, 500)
    )
    assert weak.fingerprint == strong.fingerprint
    assert (weak.summary.estimate.trials, weak.summary.estimate.abstentions, weak.summary.left_out) == (32, 0, [])
    assert evaluate(strong, run).accuracy == 1
    assert offline_events(strong, pulsed(run, 500, "TTL", None)) == offline_events(strong, pulsed(run, 0))


@pytest.mark.parametrize(("text", "blank"), [("stimulation", None), ("TTL", "TTL:2")])
def test_it_is_the_same_live_and_the_recording_needs_no_option(service, model, unseen, name, text, blank):
    run = pulsed(first_seconds(unseen, 40), 500, text)
    service.start_session(name, blank=blank, record="run")
    with service.events() as listener, sending(with_ends_sent(run), name):
        listener.until_lost()
    service.change(record=False)
    live = of_type(listener.seen, "window")
    assert any((own["reason"] or "").startswith("blanked:") for own in live)
    assert_same_verdicts(live, of_type(offline_events(model, run, blank=blank), "window"), 1e-4)
    assert_same_verdicts(
        live, of_type(offline_events(model, read_recording(service.config.recordings / "run.xdf")), "window")
    )
    states = [own["state"] for own in of_type(listener.seen, "status")]
    assert "warming_up" not in states[states.index("running") :]


def test_the_table_of_trials_says_why_an_answer_was_no_command(model, model_path, unseen, tmp_path):
    write_recording(pulsed(first_seconds(unseen, 60), 500, "TTL", None, 2.5), tmp_path / "run.xdf")
    options = ("--blank", "TTL:2", "--commands", "cued", "--floor", "1", "--trials", "trials.csv")
    assert "are blanked" in cli("evaluate", model_path, "run.xdf", *options, cwd=tmp_path).stderr
    header, *rows = (tmp_path / "trials.csv").read_text().splitlines()
    assert header.endswith(",command")
    assert all(row.endswith(",False") and "floor:" in row for row in rows)
    for row in evaluate(model, first_seconds(unseen, 60), commands="cued", floor=0.9).by_trial:
        assert row.command == (row.reason is None) == (max(row.probabilities.values()) >= 0.9)
