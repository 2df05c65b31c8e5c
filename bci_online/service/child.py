"""The start of a process that works for the service: `python -m bci_online.service.child MODULE ARGUMENT...`."""

import os
import runpy
import sys
import threading


def end_with_parent() -> None:
    """End this process when its standard input closes, as it does when the service is killed."""

    def wait() -> None:
        while os.read(sys.stdin.fileno(), 1):
            pass
        os._exit(1)

    threading.Thread(target=wait, daemon=True).start()


if __name__ == "__main__":
    if sys.platform != "win32":  # there, a thread that waits on standard input blocks the loading of native libraries
        os.nice(10)
        end_with_parent()
    runpy.run_module(sys.argv.pop(1), run_name="__main__")
