"""A made-up window and its scores, by which a classifier that needs other libraries shows that it is unchanged."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, is_dataclass
from importlib.metadata import PackageNotFoundError, version

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.decoders.classifier import Classifier
from bci_online.decoders.outside.plugins import distribution_of
from bci_online.errors import BciError, listing
from bci_online.stored import Stored

_AMPLITUDE_UV = 5.0
_TOLERANCE = 1e-3  # far above what another processor's rounding does


class UnusableDecoderError(BciError):
    """The file may be sound, but its decoder cannot be trusted with what is installed here."""


def made_up_windows(classifier: Classifier, n_windows: int, n_channels: int, length: int) -> FloatArray:
    shape = (n_windows, len(classifier.bands), n_channels, length)
    return _AMPLITUDE_UV * np.random.default_rng(0).standard_normal(shape, dtype=np.float32)


def _libraries_in(part: object) -> Iterator[str]:
    if isinstance(part, tuple):
        for item in part:
            yield from _libraries_in(item)
    elif isinstance(part, Classifier) and is_dataclass(part):
        yield from filter(None, (*part.libraries, distribution_of(type(part))))
        yield from _libraries_in(tuple(getattr(part, field.name) for field in fields(part)))


def _installed(library: str) -> str:
    try:
        return version(library)
    except PackageNotFoundError:
        return "none"


def _agree(scores: FloatArray, others: FloatArray) -> bool:
    return scores.shape == others.shape and np.allclose(scores, others, rtol=_TOLERANCE, atol=_TOLERANCE)


@dataclass(frozen=True)
class Probe(Stored, kind="probe"):
    """window: (1, n_bands, n_channels, n_times); scores: (1, n_classes), with the libraries at these `versions`."""

    window: FloatArray
    scores: FloatArray
    versions: tuple[tuple[str, str], ...]

    @classmethod
    def of(cls, classifier: Classifier, n_channels: int, length: int) -> "Probe | None":
        """None for a classifier that is this package's alone."""
        if not (libraries := sorted(set(_libraries_in(classifier)))):
            return None
        windows = made_up_windows(classifier, 4, n_channels, length)
        scores = np.asarray(classifier.scores(windows[:1]), dtype=np.float64)
        if not np.isfinite(scores).all():
            raise BciError("The decoder gives NaN for a window of noise, and must give a score for each class.")
        if not _agree(scores, classifier.scores(windows)[:1]):
            raise BciError(
                "The decoder's score for a window is random, or depends on the windows that come with it, so live "
                "results would differ from offline ones. Switch off dropout, and updates such as tsupdate."
            )
        return cls(windows[:1], scores, tuple((library, _installed(library)) for library in libraries))

    def check(self, classifier: Classifier) -> None:
        """Refuse a classifier that no longer gives these scores."""
        try:
            if _agree(self.scores, classifier.scores(self.window)):
                return
            problem = "no longer gives the scores that it gave in training"
        except BciError as error:
            raise UnusableDecoderError(str(error)) from None
        except Exception as error:
            problem = f"no longer runs ({type(error).__name__}: {error!s:.200})"
        changed = [(library, then) for library, then in self.versions if _installed(library) != then]
        if not changed:
            libraries = listing(f"{library} {then}" for library, then in self.versions)
            raise UnusableDecoderError(
                f"Its decoder {problem}, though it has {libraries} as then. Copy it again, or train anew."
            )
        causes = listing(f"{library} was {then} and is {_installed(library)}" for library, then in changed)
        pins = " ".join(f"{library}=={then}" for library, then in changed)
        raise UnusableDecoderError(f"Its decoder {problem}: {causes}. Train anew, or go back with pip install {pins}")
