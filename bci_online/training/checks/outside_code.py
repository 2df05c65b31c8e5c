"""What training makes sure of where a decoder may be a lab's own: clear errors, a model that opens, and its speed."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from bci_online.decoders.registry import is_outside
from bci_online.errors import BciError, listing
from bci_online.model.model import Core, Model
from bci_online.model.probe import made_up_windows
from bci_online.model.storage import model_bytes, model_from_bytes
from bci_online.training.settings.plan import Plan

_MOST_OF_A_HOP = 0.5  # the engine has other work too
_N_TIMINGS = 5


@contextmanager
def errors_of_outside_code(plan: Plan) -> Iterator[None]:
    """Report what a lab's own decoder raises as the user's to mend."""
    try:
        yield
    except BciError:
        raise
    except Exception as error:
        if not (names := {method.name for method in (plan.cued, plan.sliding) if method and is_outside(method)}):
            raise
        raise BciError(
            f"The decoder {listing(sorted(names))} failed with {type(error).__name__}: {error!s:.400}\n"
            f"It is given windows of shape (n, n_channels, n_times) at {plan.sfreq:g} Hz, and one class more than "
            "you named, for the pauses. docs/own-decoders.md says what it must do."
        ) from error


def check_opens_again(model: Model) -> None:
    if any(stage.probe for stage in model.stages):
        model_from_bytes(model_bytes(model), "The new model")


def too_slow_warning(model: Core) -> list[str]:
    """Time the sliding classifier on one window, as it runs live. The best of a few tries ignores a busy machine."""
    if model.sliding_windows is None:
        return []
    stage, spent_s = model.sliding_windows.stage, list[float]()
    window = made_up_windows(stage.classifier, 1, len(model.channels), stage.length)
    while len(spent_s) < _N_TIMINGS:
        began = time.perf_counter()
        stage.classifier.scores(window)
        spent_s.append(time.perf_counter() - began)
        if spent_s[-1] <= _MOST_OF_A_HOP * model.hop_s:
            return []
    return [
        f"The decoder is too slow for the hop: a window takes {1000 * min(spent_s):.0f} ms here, and one is due every "
        f"{1000 * model.hop_s:.0f} ms. Live decisions may come late, and late ones are no commands. "
        f"Set hop_s = {3 * min(spent_s):.2f} in the recipe."
    ]
