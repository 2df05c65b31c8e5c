"""Run the installed `bci-online demo`, and check that it decides, serves its console and exits cleanly."""

import subprocess
import sys
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import bci_online
from bci_online.training.settings.recipe import builtin_recipe

assert "site-packages" in bci_online.__file__
assert Path(bci_online.__file__).with_name("py.typed").is_file()
assert builtin_recipe("ctssp").decoder == "ctssp"

command = [Path(sys.executable).with_name("bci-online"), "demo", "--no-browser", "--port", "0", "--duration", "15"]
with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as demo:
    url = next(line for line in demo.stdout if line.startswith("Console:")).split()[1]
    for path in ("", "console/main.js", "console/steps/run.js", "client.js", "client/connection.js"):
        with build_opener(ProxyHandler({})).open(url + path) as response:
            assert response.read()
    output = demo.stdout.read()
print(output)
assert demo.returncode == 0
assert "Decision:" in output
assert "ITR" in output
