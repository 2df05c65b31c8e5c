"""A run drawn in a few lines of text."""

from collections.abc import Mapping, Sequence

from bci_online.recordings.recording import Recording

Span = tuple[int, int]  # the first sample and the one after the last; the same for a moment
_MOST_LANES = 8
_LONGEST_NAME = 18


def marker_lanes(recording: Recording) -> dict[str, list[Span]]:
    """A lane for each of the commonest markers, and one for all others."""
    common = list(recording.marker_counts())[:_MOST_LANES]
    lanes: dict[str, list[Span]] = {text: [] for text in common}
    for sample, text, duration_s in recording.markers:
        end = sample + round((duration_s or 0) * recording.sfreq)
        lanes.setdefault(text if text in common else "(others)", []).append((sample, end))
    return lanes


def draw_timeline(recording: Recording, lanes: Mapping[str, Sequence[Span]], width: int = 56) -> list[str]:
    """One line for each lane and for the breaks, then the scale. `|` is where a span starts, and `=` where it lasts."""
    if recording.gaps:
        lanes = {**lanes, "(breaks)": [(gap, gap) for gap in recording.gaps]}
    if not lanes:
        return []

    def place(sample: int) -> int:
        return min(max(sample * width // max(len(recording.samples), 1), 0), width - 1)

    name_width, lines = min(max(map(len, lanes)), _LONGEST_NAME), []
    for name, spans in lanes.items():
        cells = ["."] * width
        for start, end in spans:
            for index in range(place(start), place(end - 1) + 1):
                cells[index] = "="
        for start, _ in spans:
            cells[place(start)] = "|"
        lines.append(f"{' '.join(name.split())[:name_width]:<{name_width}}  {''.join(cells)}")
    return [*lines, f"{'':<{name_width}}  0 s{f'{recording.duration_s:.1f} s':>{width - 3}}"]
