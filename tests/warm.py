"""What the server of `tests/forked.py` does before it forks: it loads the package, its libraries and its loops."""

import gc
from importlib import import_module
from pathlib import Path

MODULES = """
    bci_online.cli bci_online.client bci_online.cohorts.runner bci_online.report.model_page bci_online.service.server
    bci_online.service.slow_work matplotlib.backends.backend_agg matplotlib.backends.backend_svg mne.channels mne.io
    pandas pyriemann.geometry.mean pyriemann.spatialfilters rich.progress sklearn.linear_model sklearn.svm
    pytest tests.forked
"""  # multiprocessing runs the top of pytest's script in each child


def _warm_up():
    for name in MODULES.split():
        import_module(name)
    from bci_online import evaluate, workers

    workers._lower_priority = lambda: None  # or other tests would starve the worker that one test waits for
    fixtures = Path(__file__).with_name("fixtures")
    evaluate(fixtures / "v2-default.bci", fixtures / "v2-session.xdf")


gc.disable()
_warm_up()
gc.freeze()  # or each child's collections would copy all of the server's pages
gc.enable()
