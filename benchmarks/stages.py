"""`python -m benchmarks.stages TIMES.json serve ...`: the service, noting when each stage of a hop ends."""

import json
import signal
import sys
import time
from functools import wraps
from pathlib import Path

from bci_online.cli import main
from bci_online.dsp.conditioning import Conditioner
from bci_online.dsp.front_end import FrontEnd
from bci_online.engine.engine import Engine
from bci_online.engine.scorer import Scorer
from bci_online.engine.signal_history import SignalHistory
from bci_online.service.hub import Hub
from bci_online.service.sockets import ShortCutProtocol
from bci_online.streams.cleaning import Cleaner
from bci_online.streams.inlet import LslInlet

STAGES = {
    "LSL, until the pull returns": (LslInlet, "pull"),
    "Time stamps and the sender's clock": (Cleaner, "feed"),
    "Controls, markers and units": (Scorer, "add"),
    "Front end": (FrontEnd, "process"),
    "Artefacts, electrodes and drift": (Conditioner, "process"),
    "Filter bank": (SignalHistory, "append"),
    "Classifier": (Scorer, "sliding_scores"),
    "Decider": (Engine, "push"),
    "Gate": (Hub, "publish"),
    "Change of thread, JSON and the socket": (ShortCutProtocol, "_write_at_once"),
}


def noting(method, ends):
    @wraps(method)
    def noted(*arguments):
        result = method(*arguments)
        ends.append(time.perf_counter())
        return result

    return noted


if __name__ == "__main__":
    path, ends = Path(sys.argv.pop(1)), {name: [] for name in STAGES}
    for name, (owner, method) in STAGES.items():
        setattr(owner, method, noting(getattr(owner, method), ends[name]))

    def save(*_):
        path.with_suffix(".part").write_text(json.dumps(ends))
        path.with_suffix(".part").rename(path)

    signal.signal(signal.SIGUSR1, save)
    main()
