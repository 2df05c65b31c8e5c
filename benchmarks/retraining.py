"""Print the processor seconds of one retraining: PROTOCOL N_CALIBRATION_RUNS FILE... It also runs on release b6c4f60."""

import sys
import time

from threadpoolctl import threadpool_limits

from bci_online import read_recording, train

try:
    from bci_online.learning.loop import RetrainingInput, study
except ImportError:
    from bci_online.training.learning import Lesson as RetrainingInput
    from bci_online.training.learning import study

if __name__ == "__main__":
    protocol, n_calibration, *files = sys.argv[1:]
    runs = [read_recording(path) for path in files]
    calibration, later = runs[: int(n_calibration)], runs[int(n_calibration) :]
    model = train(files[: int(n_calibration)], protocol=protocol, n_jobs=1)
    with threadpool_limits(1):
        began = time.process_time()
        study(RetrainingInput(model, later, calibration, 40, 55))
    print(time.process_time() - began)
