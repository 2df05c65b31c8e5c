"""The source check and `--sources motor`."""

from dataclasses import replace

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bci_online import BciError, evaluate, load_model, save_model, train
from bci_online.electrodes import positions
from bci_online.learning.loop import RetrainingInput
from bci_online.learning.retraining import Retrainer
from bci_online.physiology.hand_areas import LEFT_SIDE, laplacian
from bci_online.physiology.head_model import lead_fields, on_sphere, region_of
from bci_online.physiology.sources import find_sources
from bci_online.report.model_page import model_page
from bci_online.simulation.simulator import montage, simulate
from bci_online.training.settings.protocol import Protocol
from benchmarks.panel import PROTOCOLS, Person
from benchmarks.sources import PLANTS, planted
from tests.support import WHOLE_HEAD, first_seconds

ALPHA, MUSCLE = PLANTS["8 µV of occipital alpha"], PLANTS["5 µV of muscle at the temples"]
CUES = Protocol(classes={"left": "left", "right": "right"}).cues()
SUBJECT = replace(WHOLE_HEAD, channels=montage(16), sfreq=125.0, difficulty=0.6)
BRIEF = {"cued": "gathered", "reference": "average", "hop_s": 0.25}
SLIDING_CTSSP = {"recipe": BRIEF | {"decoder": "ctssp"}, "mode": "sliding"}


def runs_with(plant, subject, seeds=(1, 2, 3)):
    """Two runs with the plant in one class, and one with it in the other."""
    return [planted(simulate(subject, seed, 20), CUES, int(seed == 3), plant) for seed in seeds]


def test_the_head_model_is_mnes():
    channels, dipoles = montage(19), 0.7 * on_sphere(np.array([(0.1, -0.9), (-0.5, 0.1)]))
    info = mne.create_info(list(channels), 100.0, "eeg")
    places = dict(zip(channels, 0.095 * on_sphere(positions(channels)), strict=True))
    with mne.use_log_level("error"):
        info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))
        space = mne.setup_volume_source_space(pos={"rr": 0.095 * dipoles, "nn": dipoles / 0.7})
        forward = mne.make_forward_solution(info, None, space, mne.make_sphere_model((0, 0, 0), 0.095), meg=False)
    ours = lead_fields(channels, dipoles).swapaxes(0, 1).reshape(len(channels), -1)
    assert np.corrcoef(ours.ravel(), forward["sol"]["data"].ravel())[0, 1] > 0.999


@given(
    st.floats(-0.6, 0.6), st.sampled_from([(-0.75, "posterior"), (-0.1, "motor"), (0.7, "eyes")]), st.integers(0, 99)
)
def test_a_dipole_is_placed_whatever_its_direction_and_the_reference(right, row, seed):
    channels, (front, region) = montage(30), row
    field = lead_fields(channels, 0.7 * on_sphere(np.array([(right, front)])))[0] @ np.random.default_rng(seed).normal(
        size=3
    )
    assert region_of(field - field[seed % 30], channels) == region


@pytest.mark.parametrize(
    ("plant", "difficulty", "options", "source", "words"),
    [
        (
            ALPHA,
            0.8,
            {"recipe": BRIEF},
            "posterior",
            "mostly alpha at the back of the head: keep the eyes on the cross",
        ),
        (ALPHA, 0.8, {"decoder": "csp", "mode": "cued"}, "posterior", "alpha at the back"),
        (MUSCLE, 0.8, SLIDING_CTSSP, "muscle", "partly muscle"),
        (MUSCLE, 0.95, SLIDING_CTSSP, "muscle", "mostly muscle"),
    ],
)
def test_a_planted_source_is_named_for_any_decoder_and_kind_of_decision(plant, difficulty, options, source, words):
    model = train(runs_with(plant, replace(SUBJECT, difficulty=difficulty), (1, 2)), **options)
    summary, check = model.summary, model.summary.source_check
    assert (check.flagged, check.relies_on, summary.cue_dependence.verdict) == (True, source, check.verdict)
    assert words in check.verdict
    assert check.verdict in summary.warnings
    assert "Good enough" not in summary.advice
    assert check.accuracy[source] >= 0.9 > check.accuracy["motor"]
    assert max(check.pattern, key=lambda channel: abs(check.pattern[channel])) in ("Oz", "T7", "T8")


