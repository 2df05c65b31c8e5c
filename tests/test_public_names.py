"""Each public name and each example works in a process that has imported nothing else of the package."""

import re
import subprocess
import sys

import pytest

from bci_online.recordings.writing import write_recording
from bci_online.simulation.simulator import simulate
from tests.support import ROOT, SUBJECT, completed, process, sending
from tests.world import world

MODEL, RUN = (repr(str(ROOT / "tests/fixtures" / name)) for name in ("v2-default.bci", "v2-session.xdf"))
USES = {
    "BciError": "assert issubclass(b.BciError, ValueError)",
    "Engine": f"assert b.Engine(b.load_model({MODEL})).threshold",
    "SimulatedSubject": "assert len(b.SimulatedSubject(['left', 'right']).read(9)) == 9",
    "evaluate": f"assert b.evaluate(b.load_model({MODEL}), b.read_recording({RUN})).trials",
    "load_model": f"assert b.load_model({MODEL}).decoder == 'fgsft'",
    "make_recording": (
        "import numpy; noise = numpy.random.default_rng(0).normal(0, 9, (500, 2)); "
        "assert b.make_recording(noise, 250, ['C3', 'C4']).duration_s == 2"
    ),
    "read_recording": f"assert b.read_recording({RUN}).markers",
    "save_model": f"b.save_model(b.load_model({MODEL}), 'copy.bci'); assert b.load_model('copy.bci').classes",
    "train": "assert b.train(['recordings/run1.xdf'], decoder='csp', window=(0.5, 2)).classes == ('left', 'right')",
    "client": "assert all(hasattr(b.client, name) for name in b.client.__all__) and b.client.Client()",
    "decoders": "assert b.decoders.FGSFT(sfreq=250).get_params()['sfreq'] == 250",
}
USUAL_URL = "http://127.0.0.1:8000"
EXAMPLES = [
    pytest.param(code, id=f"{page.stem}-{number}")
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")))
    for number, code in enumerate(re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL), 1)
]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """With the runs that the examples name."""
    folder = tmp_path_factory.mktemp("examples")
    for number in (1, 2, 3):
        write_recording(simulate(SUBJECT, number, 8), folder / f"recordings/run{number}.xdf")
    return folder


def printed_by(code, folder, fresh=False):
    """A forked process keeps the libraries, but has to import the package anew."""
    forget = "import sys; [sys.modules.pop(name) for name in list(sys.modules) if name.startswith('bci_online')]\n"
    done = completed(sys.executable, "-c", forget + code, cwd=folder, fresh=fresh)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("name", USES)
def test_a_name_works_when_it_is_the_first_to_be_used(name, folder):
    assert printed_by(f"import bci_online as b; b.{name}; {USES[name]}; print('done')", folder) == "done\n"


def test_the_names_are_listed_without_loading_them(folder):
    code = "import sys, bci_online as b; print(*dir(b), 'numpy' in sys.modules); print(*b.__all__)"
    listed, exported = (set(line.split()) for line in printed_by(code, folder, fresh=True).splitlines())
    assert listed >= {*USES, "False"} >= exported


def test_opening_a_model_knows_every_part_that_the_package_can_store(folder):
    sources = "\n".join(path.read_text("utf-8") for path in ROOT.glob("bci_online/**/*.py"))
    kinds = re.findall(r'^class \w+\(.*kind="(\w+)"\)', sources, re.MULTILINE)
    code = f"""
import json, zipfile
from bci_online import BciError, load_model
for kind in {kinds}:
    with zipfile.ZipFile("part.bci", "w") as file:
        file.writestr("manifest.json", json.dumps(dict(format="bci-online-model", format_version=1, kind=kind)))
    try:
        load_model("part.bci")
    except BciError as error:
        print(kind, error)
"""
    refusals = printed_by(code, folder).splitlines()
    assert len(refusals) == len(kinds) > 10
    assert [line for line in refusals if "Upgrade" in line] == []


@pytest.mark.parametrize("code", EXAMPLES)
def test_an_example_in_the_docs_runs(code, folder, request, name):
    if USUAL_URL not in code:
        assert printed_by(code, folder)
        return
    service = request.getfixturevalue("service")
    service.start_session(name, threshold=0.5)
    code = code.replace(USUAL_URL, service.url)
    with process(sys.executable, "-c", code, stdout=subprocess.PIPE) as example:
        assert example.stdout.readline()
        with sending(simulate(SUBJECT, 3, 20), name), world.running(10):
            assert any(line.strip() in SUBJECT.classes for line in example.stdout)


def test_a_recording_shows_itself_in_a_few_lines(runs):
    shown = repr(runs[0])
    assert len(shown) < 240
    assert all(fact in shown for fact in ("250 Hz", "8 channels", f"{len(runs[0].markers)} markers"))
