"""The delay that no tuning removes: the filters' group delay, the window and the hop."""

import numpy as np
from scipy import signal

from bci_online.dsp.filterbank import design
from bci_online.dsp.resampling import front_filter
from benchmarks.common import show, simulated_model


def group_delay_ms(sections, hz, sfreq):
    return 1000 * float(sum(signal.group_delay((own[:3], own[3:]), [hz], fs=sfreq)[1][0] for own in sections)) / sfreq


def main():
    model = simulated_model()
    stage, widths = model.sliding.stage, {}
    for band in stage.classifier.bands:
        middle_hz = np.sqrt(band.low_hz * band.high_hz)
        widths.setdefault(band.high_hz - band.low_hz, []).append(
            group_delay_ms(design(band, model.sfreq), middle_hz, model.sfreq)
        )
    show(
        ("Source of delay", "ms"),
        (
            "Front end at 10 Hz, from 250 Hz",
            round(group_delay_ms(front_filter(250, model.sfreq, model.notch_hz), 10, 250)),
        ),
        *((f"Bands {width:g} Hz wide, at their middle", round(np.mean(own))) for width, own in widths.items()),
        ("Half the sliding window", round(500 * stage.length / model.sfreq)),
        ("Half a hop", round(500 * model.hop_s)),
        ("Time constant of the evidence", round(1000 * model.sliding.rule.smoothing_s)),
    )
