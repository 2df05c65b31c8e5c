"""The one definition of a whole trial: its imagery was recorded without a break."""

from collections.abc import Iterable, Sequence

Span = tuple[int, int]  # of samples, without the second

SAME_END_S = 0.15  # a trial that ends this near to its deadline has run its course


def session_breaks(gaps: Iterable[int], missing: Iterable[Span], n_samples: int) -> list[Span]:
    """Where a recorded session had no signal: at each gap, in the spans that are `missing`, and after its end."""
    return [*((gap, gap) for gap in gaps), *missing, (n_samples, 2**62)]


def is_whole(start: int, stop: int, breaks: Sequence[Span], sfreq: float) -> bool:
    """Whether no break falls in the imagery between these samples."""
    needed_until = max(start + 1, stop - SAME_END_S * sfreq)
    return start >= 0 and not any(first < needed_until and last > start for first, last in breaks)


def overlaps(start: int, stop: int, spans: Iterable[Span]) -> bool:
    return any(first < stop and last > start for first, last in spans)
