"""Driving the console in a browser. Set BCI_ONLINE_SCREENSHOTS to a folder to keep a picture of each screen."""

import os
import re

from tests.support import eventually


def shoot(page, name):
    if folder := os.environ.get("BCI_ONLINE_SCREENSHOTS"):
        page.screenshot(path=f"{folder}/{name}.png")


def sit_through(page, end):
    """A busy machine can stall the stream, and the cues then wait for the user, as they should."""

    def is_over():
        if page.get_by_text("Press Space to continue").count():
            page.keyboard.press("Space")
        page.wait_for_timeout(250)
        return page.get_by_text(end).count()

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
    page.get_by_role("button", name="Start calibration").click()


def start_feedback(page, trials, runs):
    """On the Practise step."""
    plan = {"Trials of each": trials, "Runs": runs, "Imagery": 3, "Shortest pause": 1.5, "Rest first": 3}
    page.get_by_text("trials, about").wait_for()
    page.wait_for_timeout(500)
    for label, value in plan.items():
        page.get_by_label(label).fill(str(value))
    page.get_by_role("button", name="Start feedback runs").click()


def sit_through_feedback(page, trials, runs):
    start_feedback(page, trials, runs)
    page.locator("dialog").get_by_text("feel your left hand").wait_for()
    shoot(page, "instructions")
    sit_through(page, re.compile("^[←→]$"))
    page.wait_for_timeout(2200)
    shoot(page, "feedback")
    page.get_by_text(re.compile("✓ Hit|✕ Miss|No answer")).wait_for()
    shoot(page, "verdict")
    if runs > 1:
        page.locator("dialog").get_by_text("Guessing gets up to").wait_for()
        shoot(page, "break")
    sit_through(page, "Next: free control")
    page.locator("dialog").wait_for(state="detached")


def steers(page, key, step):
    """One attempt. Like a person's it can miss, and false commands may have left the dot anywhere."""

    def square():
        return int(re.search(r"\d", page.get_by_role("img", name="The dot is in").get_attribute("aria-label"))[0])

    start = square()
    with page.expect_response("**/simulator/intent") as intent:
        page.keyboard.down(key)
    assert intent.value.ok
    assert intent.value.request.post_data_json["label"] == key.removeprefix("Arrow").lower()
    for _ in range(16):
        page.wait_for_timeout(250)
        if moved := square() - start:
            break
    page.keyboard.up(key)
    return moved == step
