import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import cohen_kappa_score

from bci_online.engine.accumulator import Accumulator
from bci_online.engine.metrics import Attempt, CommandScore, Scoreboard, bits_per_decision, itr
from bci_online.model.model import CommandRule


def test_itr_matches_the_fgsft_paper():
    short = [87.96, 67.01, 88.08, 88.77, 81.83, 76.97, 85.88, 95.95, 80.67]
    long = [93.75, 66.55, 97.22, 89.81, 89, 76.97, 95.02, 98.26, 89.7]
    assert np.mean([itr(own / 100, 2, 1.5) for own in short]) == pytest.approx(15.64, abs=0.01)
    assert np.mean([itr(own / 100, 2, 3) for own in long]) == pytest.approx(10.92, abs=0.01)
    assert [bits_per_decision(accuracy, 4) for accuracy in (0, 0.25, 1)] == [0, 0, 2]


def test_an_abstention_is_wrong_and_a_break_is_not_counted():
    board = Scoreboard(2)
    for cue, answer, cue_s in ((0, 0, 0), (1, 1, 10), (1, None, 20)):
        board.add(cue, answer, cue_s, 2.0)
    board.new_run()
    board.add(0, 0, 900, 2.0)
    metrics = board.metrics()
    assert (metrics.accuracy, metrics.abstentions, board.confusion) == (0.75, 1, [[2, 0], [0, 1]])
    assert metrics.itr_bits_per_min == pytest.approx(5 * metrics.itr_wall_bits_per_min)
    assert board.kappa == pytest.approx(cohen_kappa_score([0, 1, 1, 0], [0, 1, 2, 0]))


def test_a_hit_counts_once_and_all_else_is_false():
    total = CommandScore()
    total.add_run(
        [(5, 0), (12, 0), (13, 0), (31, 0), (34.4, 1)],
        [Attempt(10, 14, 0), Attempt(30, 34, 1), Attempt(50, 54, 0)],
        0,
        73.5,
    )
    result = total.result()
    assert (result.hit_rate, result.false_per_min, result.median_delay_s) == pytest.approx((2 / 3, 3, 3.2))


def fired(probabilities, **rule):
    commands = Accumulator(CommandRule(0.6, **rule), 2, 0.1).process(np.array(probabilities, dtype=float))
    return [(hop, command) for hop, command in enumerate(commands) if command >= 0]


def test_holding_fires_once_even_across_an_artefact():
    hold = [(0.9, 0)] * 60
    assert len(fired(hold + [(np.nan, np.nan)] * 5 + hold)) == 1
    assert len(fired(hold + [(np.nan, np.nan)] * 5 + [(0.2, 0)] + hold)) == 1
    assert len(fired(hold + [(0.05, 0)] * 20 + hold)) == 2


@given(st.integers(0, 1000))
def test_the_compiled_rule_equals_a_plain_one(seed):
    rng = np.random.default_rng(seed)
    probabilities = rng.dirichlet([0.3] * 3, 40).repeat(10, axis=0)[:, :2]
    probabilities[rng.random(400) < 0.02] = np.nan
    rule, evidence, spent, last, expected = CommandRule(0.6), np.zeros(2), np.zeros(2, dtype=bool), -np.inf, []
    for hop, own in enumerate(probabilities):
        smoothed = evidence + (1 - np.exp(-0.1 / rule.smoothing_s)) * (own - evidence)
        evidence = np.where(np.isnan(own), evidence * spent, smoothed)
        spent &= ~((evidence < 0.6 * rule.release) & (own < 0.6 * rule.release))
        best = evidence.argmax()
        if hop - last >= 10 * rule.refractory_s and not spent[best] and own[best] >= evidence[best] >= 0.6:
            spent[best], last = True, hop
            expected.append((hop, best))
    assert fired(probabilities) == expected


def n_fired(accumulator, *spells):
    """Each spell is a probability and its seconds."""
    probabilities = np.concatenate([np.full((round(10 * seconds), 1), own) for own, seconds in spells])
    return int((accumulator.process(probabilities) >= 0).sum())


def test_a_weak_window_after_a_hand_over_does_not_repeat_a_held_command():
    accumulator = Accumulator(CommandRule(0.6), 1, 0.1)
    accumulator.take_as_fired(0)
    assert n_fired(accumulator, (np.nan, 5), (0.1, 0.2), (0.9, 10)) == 0
    assert n_fired(accumulator, (0.1, 4), (0.9, 4)) == 1


def test_a_stored_state_of_three_rows_is_restored():
    accumulator = Accumulator(CommandRule(0.6), 3, 0.1)
    stored = {"state": np.array([[0.1, 0.7, 0.0], [0, 1, 3], [0, 12, 0]]), "wait": np.array([4])}
    accumulator.restore_state(stored)
    np.testing.assert_equal(accumulator.saved_state(), stored)
    still_disarmed = []
    for _ in range(2):
        accumulator.process(np.zeros((1, 3)))
        still_disarmed.append(accumulator.disarmed)
    assert still_disarmed == [[1, 2], [1]]


def test_switching_commands_off_and_on_does_not_repeat_a_held_one():
    rule = CommandRule(0.6)
    accumulator = Accumulator(rule, 1, 0.1)
    assert n_fired(accumulator, (0.9, 4)) == 1
    accumulator.threshold = 1
    assert n_fired(accumulator, (0.8 * rule.release, 6)) == 0
    accumulator.threshold = 0.6
    assert n_fired(accumulator, (0.9, 4)) == 0
    assert n_fired(accumulator, (0.1, 4), (0.9, 4)) == 1
