"""Driving the console in a browser. Set BCI_ONLINE_SCREENSHOTS to a folder to keep a picture of each screen."""

import os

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
