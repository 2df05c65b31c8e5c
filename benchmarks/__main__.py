import platform
import sys
from importlib import import_module

from joblib import cpu_count

from bci_online.allocator import reuse_freed_memory
from benchmarks.common import lsl_on_loopback

USUAL = ("windows", "latency", "pause", "fitting", "waiting", "capacity", "delay", "steering", "stimulation")
LONG = (
    "panel",
    "sliding",
    "questions",
    "sources",
    "glimpse",
    "rest",
    "electrodes",
    "learning",
    "accuracy",
    "shortcuts",
    "drift",
    "rules",
    "cohort",
    "soak",
)

if __name__ == "__main__":
    names = sys.argv[1:] or USUAL
    if not set(names) <= {*USUAL, *LONG}:
        sys.exit(f"Choose from {', '.join(USUAL + LONG)}.")
    print(f"{cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    reuse_freed_memory()
    with lsl_on_loopback():
        for name in names:
            print(f"\n## {name}", flush=True)
            import_module(f"benchmarks.{name}").main()
