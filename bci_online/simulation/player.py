"""A simulated person whom an app's test can play."""

from collections.abc import Collection, Mapping, Sequence
from numbers import Integral, Real

from bci_online.arrays import FloatArray
from bci_online.errors import BciError, listing
from bci_online.simulation.simulator import Simulator, Subject

Intent = str | Mapping[str, float] | None
BLOCK_S = 1.0


def strengths_of(intent: Intent, classes: Collection[str]) -> dict[str, float]:
    """Each class's strength. An intent that names another class is refused."""
    if not (intent is None or isinstance(intent, str | Mapping)):
        raise BciError(f"An intent is a class, a mapping from classes to strengths, or None, but is {intent!r}.")
    strengths = {intent: 1.0} if isinstance(intent, str) else dict(intent or {})
    for name, strength in strengths.items():
        if name not in classes:
            raise BciError(f"The simulated subject cannot imagine {name!r}. Its classes are {listing(classes)}.")
        if not (isinstance(strength, Real) and 0 <= float(strength) <= 1):
            raise BciError(f"The strength of {name} must be from 0 to 1, but is {strength!r}.")
    return strengths


class SimulatedSubject:
    """Is told what to imagine, and gives the EEG that follows. A model that was trained on `simulate`'s files fits it.

    `difficulty` runs from 0 (easy) to 1 (no usable signal). The same seed and intents give the same samples.
    """

    def __init__(self, classes: Sequence[str] = Subject.classes, seed: int = 0, difficulty: float = Subject.difficulty):
        if isinstance(classes, str):
            raise BciError(f"classes must be a list of names, as in ['left', 'right'], but is the text {classes!r}.")
        subject = Subject(tuple(classes), difficulty=difficulty)
        self.classes, self.sfreq, self.channels = subject.classes, subject.sfreq, subject.channels
        self._simulator = Simulator(subject, seed, BLOCK_S)

    def imagine(self, intent: Intent) -> None:
        """Imagine a class, or several with strengths from 0 to 1, or with None, rest. It lasts until the next call."""
        self._simulator.hold(strengths_of(intent, self.classes))

    def read(self, n_samples: int) -> FloatArray:
        """The next samples (n_samples, n_channels), in microvolts."""
        if not isinstance(n_samples, Integral) or n_samples < 0:
            raise BciError(f"n_samples must be a whole number from 0 up, but is {n_samples!r}.")
        return self._simulator.generate(n_samples)
