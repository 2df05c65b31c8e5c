"""What the console files, remembers and says, in real Chromium."""

import re
from dataclasses import replace

import pytest

from bci_online import load_model
from bci_online.intake.markers import Marker
from bci_online.recordings.writing import write_recording
from tests.console import shoot, sit_through, sit_through_feedback, start_calibration
from tests.service.test_calibrations import PLAN, cue_trials
from tests.service.test_console_mishaps import restarted
from tests.support import eventually, first_seconds, sending, strike
from tests.world import world

OVERFLOWS = """(all) => all.filter((own) => {
  const { left, right, bottom } = own.getBoundingClientRect();
  const lowest = own.closest("dialog section")?.getBoundingClientRect().bottom ?? Infinity;
  return left < 0 || right > innerWidth || bottom > lowest;
}).map((own) => own.textContent)"""


def trained(service, page):
    """Press Train, and give the model."""
    n_before = len(service.call("GET", "/trainings"))
    page.locator("[name=decoder]").select_option("csp")
    page.get_by_label("Train for").select_option("cued")
    page.get_by_label("Name of the model").fill(f"model{n_before}")
    page.get_by_role("button", name="Train", exact=True).click()
    [job] = eventually(
        lambda: [own for own in service.call("GET", "/trainings")[n_before:] if own["state"] != "running"]
    )
    assert job["state"] == "done", job["error"]
    return load_model(service.config.models / job["model"])


def test_a_score_is_not_current_on_the_next_day_or_another_stream(start_service, page, unseen, name):
    service = start_service()
    service.start_session(service.start_subject(difficulty=0.1))
    page.goto(f"{service.url}/#practise")
    page.get_by_label("Learn from these trials").uncheck()
    sit_through_feedback(page, trials=1, runs=1)
    page.reload()
    page.get_by_role("button", name="One more run").wait_for()
    assert not page.get_by_label("Learn from these trials").is_checked()

    yesterday = service.service.recordings.today()
    world.clock.move_date(24 * 3600)
    page.get_by_text(f"Earlier, on {yesterday}").wait_for()
    assert page.get_by_role("button", name="One more run").count() == 0
    world.clock.move_date(-24 * 3600)
    with sending(unseen, name):
        page.goto(f"{service.url}/#connect")
        page.get_by_role("button", name=name).click()
        page.get_by_text("simulated.bci is no longer in use").wait_for()
        page.goto(f"{service.url}/#practise")
        page.get_by_text("Each run's score will be here").wait_for()


def test_markers_that_mean_different_things_are_refused_as_on_the_command_line(service, page, real):
    page.goto(f"{service.url}/#train")
    page.get_by_label("Upload recordings").set_input_files(real("data/eegmmidb/S001/S001R0[46].edf"))
    eventually(lambda: page.get_by_text("64 channels").count() == 2)
    page.get_by_role("button", name="Train", exact=True).click()
    page.get_by_text("T1 and T2 mean different things in these runs. Use “Left, right, fists and feet").wait_for()
    shoot(page, "differing-markers")


