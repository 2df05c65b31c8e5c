import gc
import os
import pickle
import secrets
from contextlib import closing
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.pop("BCI_ONLINE_TOKEN", None)

import pytest
from filelock import FileLock
from hypothesis import HealthCheck, settings

from bci_online import save_model, train
from bci_online.allocator import reuse_freed_memory
from bci_online.decoders.outside.plugins import plugins
from bci_online.simulation.simulator import simulate
from bci_online.streams.lsl import loopback_config
from tests.browser import chromium, new_page
from tests.decoders.own_decoders import build_example_plugin, put_on_path
from tests.support import QUICK, SUBJECT, WHOLE_HEAD, OscListener, Service
from tests.world import world

reuse_freed_memory()
gc.set_threshold(20_000)  # a worker holds so many modules that frequent collections cost seconds
settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=25, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def own_world(request):
    world.begin(is_stepped=request.node.get_closest_marker("realtime") is None)


@pytest.fixture(scope="session", autouse=True)
def loopback(tmp_path_factory):
    """LSL stays on this machine, and sees only this test process and its children."""
    path = tmp_path_factory.mktemp("lsl") / "lsl_api.cfg"
    path.write_text(loopback_config(secrets.token_hex(8)))
    os.environ["LSLAPICFG"] = str(path)


@pytest.fixture(scope="session")
def real():
    def find(pattern):
        root = os.environ.get("BCI_ONLINE_DATA")
        found = sorted(Path(root).glob(pattern)) if root else []
        return found or pytest.skip(f"BCI_ONLINE_DATA does not hold {pattern}")

    return find


@pytest.fixture(scope="session")
def once(tmp_path_factory):
    """`once(name, make)` gives what `make` returns. One worker calls it, and the others read its file."""
    own = tmp_path_factory.getbasetemp()
    folder = own.parent if "PYTEST_XDIST_WORKER" in os.environ else own

    def get(name, make):
        path = folder / f"{name}.pickle"  # not a model file, since tests compare a model with its stored copy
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


@pytest.fixture(scope="module")
def browser():
    """Not for longer, since nothing else can run an event loop in this thread meanwhile."""
    with chromium() as browser:
        yield browser


@pytest.fixture
def page(browser):
    with new_page(browser, is_stepped=world.is_stepped) as page:
        yield page
