"""Questions through a real service, its clients, and Chromium."""

import json
import shutil
import subprocess
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

from bci_online import BciError, evaluate, read_recording
from bci_online.client import Client
from bci_online.training.data.trials import cut
from tests.console import shoot
from tests.support import ROOT, Tap, eventually, of_type, process, sending
from tests.world import world

QUESTIONS = "/sessions/default/questions"
MARKUP = "<b>tea</b> & ☕"


def with_subject(service, means=None, **fields):
    service.start_session(service.start_subject(difficulty=0.0), **fields)
    service.call("PUT", "/simulator/answer", option=means)
    service.until_running()
    return service


def test_a_choice_reaches_every_output_and_the_recording_repeats_it(start_service, osc, model):
    service = with_subject(start_service(osc=osc.address), MARKUP, record="asked")
    choices, rounds = Tap("choices"), []
    with Client(service.url, types=["status"]) as client, world.running(10):
        with pytest.raises(ZeroDivisionError):
            client.ask(["yes", "no"], on_round=lambda _: 1 / 0)
        choice = client.ask(["water", MARKUP], {"water": 1, MARKUP: 2}, on_round=rounds.append, lead_s=1)
    assert (choice.option, choice.late, choice.rounds) == (MARKUP, False, len(rounds))
    assert eventually(lambda: osc.heard("choice")) == choices.rows == [[MARKUP, choice.question]]
    service.change(record=False)
    recording = read_recording(service.config.recordings / "asked.xdf")
    cancelled, again = evaluate(model, recording).choices
    assert cancelled.reason.startswith("cancelled:")
    assert (again.question, again.option, again.confidence) == (choice.question, MARKUP, choice.confidence)
    ignored = cut(recording, model.cues).ignored  # so that nothing learns from a round as doing nothing
    for asked in rounds:
        middle = asked.start_sample + asked.duration_s * recording.sfreq / 2
        assert any(start < middle < stop for start, stop in ignored)


def test_refusals_mishaps_and_unknown_markers(service, unseen, name):
    def refusal(**body):
        response = service.http.post(QUESTIONS, json={"options": ["yes", "no"]} | body)
        return response.status_code, response.json().get("detail", "")

    service.start_session(name)
    assert refusal()[0] == 409
    with service.events() as listener:
        with sending(unseen, name):
            service.until_running()
            assert "repeated" in refusal(options=["a", "a"])[1]
            assert "above 0" in refusal(prior=[1, 0])[1]
            asked = service.call("POST", QUESTIONS, options=["yes", "no"])["id"]
            assert refusal()[0] == 409
            service.change(paused=True)
            assert listener.until("choice", question=asked)["reason"].startswith("paused:")
            service.change(paused=False)
            assert service.http.delete(f"{QUESTIONS}/unknown").status_code == 404
            with Client(service.url) as client, pytest.warns(UserWarning, match="means nothing to the model"):
                client.cue("?")
            assert service.call("POST", "/sessions/default/markers", text="left")["warning"] is None
            last = service.call("POST", QUESTIONS, options=["yes", "no"], lead_s=20)["id"]
            service.call("DELETE", f"{QUESTIONS}/{asked}")  # it has ended, so the next goes on
            listener.until("round", question=last)
        assert listener.until("choice", question=last)["reason"].startswith("gap:")
    assert len(of_type(listener.seen, "choice")) == 2
    with service.events("?since=0&types=choice") as listener:
        assert listener.until("choice", question=last)["late"]


ASKING_SCRIPT = """
const { BciClient } = await import(process.argv[1]);
const client = new BciClient({ url: process.argv[2], types: ["status"] });
console.log(JSON.stringify(await client.ask(["yes", "no"], { leadS: 20 })));
client.close();
"""


