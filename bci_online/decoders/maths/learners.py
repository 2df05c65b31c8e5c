"""scikit-learn's non-linear classifiers, copied into plain arrays so that a model file needs no pickle."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from bci_online.arrays import FloatArray, IntArray
from bci_online.stored import Stored


@dataclass(frozen=True)
class FeatureClassifier(Stored, ABC):
    """A trained classifier of feature vectors."""

    @abstractmethod
    def support(self, features: FloatArray) -> FloatArray:
        """How much speaks for each class.

        features: (n_trials, n_features). Returns (n_trials, n_classes), largest for the predicted class.
        """


@dataclass(frozen=True)
class RbfSvm(FeatureClassifier, kind="rbf_svm"):
    """A one-against-one SVM with a Gaussian kernel.

    vectors: (n_vectors, n_features); weights: (n_vectors, n_pairs), for the pairs of classes in order.
    """

    n_classes: int
    gamma: float
    vectors: FloatArray
    weights: FloatArray
    offsets: FloatArray

    @classmethod
    def fit(cls, features: FloatArray, labels: IntArray, cost: float = 1.0) -> "RbfSvm":
        from sklearn.svm import SVC

        gamma = 1 / (features.shape[1] * float(features.var()) + 1e-12)
        svm = SVC(C=cost, gamma=gamma, class_weight="balanced").fit(features, labels)
        n_classes, owners = len(svm.classes_), labels[svm.support_]
        weights = np.array(
            [
                (owners == first) * svm.dual_coef_[second - 1] + (owners == second) * svm.dual_coef_[first]
                for first, second in combinations(range(n_classes), 2)
            ]
        ).T
        sign = 1 if n_classes == 2 else -1  # scikit-learn's margin favours the second class only when there are two
        return cls(n_classes, gamma, svm.support_vectors_, sign * weights, sign * svm.intercept_)

    def margins(self, features: FloatArray) -> FloatArray:
        """The margins (n_trials, n_pairs) of features (n_trials, n_features), positive for a pair's second class."""
        distances = (features**2).sum(axis=1)[:, None] + (self.vectors**2).sum(axis=1) - 2 * features @ self.vectors.T
        return np.asarray(np.exp(-self.gamma * distances) @ self.weights + self.offsets)

    def support(self, features: FloatArray) -> FloatArray:
        votes = np.zeros((len(features), self.n_classes))
        pairs = combinations(range(self.n_classes), 2)
        for (first, second), margin in zip(pairs, self.margins(features).T, strict=True):
            lean = np.sign(margin) + np.tanh(margin) / (2 * self.n_classes)  # the margin only breaks ties
            votes[:, second] += lean
            votes[:, first] -= lean
        return votes


@dataclass(frozen=True)
class Forest(FeatureClassifier, kind="forest"):
    """A random forest.

    All trees' nodes in one table. children: (n_nodes, 2), a leaf being its own; shares: (n_nodes, n_classes).
    """

    roots: IntArray
    children: IntArray
    tested: IntArray
    thresholds: FloatArray
    shares: FloatArray

    @classmethod
    def fit(cls, features: FloatArray, labels: IntArray, n_trees: int) -> "Forest":
        from sklearn.ensemble import RandomForestClassifier

        forest = RandomForestClassifier(n_trees, class_weight="balanced", random_state=0).fit(features, labels)
        trees = [member.tree_ for member in forest.estimators_]
        roots = np.cumsum([0, *(tree.node_count for tree in trees[:-1])])
        children = [
            root
            + np.where(tree.children_left < 0, np.arange(tree.node_count), (tree.children_left, tree.children_right))
            for root, tree in zip(roots, trees, strict=True)
        ]
        values = np.concatenate([tree.value[:, 0] for tree in trees])
        return cls(
            roots,
            np.hstack(children).T,
            np.concatenate([np.maximum(tree.feature, 0) for tree in trees]),
            np.concatenate([tree.threshold for tree in trees]),
            values / values.sum(axis=1, keepdims=True),
        )

    def support(self, features: FloatArray) -> FloatArray:
        features, rows = features.astype(np.float32), np.arange(len(features))[:, None]
        nodes = np.tile(self.roots, (len(features), 1))
        for _ in range(min(len(self.children), 1000)):
            below = self.children[nodes, (features[rows, self.tested[nodes]] > self.thresholds[nodes]).astype(np.int64)]
            if (below == nodes).all():
                break
            nodes = below
        return np.asarray(self.shares[nodes].mean(axis=1))


@dataclass(frozen=True)
class NaiveBayes(FeatureClassifier, kind="naive_bayes"):
    """Gaussian naive Bayes. means, variances: (n_classes, n_features). Classes are equally likely."""

    means: FloatArray
    variances: FloatArray

    @classmethod
    def fit(cls, features: FloatArray, labels: IntArray) -> "NaiveBayes":
        members = [features[labels == label] for label in range(labels.max() + 1)]
        floor = 1e-3 * features.var(axis=0) + 1e-12
        return cls(
            np.array([rows.mean(axis=0) for rows in members]), np.array([rows.var(axis=0) + floor for rows in members])
        )

    def support(self, features: FloatArray) -> FloatArray:
        return np.asarray(
            -((features[:, None] - self.means) ** 2 / self.variances + np.log(self.variances)).sum(axis=-1) / 2
        )