def test_train_takes_tables_of_events_lists_of_labels_and_a_file_for_each_trial(service, page, runs, tmp_path):
    for number, run in enumerate(runs):
        unknown = tuple(Marker(marker.sample, "783") for marker in run.markers)
        write_recording(replace(run, markers=unknown, marker_sources=()), tmp_path / f"run{number}.edf")
        rows = (f"{marker.sample / run.sfreq},{marker.text}" for marker in run.markers)
        (tmp_path / f"run{number}_events.csv").write_text("\n".join(["onset_s,label", *rows]))
        (tmp_path / f"run{number}_labels.txt").write_text("\n".join(marker.text for marker in run.markers))
    page.goto(f"{service.url}/#train")
    page.get_by_label("Upload recordings").set_input_files(sorted(tmp_path.glob("run*")))
    page.get_by_label("Cues from").select_option(label="The table run0_events.csv")
    page.get_by_label("Meaning of left").wait_for()
    by_times = trained(service, page)
    page.get_by_label("Cues from").select_option(label="The table run1_labels.txt")
    page.get_by_label("Marker that each label belongs to").fill("783")
    page.keyboard.press("Tab")
    page.get_by_role("link", name="Next: review").click()
    page.get_by_role("navigation").get_by_role("link", name="Train").click()
    eventually(lambda: page.get_by_text("12 left, 12 right").count() == 2)
    shoot(page, "train-labels")
    by_labels = trained(service, page)
    assert by_labels.summary.estimate.accuracy == by_times.summary.estimate.accuracy > 0.7

    page.get_by_label("Cues from").select_option("path")
    for number in range(2):
        page.get_by_label(f"run{number}.edf").uncheck()
    for number, cue in enumerate(runs[0].markers[:16]):
        trial = replace(runs[0], samples=runs[0].samples[cue.sample : cue.sample + 1000], markers=(), marker_sources=())
        write_recording(trial, tmp_path / f"trial_{cue.text}_{number}.edf")
    page.get_by_label("Upload recordings").set_input_files(sorted(tmp_path.glob("trial*")))
    page.get_by_text("Ticked: 16 runs").wait_for()
    shoot(page, "train-files")
    assert trained(service, page).summary.trials == 16


def test_a_run_in_two_files_is_one_row_and_trains_picks_outlast_a_restart(start_service, page, runs):
    service = start_service()
    for file in ("run1.xdf", "run1-2.xdf", "run2.xdf"):
        write_recording(first_seconds(runs[0], 30), service.config.recordings / file)
    page.goto(f"{service.url}/#train")
    page.get_by_label("run1.xdf, in 2 files").check()
    page.get_by_label("Meaning of left").select_option("feet")
    eventually(lambda: "meanings" in service.call("GET", "/snapshots/default")["draft"])
    restarted(start_service, service)
    page.reload()
    page.get_by_text("Ticked: 2 runs").wait_for()
    page.get_by_label("Meaning of left").wait_for()
    assert page.get_by_label("Meaning of left").input_value() == "feet"
    assert not page.get_by_label("run2.xdf").is_checked()


def test_answers_stay_with_the_participant_and_questions_fit_any_screen(start_service, page):
    service = start_service()
    service.call("POST", "/participants", code="P1")
    service.start_session(service.start_subject(difficulty=0.1), participant="P1", paused=False)
    page.goto(f"{service.url}/#ask")
    service.until_running()
    page.get_by_label("Options, one on each line").press_sequentially("soup\nhelp")
    page.get_by_role("button", name="Ask from the list").click()
    page.get_by_role("button", name="Take it back").click()
    page.get_by_text("“soup” was not meant").wait_for()
    page.get_by_role("button", name="Close").click()

    page.goto(f"{service.url}/#run")
    options = ["physiotherapist", "open the window", "water", "television", "I am in pain", "call my daughter", "no"]
    service.call("POST", "/sessions/default/questions", options=options, lead_s=20)
    page.get_by_text("A question is open, so no commands go out: physiotherapist").wait_for()
    page.get_by_role("link", name="Show it").click()
    for width, height in ((1366, 860), (390, 844)):
        page.set_viewport_size({"width": width, "height": height})
        page.get_by_text("Find your answer").wait_for()
        eventually(lambda: not page.locator("dialog li").evaluate_all(OVERFLOWS))
        shoot(page, f"question-{width}")
        word = page.locator("dialog li", has_text="physiotherapist")
        assert word.bounding_box()["height"] < 2 * float(word.evaluate("(own) => getComputedStyle(own).fontSize")[:-2])
    page.locator("dialog").get_by_role("button", name="Pause commands").click()
    eventually(lambda: service.session()["paused"])

    service = restarted(start_service, service)
    [day] = service.call("GET", "/participants/P1")["days"]
    assert [(own["options"], own["option"], own["taken_back"]) for own in day["questions"]] == [
        (["soup", "help"], "soup", True),
        (options, None, False),
    ]
    page.reload()
    page.get_by_role("button", name="Go on with P1").click()
    page.get_by_text("taken back").wait_for()


