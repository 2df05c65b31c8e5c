from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bci_online import BciError, load_model
from bci_online.training.settings.choosing import choose_recipe
from bci_online.training.settings.protocol import Protocol, guess_classes, parse_classes
from bci_online.training.settings.recipe import Recipe
from tests.support import ROOT

TEXT = 'imagery_s = 3.5\n[classes]\n"Füße" = 771\nrest = ["S  1", "x"]\n'


@pytest.mark.parametrize("path", sorted(ROOT.glob("calibration/*.toml")), ids=lambda path: path.name)
def test_shipped_protocols_open(path):
    protocol = Protocol.from_file(path)
    assert protocol.title
    assert len(protocol.cues().classes) >= 2


@pytest.mark.parametrize(
    "data",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-le"),
        TEXT.replace("\n", "\r\n\r\n").encode(),
        TEXT.replace("imagery_s", "Imagery-S").replace("classes", "CLASSES").encode(),
        TEXT.replace('"x"', "“x”").encode(),
    ],
)
def test_protocols_as_people_save_them(tmp_path, data):
    (path := tmp_path / "own.toml").write_bytes(data)
    assert Protocol.from_file(path) == Protocol(imagery_s=3.5, classes={"Füße": ("771",), "rest": ("S  1", "x")})


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (TEXT.encode("cp1252"), "line 3.*UTF-8"),
        (TEXT.replace("3.5", "3,5").encode(), "decimals with a point"),
        (b"imagry_s = 3", "unknown key imagry_s"),
        (b"imagery_s = -1", "imagery_s = -1"),
    ],
)
def test_unclear_protocols_name_the_cause(tmp_path, data, message):
    (path := tmp_path / "own.toml").write_bytes(data)
    with pytest.raises(BciError, match=message):
        Protocol.from_file(path)


@given(
    st.sampled_from([*Protocol.model_fields, *Recipe.model_fields]),
    st.sampled_from(["1", "nan", '""', "[]", "[1, 2]", "{a = 1}", "[{}]", "true", "1979-05-27"]),
)
def test_any_value_is_refused_or_accepted(tmp_path, key, value):
    (path := tmp_path / "own.toml").write_text(f"{key} = {value}")
    with suppress(BciError):
        assert Protocol.from_file(path).cues()
    with suppress(BciError):
        assert Recipe.from_file(path).sliding_method()


def test_classes_may_hold_commas_and_repeat():
    assert parse_classes("a=switch,3,0,2,b=S 1, a=7") == {"a": ["switch,3,0,2", "7"], "b": ["S 1"]}


def test_guessing():
    assert guess_classes({"a.gdf": {"OVTK_GDF_Left": 1, "770": 1, "800": 2}}) == {
        "left": ["OVTK_GDF_Left"],
        "right": ["770"],
    }
    counts = {"T0": 1, "T1": 1, "T2": 1}
    assert list(guess_classes({"S001R06.edf": counts})) == ["fists", "feet"]
    with pytest.raises(BciError, match="different things"):
        guess_classes({"S001R04.edf": counts, "S001R06.edf": counts})
    with pytest.raises(BciError, match=r"square \(80\)"):
        guess_classes({"a.set": {"square": 80}})


def test_a_decoder_is_obeyed_or_refused_where_only_a_sliding_classifier_is_trained():
    assert Recipe(decoder="ctssp", cued="gathered").sliding_method().name == "ctssp"
    assert Recipe(decoder="ctssp", mode="sliding").sliding_method().name == "ctssp"
    assert Recipe(decoder="ctssp").sliding_method().name == "fgsft"
    with pytest.raises(BciError, match="Name just one"):
        Recipe(decoder="ctssp", cued="gathered", sliding_decoder="riemann").sliding_method()


@pytest.mark.parametrize("options", [{}, {"decoder": "csp"}, {"window": (0, 2)}, {"mode": "cued"}])
def test_a_recipe_that_names_no_decoder_or_window_changes_only_what_it_says(tmp_path, options):
    (path := tmp_path / "own.toml").write_text("false_per_min = 0.5")
    expected = choose_recipe(options | {"false_per_min": 0.5}, []).model_dump()
    for recipe in ({"false_per_min": 0.5}, path, Recipe(false_per_min=0.5)):
        assert choose_recipe(options | {"recipe": recipe}, []).model_dump() == expected
    assert Recipe().model_dump() == choose_recipe({}, []).model_dump()


@pytest.mark.parametrize(
    ("written", "cued", "reference"),
    [
        ({"hop_s": 0.1}, "gathered", "average"),
        ({"cued": "locked"}, "locked", "average"),
        ({"reference": "as_recorded"}, "gathered", "as_recorded"),
        ({"decoder": "fgsft"}, "locked", "as_recorded"),
        ({"window_s": [0, 2]}, "locked", "as_recorded"),
        ({"sliding_decoder": "csp"}, "locked", "as_recorded"),
    ],
)
def test_a_recipe_that_names_one_is_locked_to_the_cue_in_the_recorded_reference(written, cued, reference):
    for recipe in (choose_recipe({"recipe": written}, []), Recipe(**written)):
        assert (recipe.cued, recipe.reference) == (cued, reference)


def test_a_model_of_the_first_release_is_trained_again_as_it_was():
    recipe = Recipe.of_model(load_model(ROOT / "tests/fixtures/v1-fgsft.bci"))
    assert (recipe.cued, recipe.reference) == ("locked", "as_recorded")