@pytest.mark.parametrize("language", ["python", "node"])
def test_a_client_that_reconnects_learns_how_its_question_ended(service, language):
    host = with_subject(service).host

    def cut_off_and_cancel():
        eventually(lambda: host.questions.latest and host.questions.latest[0].round and host.hub.subscribers)
        host.hub.close(1012, "")
        eventually(lambda: all(subscriber.closing for subscriber in host.hub.subscribers))
        service.call("DELETE", f"{QUESTIONS}/{host.questions.latest[0].id}")

    (mishap := threading.Thread(target=cut_off_and_cancel)).start()
    if language == "python":
        with Client(service.url) as client:
            with pytest.raises(BciError, match="repeated"):
                client.ask(["a", "a"])
            choice = client.ask(["yes", "no"], lead_s=20).model_dump()
    else:
        node = shutil.which("node") or pytest.skip("Node is not on PATH")
        flags = ["--experimental-websocket", "--no-warnings", "--input-type=module", "-e", ASKING_SCRIPT]
        module = (ROOT / "bci_online/service/js_client/client.js").as_uri()
        with process(node, *flags, module, service.url, stdout=subprocess.PIPE) as client:
            choice = json.loads(client.stdout.readline())
    mishap.join()
    assert (choice["option"], choice["reason"][:10]) == (None, "cancelled:")


def test_the_console_asks_from_a_participants_list(service, page):
    service.call("POST", "/participants", code="P01")
    with_subject(service, participant="P01")
    page.add_init_script("speechSynthesis.speak = (utterance) => (window.spoken ??= []).push(utterance.text)")
    page.goto(f"{service.url}/#ask")
    page.get_by_text("A yes or no takes about").wait_for()
    page.get_by_label("Options, one on each line").fill(f"water\n{MARKUP}\nmusic\nthe window")
    page.get_by_label("Seconds to read").fill("1")
    page.get_by_label("The simulated subject means").fill(MARKUP)
    page.get_by_label("Speak the answer").check()
    shoot(page, "ask")
    page.get_by_role("button", name="Ask from the list").click()
    dialog = page.locator("dialog")
    dialog.get_by_text(MARKUP).wait_for()
    page.reload()
    dialog.get_by_text(MARKUP).wait_for()
    shoot(page, "round")
    dialog.get_by_role("button", name="Take it back").wait_for()
    assert dialog.get_by_role("status").inner_text() == MARKUP
    shoot(page, "answer")
    dialog.get_by_role("button", name="Take it back").click()
    dialog.get_by_text("was not meant").wait_for()
    assert page.evaluate("spoken") == [MARKUP, "Taken back."]
    shoot(page, "taken-back")
    dialog.get_by_role("button", name="Ask again").click()
    dialog.get_by_text("Round 1").wait_for()
    page.keyboard.press("p")
    dialog.get_by_text("Commands are switched off.").wait_for()
    shoot(page, "no-answer")
    page.keyboard.press("Escape")
    shoot(page, "asked")
    assert service.call("GET", "/participants/P01")["options"] == ["water", MARKUP, "music", "the window"]
    assert page.get_by_label("Options, one on each line").input_value().startswith("water\n")


def test_the_simulated_subject_spells_a_word(start_service, page, tmp_path):
    (tmp_path / "words.txt").write_text("Hi, hi. " * 40)
    handler = partial(SimpleHTTPRequestHandler, directory=ROOT / "examples/speller")
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as site:
        threading.Thread(target=site.serve_forever, daemon=True).start()
        origin = f"http://127.0.0.1:{site.server_port}"
        service = with_subject(start_service(allow_origins=(origin,)))
        page.goto(f"{origin}/?service={service.url}&lead=1")
        page.get_by_label("Learn from a text file").set_input_files(tmp_path / "words.txt")
        page.get_by_label("The simulated subject spells").wait_for()
        shoot(page, "speller-start")

        def is_done():
            """A stalled stream ends a question, and Start goes on from there."""
            done = page.inner_text("#message") == "Done."
            if not done and page.is_visible("#start"):
                page.click("#start")
            return done

        eventually(lambda: is_done() or page.inner_text("#text"))
        shoot(page, "speller-round")
        eventually(lambda: is_done() or page.inner_text("#text") == "hi")
        eventually(is_done)
        assert page.inner_text("#text") == "hi"
        shoot(page, "speller-done")
        site.shutdown()