def test_a_participants_page_fits_a_phone_and_refuses_an_impossible_day(service, page, unseen, tmp_path):
    service.call("POST", "/participants", code="P1")
    service.start_session(service.start_subject(difficulty=0.1), participant="P1", record=True, paused=False)
    service.until_running()
    for cue in ("left", "right"):
        world.pass_time(3)
        service.call("POST", "/sessions/default/markers", text=cue, duration_s=4)
        world.pass_time(4.5)
    service.change(record=False)
    page.set_viewport_size({"width": 390, "height": 1900})
    page.goto(f"{service.url}/#people/P1")
    page.get_by_text("100% of 2", exact=True).wait_for()
    shoot(page, "person-390")
    assert page.locator("main td, main button, main input").evaluate_all(OVERFLOWS) == []
    write_recording(first_seconds(unseen, 10), tmp_path / "run.edf")
    for day in ("0024-01-01", "2962-01-01"):
        page.get_by_label("Day, if not that of the recording").fill(day)
        page.get_by_label("Upload recordings").set_input_files(tmp_path / "run.edf")
        page.get_by_text("The day must lie between 2000 and today").wait_for()
    assert not list(service.service.study.root.rglob("*.edf"))


def test_calibrate_asks_before_replacing_one_and_refuses_a_protocol_of_another_cap(start_service, page, tmp_path):
    (tmp_path / "cap.toml").write_text('channels = ["A", "B"]\n[classes]\nleft = "left"\nright = "right"\n')
    service = start_service(protocols=tmp_path)
    service.start_session(service.start_subject(), model=None)
    service.until_running()
    key = service.call("POST", "/calibrations/default", plan=PLAN)["key"]
    cue_trials(service, key, ["left"])
    service.call("POST", "/calibrations/default/end", key=key, reason="It was stopped.")
    service = restarted(lambda **config: start_service(protocols=tmp_path, **config), service)
    page.goto(service.url)
    page.get_by_text("The service was restarted. The sitting was interrupted").wait_for()  # and not its runs
    page.get_by_role("button", name="Go on as it was").click()
    start_calibration(page, 5)
    page.get_by_text("calibration in Calibrate is unfinished, at 1 of 4 trials").wait_for()
    page.get_by_role("button", name="Go back").click()
    page.get_by_role("combobox", name="Protocol").select_option("cap.toml")
    page.get_by_role("button", name="Start calibration").click()
    page.get_by_role("button", name="Start anyway").click()
    page.get_by_text("The protocol cap.toml is for the channels A, B").wait_for()
    assert service.call("GET", "/calibrations")[0]["saved"]["left"] == 1


@pytest.mark.parametrize("loss", ["gap", "nan"])
def test_a_trial_that_loses_samples_after_its_answer_is_not_counted_anywhere(service, page, unseen, name, loss):
    plain = replace(unseen, markers=(), marker_sources=())
    with sending(plain, name) as sender:
        service.start_session(name, paused=False)
        page.goto(f"{service.url}/#run")
        page.get_by_label("Trials of each").fill("1")
        page.get_by_role("button", name="Start a cued test").click()
        eventually(lambda: [own for own in service.host.decisions if own.cue])
        strike(sender, loss, service.host.session.decoding.pipeline.n_samples / plain.sfreq + 0.3, 0.4)
        eventually(page.get_by_text("Not counted", exact=True).count)
        sit_through(page, "trial 2 of 2")
        page.locator("dialog").wait_for(state="detached")
    page.get_by_text("accuracy over 1 cued trial, and 1 cut off and not counted").wait_for()
    page.get_by_text(re.compile("cued (left|right), cut off and not counted")).wait_for()
    [run] = service.call("GET", "/recordings")
    result = service.call("GET", f"/recordings/{run['name']}/results")["result"]
    assert (result["trials"], result["not_counted"]) == (1, 1)
