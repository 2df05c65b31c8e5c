"""Print the processor seconds of two retrainings, one run apart: PROTOCOL N_CALIBRATION_RUNS FILE...

It also runs on release b6c4f60, where every retraining is a whole one.
"""

import sys
import time

from threadpoolctl import threadpool_limits

from bci_online import read_recording, train

try:
    from bci_online.learning.loop import RetrainingInput
    from bci_online.learning.retraining import Retrainer

    study = Retrainer().study
except ImportError:
    from bci_online.training.learning import Lesson as RetrainingInput
    from bci_online.training.learning import study

if __name__ == "__main__":
    protocol, n_calibration, *files = sys.argv[1:]
    model = train(files[: int(n_calibration)], protocol=protocol, n_jobs=1)
    runs = [read_recording(path, channels=model.channels) for path in files]
    calibration, later = runs[: int(n_calibration)], runs[int(n_calibration) :]
    for today, n_scored in ((later[:-1], 45), (later, 55)):
        with threadpool_limits(1):
            began = time.process_time()
            model = study(RetrainingInput(model, today, calibration, n_scored // 2, n_scored)).model
        print(time.process_time() - began)
