"""The panel with only each person's last run held out, and without the planted glance: for trying an idea."""

from benchmarks import panel


def main():
    panel.main(quick=True)
