"""Storing scikit-learn estimators with skops, and loading only the types that are known to be harmless."""

import io
import zipfile
from collections.abc import Iterator
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np

from bci_online.decoders.outside.plugins import distribution_of, plugins
from bci_online.errors import BciError, listing
from bci_online.limits import most_unpacked_bytes

_LIBRARIES = {"sklearn.": "scikit-learn", "pyriemann.": "pyriemann", "mne.decoding.": "mne"}
_TREE = "sklearn.tree._tree.Tree"
# What scikit-learn's own estimators hold besides other estimators and arrays.
_PARTS = {
    _TREE,
    "functools.partial",  # of a function that is itself allowed
    "numpy.dtype",
    "pyriemann.geometry.kernel.kernel",
    "sklearn.calibration._CalibratedClassifier",
    "sklearn.feature_selection._mutual_info.mutual_info_classif",
    "sklearn.feature_selection._univariate_selection.f_classif",
    "sklearn.metrics._classification.accuracy_score",
    "sklearn.metrics._classification.balanced_accuracy_score",
    "sklearn.metrics._ranking.roc_auc_score",
    "sklearn.metrics._scorer._PassthroughScorer",
    "sklearn.metrics._scorer._Scorer",
    "sklearn.model_selection._split.KFold",
    "sklearn.model_selection._split.StratifiedKFold",
    "sklearn.neural_network._stochastic_optimizers.AdamOptimizer",
    "sklearn.neural_network._stochastic_optimizers.SGDOptimizer",
    "sklearn.utils._bunch.Bunch",
}


def _descendants(kind: type) -> Iterator[type]:
    children: list[type] = kind.__subclasses__()
    for child in children:
        yield child
        yield from _descendants(child)


def _library_of(kind: type) -> str | None:
    of_ours = (library for prefix, library in _LIBRARIES.items() if kind.__module__.startswith(prefix))
    return next(of_ours, None) or distribution_of(kind)


def _allowed_estimators(wanted: list[str]) -> dict[str, str]:
    """The library of each estimator type that may load. No module is imported because a file names it."""
    plugins()
    if any(name.startswith("pyriemann.") for name in wanted):
        import_module("pyriemann")
    if any(name.startswith("mne.") for name in wanted):
        decoding = import_module("mne.decoding")
        for name in decoding.__all__:  # each loads on first use
            getattr(decoding, name)
    from sklearn.base import BaseEstimator

    libraries = {f"{kind.__module__}.{kind.__name__}": _library_of(kind) for kind in _descendants(BaseEstimator)}
    return {name: library for name, library in libraries.items() if library}


def parts_of(part: Any, seen: set[int]) -> Iterator[Any]:
    """An estimator and all that it holds, at any depth. An object's attributes come as their dictionary."""
    if id(part) in seen:
        return
    seen.add(id(part))
    yield part
    if isinstance(part, dict | list | tuple) or (isinstance(part, np.ndarray) and part.dtype == object):
        for item in part.values() if isinstance(part, dict) else part.flat if isinstance(part, np.ndarray) else part:
            yield from parts_of(item, seen)
    elif isinstance(part, partial):
        yield from parts_of(part.args, seen)
        yield from parts_of(part.keywords, seen)
    elif hasattr(part, "__dict__") and not callable(part):
        yield from parts_of(vars(part), seen)


def _check_tree(tree: Any) -> None:
    """scikit-learn follows a tree's indices unchecked, so a damaged one would crash the process or never end."""
    splits = np.flatnonzero(tree.children_left != -1)
    children, features = np.array([tree.children_left, tree.children_right])[:, splits], tree.feature[splits]
    leads_on = (splits < children) & (children < tree.node_count)
    if not (
        0 < tree.node_count == tree.capacity and leads_on.all() and np.isin(features, range(tree.n_features)).all()
    ):
        raise ValueError("a decision tree makes no sense")


def load_estimator(stored: bytes) -> tuple[Any, tuple[str, ...]]:
    """The estimator, and the libraries that it is made of."""
    from skops.io import get_untrusted_types, loads

    with zipfile.ZipFile(io.BytesIO(stored)) as archive:
        members = archive.infolist()
        if sum(member.file_size for member in members) > most_unpacked_bytes(len(stored)):
            raise ValueError("its pipeline unpacks to more than a real one does")
    wanted = get_untrusted_types(data=stored)
    estimators = _allowed_estimators(wanted)
    if refused := [name for name in wanted if name not in estimators and name not in _PARTS]:
        raise BciError(
            f"The pipeline holds {listing(refused)}, which a model may not load. It may hold only estimators of "
            "scikit-learn, pyRiemann, mne.decoding or an installed plug-in, but no histogram boosting and no functions "
            "of its own. Use another step, or install yours as a plug-in: docs/own-decoders.md shows how."
        )
    estimator = loads(stored, trusted=wanted)
    for part in parts_of(estimator, set()) if _TREE in wanted else ():
        if f"{type(part).__module__}.{type(part).__name__}" == _TREE:
            _check_tree(part)
    return estimator, tuple(
        sorted({"scikit-learn", "skops", *(estimators[name] for name in wanted if name in estimators)})
    )


def store_estimator(estimator: Any) -> bytes:
    from skops.io import dumps

    try:
        return bytes(dumps(estimator))
    except Exception as error:
        raise BciError(
            f"The pipeline cannot be stored ({type(error).__name__}: {error}). Replace that part, or export a network "
            "as ONNX: docs/own-decoders.md shows how."
        ) from error
