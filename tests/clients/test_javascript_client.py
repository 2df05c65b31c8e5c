import json
import re
import shutil
import subprocess
import threading
import time
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import quote

import pytest

from bci_online.engine.metrics import itr
from bci_online.events import Decision, event_schema
from tests.browser import new_page
from tests.support import PATIENCE_S, ROOT, eventually, process, sending
from tests.world import world

FOLDER = ROOT / "bci_online/service/js_client"
SCRIPT = """
const { BciClient } = await import(process.argv[1]);
const client = new BciClient({ url: process.argv[2], token: "secret", catchUp: true });
for (const type of ["hello", "decision", "silence"]) client.on(type, (event) => console.log(JSON.stringify(event)));
setTimeout(() => process.exit(), 1000 * process.argv[3]);
"""


def test_node_reconnects_with_the_token_and_catches_up(start_service):
    node = shutil.which("node") or pytest.skip("Node is not on PATH")
    service = start_service(token="secret")
    service.start_session("absent")
    hub = service.host.hub
    flags = ["--experimental-websocket", "--no-warnings", "--input-type=module"]
    with process(
        node, *flags, "-e", SCRIPT, (FOLDER / "client.js").as_uri(), service.url, PATIENCE_S, stdout=subprocess.PIPE
    ) as client:
        assert json.loads(client.stdout.readline())["type"] == "hello"
        hub.close(1012, "")
        hub.publish(
            [
                Decision(
                    sample=1, timestamp=0, label="left", probabilities={}, kind="cued", cue="left", decision_time_s=1
                )
            ]
        )
        events = [json.loads(client.stdout.readline()) for _ in range(3)]
    assert [(event["type"], event.get("late")) for event in events] == [
        ("silence", None),
        ("hello", None),
        ("decision", True),
    ]


def test_the_declared_types_have_the_events_fields():
    bodies = dict(re.findall(r"interface (\w+)(.*?)\n}", (FOLDER / "client.d.ts").read_text(), re.DOTALL))
    for kind, schema in event_schema()["$defs"].items():
        if "type" in schema["properties"]:
            body = bodies[kind] + bodies["Verdict"] * ("extends Verdict" in bodies[kind])
            assert set(re.findall(r"^  (\w+):", body, re.MULTILINE)) == set(schema["properties"])


def test_the_example_game(start_service, page):
    with ThreadingHTTPServer(
        ("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=ROOT / "examples/game")
    ) as site:
        threading.Thread(target=site.serve_forever, daemon=True).start()
        origin = f"http://127.0.0.1:{site.server_port}"
        service = start_service(token="secret", allow_origins=(origin,))
        service.start_session(service.start_subject(difficulty=0.0), commands="cued")
        page.goto(f"{origin}/?service={service.url}#secret")

        def has_scored():
            """A star can be missed, and a stalled stream ends the game, so play on until bits have been earned."""
            page.evaluate("document.getElementById('play').click()")
            return re.match(r"(\d+) of (\d+) caught. Bits a minute: (?!0\.0)([\d.]+)", page.inner_text("#score"))

        caught, trials, rate = map(float, eventually(has_scored).groups())
        assert rate == pytest.approx(itr(caught / trials, 2, 1.504), abs=0.2)
        site.shutdown()


SLOW_APP = """
export default (BciClient, url, now) => new Promise((done) => {
  const client = new BciClient({ url }), seen = { decisions: [], commands: [], windows: [] };
  client.on("window", (event) => {
    seen.windows.push(event.sample);
    for (const end = performance.now() + 100; performance.now() < end; );
  });
  client.on("command", (event) => seen.commands.push(event));
  client.on("decision", (event) => {
    if (seen.decisions.push({ ...event, handed: now() }) === 8) client.pause();
  });
  client.on("stop", ({ reason }) => reason.includes("paused") && (client.close(), done(seen)));
});
"""


@pytest.mark.parametrize("place", ["node", "chromium"])
def test_a_slow_app_is_never_handed_an_old_command_and_hears_the_pause(service, unseen, name, place, request):
    service.start_session(name)
    app = f"(await import({json.dumps('data:text/javascript,' + quote(SLOW_APP))})).default"
    with sending(unseen, name), world.running(8):
        if place == "node":
            node = shutil.which("node") or pytest.skip("Node is not on PATH")
            call = f"await {app}((await import(process.argv[1])).BciClient, process.argv[2], Date.now)"
            flags = ["--experimental-websocket", "--no-warnings", "--input-type=module", "-e"]
            command = [node, *flags, f"console.log(JSON.stringify({call}))", (FOLDER / "client.js").as_uri()]
            seen = json.loads(subprocess.check_output([*command, service.url], timeout=PATIENCE_S))
        else:
            with new_page(request.getfixturevalue("browser"), is_stepped=False) as page:
                page.goto(f"{service.url}/healthz")
                app = SLOW_APP.replace("export default", "").strip().rstrip(";")
                seen = page.evaluate(f"async () => ({app})((await import('/client.js')).BciClient, origin, Date.now)")
    wall_s = time.time() - time.monotonic()
    assert all(own["late"] or own["handed"] / 1000 - wall_s - own["sent_s"] < 1.5 for own in seen["decisions"])
    assert len(seen["windows"]) < (seen["windows"][-1] - seen["windows"][0]) / 16 / 2  # most were shed
    assert {(own["kind"], own["command"], own["late"]) for own in seen["commands"]} == {("self_paced", True, False)}
    assert service.session()["paused"]


# The clock is made up, and the service answers each attempt after 4 s. With `asleep`, no timer runs meanwhile.
SLOW_TO_CONNECT = """
const { BciClient } = await import(process.argv[1]);
const asleep = process.argv[2] === "True", timers = new Set(), seen = [], sockets = [];
let now = 0;
performance.now = Date.now = () => now;
globalThis.setTimeout = (run, ms = 0) => [...timers.add({ run, at: now + ms })].at(-1);
globalThis.clearTimeout = (timer) => timers.delete(timer);
const client = new BciClient({ WebSocket: class { constructor() { sockets.push(this); } close() {} } });
for (const type of ["hello", "silence"]) client.on(type, () => seen.push([type, now]));
while (now < 4000) {
  now += 50;
  for (const timer of asleep ? [] : [...timers]) if (timer.at <= now && timers.delete(timer)) timer.run();
}
sockets[0].onmessage({ data: JSON.stringify({ type: "hello", seq: 0, state: "running" }) });
console.log(JSON.stringify(seen));
"""


@pytest.mark.parametrize(
    ("asleep", "seen"), [(False, [["silence", 2000], ["hello", 4000]]), (True, [["silence", 4000]])]
)
def test_an_attempt_that_the_browser_delays_goes_on_unless_the_app_was_held_up(asleep, seen):
    node = shutil.which("node") or pytest.skip("Node is not on PATH")
    command = [node, "--input-type=module", "-e", SLOW_TO_CONNECT, (FOLDER / "client.js").as_uri(), str(asleep)]
    assert json.loads(subprocess.check_output(command, timeout=PATIENCE_S)) == seen