@pytest.mark.parametrize("n_channels", [16, 64])
def test_chance_makes_no_source_however_many_channels_there_are(n_channels):
    rng, n_found = np.random.default_rng(0), 0
    for _ in range(10):
        noise = rng.normal(size=(30, 3, n_channels, 100))
        n_found += len(find_sources(noise @ noise.swapaxes(2, 3), np.arange(30) % 2, montage(n_channels)).kinds)
    assert n_found <= 3


def test_motor_rhythms_are_called_that(default_model):
    check = default_model.summary.source_check
    assert (check.flagged, check.relies_on) == (False, "motor")
    assert f"{check.verdict}</p>" in model_page(replace(default_model, figures=()), "own")


@pytest.mark.parametrize(
    ("channels", "words"),
    [
        (montage(4), "there are 4"),
        (("FC3", "FCz", "FC4", "C3", "C1", "Cz", "C2", "C4", "CP3", "CP4"), "no electrode behind"),
    ],
)
def test_a_montage_that_cannot_tell_says_so(channels, words):
    runs = [simulate(replace(SUBJECT, channels=channels, difficulty=0.2), seed, 12) for seed in (1, 2)]
    check = train(runs, decoder="csp", mode="cued").summary.source_check
    assert (check.flagged, check.relies_on) == (False, None)
    assert "cannot tell" in check.verdict
    assert words in check.verdict
    if len(channels) == 4:
        with pytest.raises(BciError, match="takes 8 usable electrodes"):
            train(runs, sources="motor")


@pytest.mark.parametrize("plant", [ALPHA, MUSCLE])
def test_motor_sources_are_not_misled_through_a_failed_electrode_and_learning(plant, tmp_path):
    *training, other_way = runs_with(plant, replace(SUBJECT, difficulty=0.45))
    save_model(train(training, recipe=BRIEF, sources="motor"), tmp_path / "motor.bci")
    model = load_model(tmp_path / "motor.bci")
    assert (model.summary.source_check.relies_on, len(model.costs)) == ("motor", 16)
    assert evaluate(model, other_way).accuracy >= 0.85
    is_dead = np.outer(np.arange(len(other_way.samples)) > 1000, np.array(SUBJECT.channels) == "F3")
    without = evaluate(model, replace(other_way, samples=np.where(is_dead, 0, other_way.samples)))
    assert (without.accuracy >= 0.85, without.held_share) == (True, 0)
    assert (
        Retrainer().study(RetrainingInput(model, [first_seconds(training[0], 90)], [], 3, 12)).model.baseline.projection
        is not None
    )


def test_real_alpha_that_changes_class_misleads_only_the_default(real):
    protocol = Protocol.from_file(PROTOCOLS / "ds003810.toml")
    training, [run] = Person("", "", protocol, tuple(real("data/ds003810/sub-05/*.edf"))).splits()[-1]
    training, run = (
        [planted(one, protocol.cues(), 0, ALPHA) for one in training[1:]],
        planted(run, protocol.cues(), 1, ALPHA),
    )
    usual, motor = (train(training, protocol=protocol, recipe=BRIEF, mode="cued", sources=s) for s in ("all", "motor"))
    assert usual.summary.source_check.relies_on == "posterior"
    assert evaluate(usual, run).accuracy < 0.2
    assert evaluate(motor, run).accuracy >= 0.65


@pytest.mark.parametrize(
    ("channels", "surround"),
    [(montage(64), {"FC5", "FC1", "CP5", "CP1"}), (("C3", "Cz", "C4"), {"Cz"}), (("C3", "C4"), set())],
)
def test_the_laplacian_suits_any_montage(channels, surround):
    weights = dict(zip(channels, laplacian(channels, LEFT_SIDE), strict=True))
    assert {name for name, weight in weights.items() if weight < 0} == surround
    assert weights["C3"] == 1
