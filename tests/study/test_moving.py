import pytest

from bci_online.study.moving import move


@pytest.mark.parametrize(
    "endings",
    [
        (".vhdr", ".vmrk", ".eeg"),
        (".vhdr", ".vmrk", ".dat"),
        (".ahdr", ".amrk", ".eeg"),
        (".lay", ".dat"),
        (".cdt", ".cdt.dpa", ".cdt.ceo"),
        (".dat", ".dap", ".rs3", ".cef"),
        (".easy", ".info"),
    ],
    ids="".join,
)
def test_a_recording_moves_with_all_its_parts_and_nothing_else(tmp_path, endings):
    names = {f"run{ending}" for ending in endings}
    for name in (*names, "run.edf", "run2.dat"):
        (tmp_path / name).write_text(name)
    (day := tmp_path / "day").mkdir()
    move(tmp_path / f"run{endings[0]}", day / f"run{endings[0]}")
    assert {own.name for own in day.iterdir()} == names
    assert {own.name for own in tmp_path.iterdir()} == {"day", "run.edf", "run2.dat"}
