"""The training process: one JSON request on standard input, JSON lines of progress on standard output."""

import json
import os
import signal
import sys
from pathlib import Path

from bci_online.errors import BciError, disk_problem
from bci_online.files import write_new
from bci_online.service.child import end_with_parent


def main() -> int:
    request = json.loads(sys.stdin.readline())
    news, sys.stdout = sys.stdout, sys.stderr
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the service's to handle
    if sys.platform != "win32":
        os.nice(10)

    from bci_online.model.storage import model_bytes
    from bci_online.training.settings.protocol import Protocol
    from bci_online.training.train import train

    # Only now: on Windows, a thread that waits on standard input blocks the loading of native libraries.
    end_with_parent()

    def tell(**values: object) -> None:
        print(json.dumps(values), file=news, flush=True)

    try:
        output, protocol = request.pop("output"), Protocol.checked(request.pop("protocol"), "The protocol")
        model = train(**request, protocol=protocol, progress=lambda step, fraction: tell(step=step, progress=fraction))
        tell(file=write_new(Path(output), model_bytes(model)).name)
    except (BciError, OSError) as error:
        tell(error=disk_problem(error) if isinstance(error, OSError) else str(error))
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
