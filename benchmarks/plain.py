"""The methods written plainly, as baselines for speed and as oracles for tests."""

import numpy as np
from scipy import linalg, signal
from sklearn.svm import SVC


def dense_low_rank(blocks, targets, most_rounds, tolerance):
    """CTSSP's solver on the full block-diagonal matrices, one column at a time."""
    full = np.array([linalg.block_diag(*own) for own in blocks])
    n_trials, size, _ = full.shape
    columns = [np.ascontiguousarray(full[:, :, index]) for index in range(size)]
    prior, noise, last_loss = np.eye(size), 1.0, np.inf
    for _ in range(most_rounds):
        covariance = noise * np.eye(n_trials) + sum(own @ prior @ own.T for own in columns)
        inverse = np.linalg.inv(covariance)
        weights = np.array([prior @ (own.T @ (inverse @ targets)) for own in columns]).T
        weights = (weights + weights.T) / 2
        loss = targets @ inverse @ targets + np.linalg.slogdet(covariance)[1]
        if abs(loss - last_loss) < tolerance * abs(loss):
            break
        posteriors = [prior - (own @ prior).T @ inverse @ (own @ prior) for own in columns]
        uncertainty = sum(np.sum((own @ posterior) * own) for own, posterior in zip(columns, posteriors, strict=True))
        noise = (np.sum((targets - np.tensordot(full, weights)) ** 2) + uncertainty) / n_trials
        prior, last_loss = (weights @ weights.T + sum(posteriors)) / size, loss
    return weights


def sections_of(bands, sfreq):
    return [
        signal.butter(band.order, (band.low_hz, band.high_hz), "bandpass", fs=sfreq, output="sos") for band in bands
    ]


def fgsft_window(ensemble, sections, recent, length):
    """Refilter the recent signal (n_channels, n_times), and loop over the segments of its last `length` samples."""
    filtered = [signal.sosfilt(own, recent)[:, -length:] for own in sections]
    cells, filters, features = ensemble.features.cells, ensemble.features.filters, []
    for first in range(0, len(cells), 4):
        band, start, stop = cells[first]
        features.extend(
            np.log(np.mean((filters[first : first + 4] @ filtered[band][:, start:stop]) ** 2, axis=1) + 1e-4)
        )
    return np.mean(1 / (1 + np.exp(-(features @ ensemble.weights + ensemble.offsets))))


def divcsp(matrices, labels, n_steps=15, penalty=0.1):
    """Algorithm 1 for one segment, from the CSP solution. matrices: (n_trials, n, n). Returns filters (n, 4)."""
    means = [matrices[labels == label].mean(axis=0) for label in (0, 1)]
    shares, filters = linalg.eigh(means[0], means[0] + means[1])
    filters, metric = filters[:, np.argsort(-np.abs(shares - 0.5))[:4]], np.linalg.inv(means[0] + means[1])

    def objective(filters):
        value, gradient = 0.0, np.zeros_like(filters)
        for label in (0, 1):
            own, other, trials = means[label] @ filters, means[1 - label] @ filters, matrices[labels == label] @ filters
            inverse, seen = np.linalg.inv(filters.T @ own), filters.T @ trials
            value += (1 - penalty) * np.trace(inverse @ filters.T @ other) / 2
            value += penalty * (np.linalg.slogdet(inverse)[1] + np.linalg.slogdet(seen)[1].mean()) / 4
            gradient += (1 - penalty) * (other - own @ inverse @ filters.T @ other) @ inverse
            gradient += penalty * ((trials @ np.linalg.inv(seen)).mean(axis=0) - own @ inverse) / 2
        return value, gradient

    (value, gradient), step = objective(filters), 0.5
    for _ in range(n_steps):
        new_value, new_gradient = objective(tried := filters + step * metric @ gradient)
        if new_value > value:
            filters, value, gradient, step = tried, new_value, new_gradient, step * 1.5
        else:
            step *= 0.3
    return filters @ linalg.eigh(filters.T @ means[0] @ filters, filters.T @ (means[0] + means[1]) @ filters)[1]


def segment_accuracy(epochs, labels, folds, sections, channels, span):
    """Lines 5 to 9 of FGSFT's Algorithm 2, for one segment."""
    segment = signal.sosfilt(sections, epochs[:, channels])[..., span[0] : span[1]]
    matrices, right = segment @ segment.swapaxes(1, 2), 0
    matrices += 1e-3 * np.trace(matrices.mean(axis=0)) / len(channels) * np.eye(len(channels))
    for fold in np.unique(folds):
        variances = (divcsp(matrices[folds != fold], labels[folds != fold]).T @ segment).var(axis=-1)
        features = np.log(variances / variances.mean(axis=1, keepdims=True))
        svm = SVC(kernel="linear").fit(features[folds != fold], labels[folds != fold])
        right += np.sum(svm.predict(features[folds == fold]) == labels[folds == fold])
    return right / len(labels)


def riemann_pipeline(n_bands, shrinkage, cost):
    """pyRiemann's usual pipeline on (n_trials, n_bands, n_channels, n_times)."""
    from pyriemann.estimation import Covariances, Shrinkage
    from pyriemann.tangentspace import TangentSpace
    from sklearn.linear_model import LogisticRegression
    from sklearn.pipeline import make_pipeline, make_union
    from sklearn.preprocessing import FunctionTransformer

    def branch(band):
        pick = FunctionTransformer(np.take, kw_args={"indices": band, "axis": 1})
        return make_pipeline(pick, Covariances("scm", assume_centered=True), Shrinkage(shrinkage), TangentSpace())

    return make_pipeline(make_union(*map(branch, range(n_bands))), LogisticRegression(C=cost, class_weight="balanced"))
