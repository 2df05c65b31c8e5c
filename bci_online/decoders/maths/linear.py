"""Linear classifiers as plain weights, and the calibration of scores into probabilities."""

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import log_softmax

from bci_online.arrays import FloatArray, IntArray
from bci_online.dsp.statistics import shrink


def _per_class(coefficients: FloatArray, intercepts: FloatArray) -> tuple[FloatArray, FloatArray]:
    """scikit-learn's coefficients as weights (n_features, n_classes) and offsets.

    scikit-learn keeps one row for two classes; here every class has a column.
    """
    if len(coefficients) > 1:
        return np.ascontiguousarray(coefficients.T), intercepts
    return coefficients.T * (-0.5, 0.5), intercepts * (-0.5, 0.5)


def class_means(features: FloatArray, labels: IntArray) -> FloatArray:
    """From (n_trials, n_features) to (n_classes, n_features)."""
    return np.array([features[labels == label].mean(axis=0) for label in range(labels.max() + 1)])


def shrunk_lda(features: FloatArray, labels: IntArray) -> tuple[FloatArray, FloatArray]:
    """Fit a linear discriminant with equal priors and Ledoit-Wolf shrinkage.

    features: (n_trials, n_features). Returns weights (n_features, n_classes) and offsets (n_classes,).
    """
    from sklearn.covariance import ledoit_wolf

    means = class_means(features, labels)
    residuals = features - means[labels]
    spreads = residuals.std(axis=0) + 1e-6
    pooled = ledoit_wolf(residuals / spreads, assume_centered=True)[0] + 1e-3 * np.eye(len(spreads))
    centre = means.mean(axis=0)
    weights = np.linalg.solve(pooled, ((means - centre) / spreads).T) / spreads[:, None]
    return weights, -np.einsum("kf,fk->k", (means + centre) / 2, weights)


def ridge_lda(features: FloatArray, labels: IntArray, shrinkage: float) -> tuple[FloatArray, FloatArray]:
    """As `shrunk_lda`, for features of one unit: classes weigh equally, and the shrinkage is given."""
    counts, means = np.bincount(labels), class_means(features, labels)
    residuals = (features - means[labels]) / np.sqrt(counts[labels, None] * len(counts))
    centre = means.mean(axis=0)
    weights = np.linalg.solve(
        shrink(residuals.T @ residuals, shrinkage) + 1e-9 * np.eye(len(centre)), (means - centre).T
    )
    return weights, -np.einsum("kf,fk->k", (means + centre) / 2, weights)


def softmax_regression(features: FloatArray, labels: IntArray, cost: float) -> tuple[FloatArray, FloatArray]:
    """Logistic regression with balanced classes, returned as by `shrunk_lda`.

    `cost` weighs the mean loss against the penalty, so cropping a trial many times does not weaken the penalty.
    """
    from sklearn.linear_model import LogisticRegression

    regression = LogisticRegression(class_weight="balanced", max_iter=1000)
    # scikit-learn 1.10 replaces C by its inverse, alpha.
    penalty = {"alpha": len(labels) / cost} if "alpha" in regression.get_params() else {"C": cost / len(labels)}
    fitted = regression.set_params(**penalty).fit(features, labels)
    return _per_class(fitted.coef_, fitted.intercept_)


def soft_targets(labels: IntArray, n_classes: int, n_trials: int) -> FloatArray:
    """Targets (n_labels, n_classes), softened as in Platt's method, so that a small perfect sample is not certain."""
    doubt = 1 / (n_trials / n_classes + 2)
    return np.where(np.eye(n_classes, dtype=bool)[labels], 1 - doubt, doubt / (n_classes - 1))


def sharpness(scores: FloatArray, labels: IntArray, n_independent: int | None = None) -> float:
    """The factor that turns held-out scores (n_trials, n_classes) into calibrated log probabilities.

    Classes weigh equally. `n_independent` is the number of trials behind overlapping windows.
    """
    targets = soft_targets(labels, scores.shape[1], n_independent or len(labels)) / np.bincount(labels)[labels, None]
    unit = float((scores - scores.mean(axis=1, keepdims=True)).std()) or 1.0

    def loss(log_factor: float) -> float:
        return float(-(targets * log_softmax(scores * np.exp(log_factor) / unit, axis=1)).sum())

    return float(np.exp(minimize_scalar(loss, bounds=(-5, 4), method="bounded").x) / unit)


def margin_sharpness(margins: FloatArray, labels: IntArray) -> float:
    """`sharpness` for the (n_trials,) margins of a two-class method."""
    return sharpness(margins[:, None] * (-0.5, 0.5), labels)
