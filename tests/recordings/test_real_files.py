import pytest

from bci_online import BciError, read_recording
from bci_online.intake.units import amplitude

# Rate, number of EEG channels, and some marker counts.
EXPECTED = {
    "formats/bdf/test.bdf": (2048, 64, {}),
    "formats/bdf/test_bdf_stim_channel.bdf": (500, 3, {"1": 7, "2": 1, "4": 1}),
    "formats/brainvision/test.vhdr": (1000, 26, {"Stimulus/S253": 2}),
    "formats/brainvision/test.eeg": (1000, 26, {"Stimulus/S253": 2}),
    "formats/brainvision/test_units.vhdr": (1000, 26, {}),
    "formats/brainvision/testv2.vhdr": (1000, 28, {}),
    "formats/brainvision/test_old_layout_latin1_software_filter.vhdr": (250, 24, {}),
    "formats/edf/duplicate_channel_labels.edf": (250, 3, {}),
    "formats/edf/test_edf_stim_channel.edf": (128, 19, {"100": 12}),
    "formats/edf/test_uneven_samp.edf": (100, 2, {}),
    "formats/eeglab/eeglab_data.set": (128, 30, {"square": 80, "rt": 74}),
    "formats/gdf/tie-fighter-freetime.gdf": (512, 1, {"33025": 10}),
    "formats/muse/n170_*.csv": (256, 4, {"1": 108, "2": 89}),
    "formats/openbci/OpenBCI-sample*.txt": (250, 8, {}),
    "formats/openbci/OpenBCI_GUI-v6*.txt": (250, 8, {}),
    "formats/openvibe/*.csv": (8, 5, {"32000": 1, "32010": 1, "35000": 1}),
    "formats/xdf/bciessentials_switch_example.xdf": (
        256,
        16,
        {"switch,3,0,2": 15, "switch,3,1,2": 15, "switch,3,2,2": 20},
    ),
    "formats/xdf/muse_p002.xdf": (256, 4, {}),
    "formats/xdf/minimal.xdf": (10, 3, {"Hello": 2}),
    "formats/xdf/clock_resets.xdf": (100, 8, {"XXX": 33}),
    "data/ds003810/sub-02/*run-3*": (125, 15, {"OVTK_GDF_Right": 15}),
    "data/eegmmidb/S001/S001R04.edf": (160, 64, {"T0": 15}),
}


@pytest.mark.parametrize("pattern", EXPECTED)
def test_lab_files(real, pattern):
    recording, (sfreq, n_channels, markers) = read_recording(real(pattern)[0]), EXPECTED[pattern]
    assert (recording.sfreq, len(set(recording.channels))) == (sfreq, n_channels)
    assert markers.items() <= recording.marker_counts().items()
    assert sfreq < 64 or 0.1 < amplitude(recording.samples, sfreq) < 50
    assert len(recording.gaps) == ("clock_resets" in pattern)


def test_a_wrong_rate_and_a_lack_of_eeg_are_named(real):
    assert any("92.9 Hz" in warning for warning in read_recording(real("formats/xdf/clock_resets.xdf")[0]).warnings)
    with pytest.raises(BciError, match="no EEG"):
        read_recording(real("formats/xdf/empty_streams.xdf")[0])
