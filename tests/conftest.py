import gc
import os
import pickle
import secrets
from contextlib import closing
from pathlib import Path
from unittest import mock

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("LOKY_MAX_CPU_COUNT", "1")  # the other cores run other tests
os.environ.setdefault("MNE_USE_NUMBA", "false")  # compiling its loops takes longer than running them plainly
os.environ.pop("BCI_ONLINE_TOKEN", None)

import pytest
from filelock import FileLock
from hypothesis import HealthCheck, settings
from numba.core import event
from pyxdf import pyxdf

from bci_online import read_recording, save_model, train, workers
from bci_online.allocator import reuse_freed_memory
from bci_online.decoders.outside.plugins import plugins
from bci_online.simulation.simulator import simulate
from bci_online.streams.lsl import loopback_config
from tests.browser import new_page, shared_chromium
from tests.decoders.own_decoders import build_example_plugin, put_on_path
from tests.forked import CAN_FORK, new_process
from tests.support import GRASP, QUICK, ROOT, SUBJECT, WHOLE_HEAD, WITH_REST, OscListener, Service, first_seconds
from tests.world import world

reuse_freed_memory()
gc.set_threshold(20_000)  # a worker holds so many modules that frequent collections cost seconds
settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=25, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
if CAN_FORK:
    workers._Process = new_process


def pytest_collection_modifyitems(config, items):
    """Each worker begins with an equal stretch of the tests: one with the browser's, the next with the long ones."""
    second = len(items) // getattr(config, "workerinput", {}).get("workercount", 1)
    items.sort(key=lambda item: "browser" not in item.fixturenames)
    long = [item for item in items if item.get_closest_marker("long")]
    others = [item for item in items if not item.get_closest_marker("long")]
    items[:] = [*others[:second], *long, *others[second:]]


@pytest.hookimpl(trylast=True)
def pytest_runtest_teardown(nextitem):
    if not (nextitem and "browser" in nextitem.fixturenames):
        shared_chromium.close()


@pytest.fixture(autouse=True)
def own_world(request):
    world.begin(is_stepped=request.node.get_closest_marker("realtime") is None)


@pytest.fixture(scope="session", autouse=True)
def loopback(tmp_path_factory):
    """LSL stays on this machine, and sees only this test process and its children."""
    path = tmp_path_factory.mktemp("lsl") / "lsl_api.cfg"
    path.write_text(loopback_config(secrets.token_hex(8)))
    os.environ["LSLAPICFG"] = str(path)


@pytest.fixture(scope="session", autouse=True)
def no_fit_to_zeros():
    """pyxdf takes a thousand rounds for each stream to find that clock offsets which are all zero fit zero."""
    fit = pyxdf._robust_fit
    with mock.patch.object(
        pyxdf, "_robust_fit", lambda times, offsets: fit(times, offsets) if offsets.any() else [0.0, 0.0]
    ):
        yield


@pytest.fixture(scope="session")
def real():
    def find(pattern):
        root = os.environ.get("BCI_ONLINE_DATA")
        found = sorted(Path(root).glob(pattern)) if root else []
        return found or pytest.skip(f"BCI_ONLINE_DATA does not hold {pattern}")

    return find


@pytest.fixture(scope="session")
def folder_of_all_workers(tmp_path_factory):
    own = tmp_path_factory.getbasetemp()
    return own.parent if "PYTEST_XDIST_WORKER" in os.environ else own


@pytest.fixture(scope="session", autouse=True)
def one_compiler_at_a_time(folder_of_all_workers):
    """A worker that waits for its turn then finds the loop in Numba's cache."""
    lock = FileLock(folder_of_all_workers / "numba.lock")

    class Turns(event.Listener):
        def on_start(self, _):
            lock.acquire()

        def on_end(self, _):
            lock.release()

    with event.install_listener("numba:compiler_lock", Turns()):
        yield


@pytest.fixture(scope="session")
def once(folder_of_all_workers):
    """`once(name, make)` gives what `make` returns. One worker calls it, and the others read its file."""

    def get(name, make):
        path = folder_of_all_workers / f"{name}.pickle"  # no model file: tests compare a model with its stored copy
        with FileLock(f"{path}.lock"):
            if not path.exists():
                path.write_bytes(pickle.dumps(make()))
            return pickle.loads(path.read_bytes())

    return get


@pytest.fixture(scope="session")
def runs():
    return [simulate(SUBJECT, seed, 24) for seed in (1, 2)]


@pytest.fixture(scope="session")
def unseen():
    return simulate(SUBJECT, 3, 20)


@pytest.fixture(scope="session")
def model(once, runs):
    return once("model", lambda: train(runs, recipe=QUICK))


@pytest.fixture(scope="session")
def default_model(once):
    return once("default_model", lambda: train([simulate(WHOLE_HEAD, seed, 30) for seed in (1, 2)]))


@pytest.fixture(scope="session")
def model_with_rest(once):
    return once("model_with_rest", lambda: train([simulate(WITH_REST, seed, 21) for seed in (1, 2)], recipe=QUICK))


@pytest.fixture(scope="session")
def real_person(once, real):
    """The default model of two real runs, and the start of another run."""
    *files, last = real("data/ds003810/sub-05/*.edf")
    return once("real_person", lambda: (train(files[:2], GRASP), first_seconds(read_recording(last), 150)))


@pytest.fixture(scope="session")
def physionet_model(once, real):
    """The default model of a real person with 64 channels, whose glances give the cues away."""
    files = [real(f"data/eegmmidb/S015/S015R{run}.edf")[0] for run in ("04", "08", "12")]
    return once("physionet_model", lambda: train(files, protocol=ROOT / "calibration/physionet-left-right.toml"))


@pytest.fixture(scope="session")
def model_path(model, tmp_path_factory):
    path = tmp_path_factory.mktemp("models") / "simulated.bci"
    save_model(model, path)
    return path


@pytest.fixture
def plugin(once, tmp_path_factory, monkeypatch):
    """The example plug-in is installed for this test."""
    put_on_path(once("plugin", lambda: build_example_plugin(tmp_path_factory.mktemp("plugin"))), monkeypatch)
    yield "band-power"
    monkeypatch.undo()
    plugins.cache_clear()


@pytest.fixture
def start_service(tmp_path, model_path):
    started = []

    def start(**config):
        started.append(Service(tmp_path, named_models=(model_path,), **config))
        return started[-1]

    yield start
    for service in started:
        service.stop()


@pytest.fixture
def service(start_service):
    return start_service()


@pytest.fixture
def name():
    return f"eeg-{secrets.token_hex(4)}"


@pytest.fixture
def osc():
    with closing(OscListener()) as listener:
        yield listener


@pytest.fixture
def browser():
    return shared_chromium.open()


@pytest.fixture
def page(browser):
    with new_page(browser, is_stepped=world.is_stepped) as page:
        yield page
