"""WeiRD as a scikit-learn classifier."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from .._kernels.classifiers import Balanced, WeightedDistance, class_moments, vote
from .._utils.checks import Array, check_option
from .._utils.docs import fill_doc


@fill_doc
class WeiRD(ClassifierMixin, BaseEstimator):
    """The weighted robust distance classifier (Guggenmos et al., 2016).

    Each feature votes for the class whose centroid is nearer, by the difference of the
    two absolute distances, weighted by its absolute two-sample t value. More than two
    classes are decided by one-against-one votes. As ``estimator`` or ``metric`` in this
    package, an instance runs on the same compiled path as ``"weird"``, and like it is
    averaged over balanced subsets of the training trials if their counts are unequal.

    Parameters
    ----------
    variance : str
        ``"feature"`` gives each t value that feature's variance, as the method is
        described. ``"pooled"`` uses one variance for all features, as its authors'
        Python code does.

    Attributes
    ----------
    classes_ : ndarray, shape (n_classes,)
        The class labels.
    centroids_ : ndarray, shape (n_classes, n_features)
        The mean of each class.

    See Also
    --------
    decode, compute_rdms

    References
    ----------
    %(Guggenmos_2016)s

    Examples
    --------
    >>> import mne_rsa_decode as mrd
    >>> X = [[0.0, 1.0], [0.2, 0.9], [1.0, 0.1], [0.9, 0.0]]
    >>> classifier = mrd.WeiRD().fit(X, ["face", "face", "house", "house"])
    >>> classifier.predict([[0.1, 0.8]]).tolist()
    ['face']
    """

    def __init__(self, *, variance: str = "feature") -> None:
        self.variance = variance

    def _pools_variance(self) -> bool:
        check_option("variance", self.variance, ("feature", "pooled"))
        return self.variance == "pooled"

    def _as_kernel(self) -> Balanced:
        return Balanced(WeightedDistance(self._pools_variance()))

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Estimate the centroids and variances.

        Parameters
        ----------
        X : array-like, shape (n_samples, n_features)
            The training samples.
        y : array-like, shape (n_samples,)
            Their classes.

        Returns
        -------
        self : WeiRD
            The fitted classifier.
        """
        self._pooled = self._pools_variance()
        data, labels = validate_data(self, X, y, dtype=float)
        check_classification_targets(labels)
        self.classes_, codes = np.unique(labels, return_inverse=True)
        if len(self.classes_) < 2:
            raise ValueError("y holds only one class. WeiRD needs two or more.")
        order = np.argsort(codes, kind="stable")
        means, squares = class_moments(data[None, order], codes[order])
        self.centroids_ = np.array(means[0])
        self._squares = np.array(squares[0])
        return self

    def decision_function(self, X: ArrayLike) -> Array:
        """Compute decision values.

        Parameters
        ----------
        X : array-like, shape (n_samples, n_features)
            The samples.

        Returns
        -------
        values : ndarray, shape (n_samples,) or (n_samples, n_classes)
            For two classes, the weighted mean of the distance to the first centroid
            less that to the second, in the unit of ``X``. For more, the votes.
        """
        from .._kernels.weird import pair_values

        check_is_fitted(self)
        data = validate_data(self, X, dtype=float, order="C", reset=False)
        values = pair_values(self.centroids_, self._squares, self._pooled, data)
        votes = vote(values, len(self.classes_))
        return votes[1] if len(votes) == 2 else votes.T

    def predict(self, X: ArrayLike) -> Array:
        """Predict classes.

        Parameters
        ----------
        X : array-like, shape (n_samples, n_features)
            The samples.

        Returns
        -------
        y : ndarray, shape (n_samples,)
            Their predicted classes.
        """
        values = self.decision_function(X)
        return self.classes_[1 * (values > 0) if values.ndim == 1 else values.argmax(1)]
