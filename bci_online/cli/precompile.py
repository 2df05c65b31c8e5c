"""Filling Numba's cache with the loops that a first training and session reach last.

Run as a program, it uses a second core while the first is still loading libraries and compiling the others.
"""

import numpy as np

from bci_online.dsp.statistics import PowerPlan, filtered_power, span_covariances
from bci_online.intake.timing import judge_all

if __name__ == "__main__":
    windows, span = np.zeros((1, 1, 1, 2)), np.array([(0, 2)])
    span_covariances(windows[0], 0 * span, span)
    filtered_power(windows, PowerPlan.of(np.array([(0, 0, 2)]), np.ones((1, 1))))
    judge_all(np.arange(200) / 100, 100)
