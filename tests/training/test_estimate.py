"""The estimate is, exactly, what the engine gives when each fold's model meets the run that the fold held out."""

from dataclasses import replace

import pytest

from bci_online import train
from bci_online.decoders.registry import decoder_classes
from bci_online.engine.engine import Engine
from bci_online.engine.tally import Tally, Truth
from bci_online.simulation.simulator import simulate
from bci_online.training import assemble_model
from bci_online.training.data.trials import cut
from bci_online.training.settings.recipe import Recipe
from bci_online.training.validation.estimate import make_estimate, thresholds_by_fold
from bci_online.training.validation.held_out_scorer import HeldOutScorer
from tests.support import SMALL_SETTINGS, SUBJECT

RECIPES = {"default": Recipe()} | {
    name: Recipe(
        decoder=name, settings=SMALL_SETTINGS.get(name, {}), sliding_decoder="same", hop_s=0.25, diagnostics=False
    )
    for name, kind in decoder_classes().items()
    if not kind.missing()
}
RECIPES["early"] = RECIPES["csp"].changed(stop="early")
RECIPES["gathered"] = RECIPES["ctssp"].changed(cued="gathered")


@pytest.fixture(scope="module")
def hard():
    """Runs with wrong answers, false commands, a gap and a burst of muscle. They are at the working rate."""
    first, second = (simulate(replace(SUBJECT, difficulty=0.62, sfreq=125.0), seed, 12) for seed in (1, 2))
    samples, cue = second.samples.copy(), second.markers[3].sample
    samples[cue + 100 : cue + 300] += 20 * (samples[:200] - samples[1:201])
    return [replace(first, gaps=(first.markers[5].sample + 125,)), replace(second, samples=samples)]


def evidence_in(events):
    return [value for event in events if event.type == "window" for value in event.evidence.values()]


@pytest.mark.parametrize("name", RECIPES)
def test_the_estimate_is_what_the_engine_gives(hard, name, monkeypatch):
    seen = []
    monkeypatch.setattr(assemble_model, "make_estimate", lambda *given: seen.append(given) or make_estimate(*given))
    model = train(hard, recipe=RECIPES[name], false_per_min=6)
    [(_, final, folds, plan, _)], tally = seen, Tally(model)
    for run, (fold, thresholds) in zip(hard, thresholds_by_fold(folds, final, plan, model.gives_commands), strict=True):
        engine, [gap] = Engine(fold.core(plan, thresholds), run.sfreq, run.channels), run.gaps or [len(run.samples)]
        events = engine.push(run.samples[:gap], run.markers) + engine.interrupt() + engine.push(run.samples[gap:])
        cutting = cut(run, model.cues)
        truth = Truth(run.sfreq, 0, len(run.samples), cutting.trials, cutting.ignored, broken=cutting.broken)
        list(tally.follow(events, truth))
        held_out = HeldOutScorer(engine.model, plan, thresholds, *(fold.cued_scores or [None]), *fold.sliding_scores)
        assert evidence_in(held_out.events(None)) == pytest.approx(evidence_in(events), abs=1e-3)

    estimate, paced = model.summary.estimate, tally.commands.result()
    assert (estimate.confusion, estimate.abstentions) == (tally.board.confusion, tally.board.metrics().abstentions)
    assert estimate.decision_time_s == pytest.approx(tally.board.decision_time_s, abs=1e-9)
    assert estimate.window_accuracy == tally.window_accuracy
    assert (estimate.self_paced.hits, estimate.self_paced.false_commands) == (paced.hits, paced.false_commands)
    assert (estimate.trials, tally.board.metrics().not_counted) == (23, 1)
    assert estimate.abstentions
    assert paced.hits
