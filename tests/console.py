"""Driving the console in a browser. Set BCI_ONLINE_SCREENSHOTS to a folder to keep a picture of each screen."""

import os
import re

from tests.support import eventually


def shoot(page, name):
    if folder := os.environ.get("BCI_ONLINE_SCREENSHOTS"):
        page.screenshot(path=f"{folder}/{name}.png")


def sit_through(page, end):
    """Until a text or a locator shows. A busy machine can stall the stream, and the cues then wait for the user."""
    end = page.get_by_text(end) if isinstance(end, str | re.Pattern) else end
    asking = page.locator("dialog", has_text="Press Space to continue").locator("button", has_text="Continue (Space)")

    def is_over():
        end.or_(asking).first.wait_for(state="attached")
        asks, over = asking.count(), end.count()  # in this order, since the end may be a break that also asks
        if asks and not over:
            page.keyboard.press("Space")
        return over

    eventually(is_over)


def start_calibration(page, trials):
    page.get_by_role("link", name="Next: calibrate").click()
    plan = {
        "Trials of each": trials,
        "Runs": 1,
        "Imagery": 2,
        "Shortest pause": 2.1,
        "Longest pause": 2.4,
        "Baseline": 3,
    }
    for label, value in plan.items():
        page.get_by_label(label).fill(str(value))
    shoot(page, "calibrate")
    page.get_by_role("button", name="Start calibration").dblclick()
    if trials < 5:
        page.get_by_text("This plan is too short to train on").wait_for()
        shoot(page, "too-short")
        page.get_by_role("button", name="Start anyway").click()


def start_feedback(page, trials, runs):
    """On the Practise step."""
    plan = {"Trials of each": trials, "Runs": runs, "Imagery": 3, "Shortest pause": 1.5, "Rest first": 3}
    page.get_by_text("trials, about").wait_for()
    for label, value in plan.items():
        page.get_by_label(label).fill(str(value))
    page.get_by_role("button", name="Start feedback runs").click()


def sit_through_feedback(page, trials, runs):
    start_feedback(page, trials, runs)
    page.locator("dialog").get_by_text("feel your left hand").wait_for()
    shoot(page, "instructions")
    sit_through(page, re.compile("^[←→]$"))
    verdict = page.get_by_text(re.compile("✓ Hit|✕ Miss|No answer"))
    eventually(verdict.or_(page.locator('dialog .feedback .cued .level:not([width="0"])')).count)
    shoot(page, "feedback")
    eventually(verdict.count)  # it shows too briefly for `wait_for`, which looks only twice a second
    shoot(page, "verdict")
    if runs > 1:
        sit_through(page, page.locator("dialog").get_by_text("Guessing gets up to"))
        shoot(page, "break")
    sit_through(page, "Next: free control")
    page.locator("dialog").wait_for(state="detached")


def steer_both_ways(service, page):
    """Each arrow key is held once, and must move the dot one square its way."""

    def square():
        return int(re.search(r"\d", page.get_by_role("img", name="The dot is in").get_attribute("aria-label"))[0])

    def steer(label, step):
        with service.events() as listener:
            until_relaxed(listener)
            start = square()
            page.keyboard.down(key := f"Arrow{label.title()}")
            assert listener.until("decision", command=True)["label"] == label
            eventually(lambda: square() == start + step)
        with page.expect_response("**/simulator/intent"):
            page.keyboard.up(key)

    service.change(threshold=0.6)
    page.locator("h1").click()
    ways = [("right", 1), ("left", -1)]
    for label, step in ways if square() <= 4 else ways[::-1]:  # false commands may have left the dot at an end
        steer(label, step)


def until_relaxed(listener):
    """A command is given only once the last has been let go of, and its refractory period of 2 s is over."""
    since = listener.until("window")["timestamp"]
    while True:
        window = listener.until("window")
        if max(window["evidence"].values()) >= 0.6:
            since = window["timestamp"]
        elif window["timestamp"] > since + 2 and window["label"] and max(window["evidence"].values()) < 0.3:
            return
