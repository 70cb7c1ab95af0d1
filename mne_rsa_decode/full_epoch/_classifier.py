"""The full-epoch models as a scikit-learn classifier."""

from collections.abc import Sequence
from typing import Self

import mne
import numpy as np
from numpy.typing import ArrayLike
from scipy.special import softmax
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import Tags
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from .._engine.shared import Fingerprint
from .._utils.checks import Array, Rng, check_rng, listing
from .._utils.docs import fill_doc
from .._utils.log import Verbose, verbose
from ._reduction import LinearModel, check_size, draw_seed, fit_models
from ._settings import Recipe


@fill_doc
class FullEpochClassifier(ClassifierMixin, BaseEstimator):
    """A linear multiclass model of whole epochs (Csaky et al., 2023).

    The channels are whitened by PCA and reduced to a few components, whose time courses
    are classified together. All classes have the same prior. As ``estimator`` of
    :func:`decode` or :func:`generalize`, the reduction is fitted once in each split,
    and an LDA in each window.

    Parameters
    ----------
    model : str
        ``"lda-pca"`` puts the leading principal components before a shrinkage LDA.
        ``"nn"`` is a linear network whose first layer learns the reduction.
        ``"lda-nn"`` puts that layer before a shrinkage LDA.
    n_components : int
        The number of components, or the rank of the data if that is lower.
    training : str
        The network's settings. ``"fast"`` starts from the principal components, and
        lets the learning rate fall to zero. ``"paper"`` starts from random weights and
        keeps the rate. The next five arguments override single settings. Without any
        of them, ``"fast"`` gives ``"lda-nn"`` a smaller network if there are no more
        channels than components; see :ref:`full-epoch`.
    hidden : sequence of int | None
        The sizes of the hidden layers: (300, 100), or the paper's (1000, 300).
    dropout : float | None
        The share of units dropped after each layer but the last: 0.7.
    learning_rate : float | None
        Adam's step size: 1e-3, or the paper's 5e-5.
    n_passes : int | None
        The passes over the training trials: 60 or as many as give 1,000 steps,
        whichever is more; or the paper's 2,000.
    batch_size : int | None
        The most trials in one step: 64, or the paper's 59.
    info : Info | None
        The channels of ``X``. Before the PCA, each channel type is scaled to unit
        variance, or without ``info`` each channel. Functions that fit it on epochs know
        the types, and do not use this. :func:`permutation_importance` matches the
        channels by these names.
    rng : None | int | numpy.random.Generator | numpy.random.RandomState
        The source of the network's first weights, batches and dropout.
    %(verbose)s

    Attributes
    ----------
    classes_ : ndarray, shape (n_classes,)
        The class labels.
    filters_ : ndarray, shape (n_components, n_channels)
        The reduction with its whitening, for data in their own units.
    intercept_ : ndarray, shape (n_classes,)
        The constant in each class's score.
    loss_curve_ : ndarray, shape (n_passes,)
        The cross-entropy in each pass, under dropout. Empty for ``"lda-pca"``.

    See Also
    --------
    decode_full_epoch, permutation_importance

    References
    ----------
    %(Csaky_2023)s

    Examples
    --------
    >>> import mne_rsa_decode as mrd
    >>> epochs = mrd.simulation.simulate_epochs(3, snr=4, tmax=0.3, rng=0)
    >>> X = epochs.get_data()
    >>> y = epochs.events[:, 2]
    >>> classifier = mrd.FullEpochClassifier("lda-pca", n_components=20)
    >>> print(classifier.fit(X[:45], y[:45]).score(X[45:], y[45:]) > 0.6)
    True
    """

    def __init__(
        self,
        model: str = "lda-nn",
        *,
        n_components: int = 80,
        training: str = "fast",
        hidden: Sequence[int] | None = None,
        dropout: float | None = None,
        learning_rate: float | None = None,
        n_passes: int | None = None,
        batch_size: int | None = None,
        info: mne.Info | None = None,
        rng: Rng = None,
        verbose: Verbose = None,
    ) -> None:
        self.model = model
        self.n_components = n_components
        self.training = training
        self.hidden = hidden
        self.dropout = dropout
        self.learning_rate = learning_rate
        self.n_passes = n_passes
        self.batch_size = batch_size
        self.info = info
        self.rng = rng
        self.verbose = verbose

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        return tags

    def _recipe(self) -> Recipe:
        names = ("hidden", "dropout", "learning_rate", "n_passes", "batch_size")
        changes = {name: getattr(self, name) for name in names}
        return Recipe.of(self.model, self.n_components, self.training, **changes)

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Fit the whitening, the reduction and the classifier.

        Parameters
        ----------
        X : array-like, shape (n_trials, n_channels, n_times)
            The training trials. Two dimensions stand for a single time.
        y : array-like, shape (n_trials,)
            Their classes.

        Returns
        -------
        self : FullEpochClassifier
            The fitted classifier.
        """
        recipe = self._recipe()
        data, labels = validate_data(self, _no_epochs(X), y, dtype=float, allow_nd=True)
        data = _as_trials(data)
        check_classification_targets(labels)
        classes, codes = np.unique(labels, return_inverse=True)
        if len(classes) < 2:
            raise ValueError("y holds only one class. Two or more are needed.")
        check_counts(recipe, codes, classes)
        check_size(recipe, data.shape, len(classes))
        types = np.arange(data.shape[1])
        if self.info is not None:
            types = np.array(self.info.get_channel_types())
        if len(types) != data.shape[1]:
            raise ValueError(
                f"info has {len(types)} channels, but X has {data.shape[1]}. Pick the "
                "same channels in both."
            )
        seed = draw_seed(check_rng(self.rng))
        self._model = _fit(recipe, data, codes, types, seed, verbose=self.verbose)
        self._shape = data.shape[1:]
        self._seen = Fingerprint.of_array(data, codes)
        self._ch_names = None if self.info is None else list(self.info["ch_names"])
        self.classes_ = classes
        self.loss_curve_ = self._model.losses
        self.filters_ = self._model.filters.T
        self.intercept_ = self._model.bias
        return self

    @property
    def coef_(self) -> Array:
        """Each value's weight, shape (n_classes, n_channels, n_times)."""
        check_is_fitted(self)
        return np.moveaxis(self._model.coef(), -1, 0)

    def _scores(self, X: ArrayLike) -> Array:
        check_is_fitted(self)
        data = validate_data(
            self, _no_epochs(X), dtype=float, allow_nd=True, reset=False
        )
        data = _as_trials(data)
        if data.shape[1:] != self._shape:
            raise ValueError(
                f"X has {data.shape[2]} times, but the model was fitted on "
                f"{self._shape[1]}. Crop and decimate both alike."
            )
        return self._model.scores(data)

    def decision_function(self, X: ArrayLike) -> Array:
        """Compute the class scores, which are log probabilities up to a constant.

        Parameters
        ----------
        X : array-like, shape (n_trials, n_channels, n_times)
            The trials.

        Returns
        -------
        scores : ndarray, shape (n_trials, n_classes) or (n_trials,)
            For two classes, the log odds of the second.
        """
        scores = self._scores(X)
        return scores[:, 1] - scores[:, 0] if scores.shape[1] == 2 else scores

    def predict_proba(self, X: ArrayLike) -> Array:
        """Compute class probabilities, which with many features are overconfident.

        Parameters
        ----------
        X : array-like, shape (n_trials, n_channels, n_times)
            The trials.

        Returns
        -------
        probabilities : ndarray, shape (n_trials, n_classes)
            In the order of ``classes_``.
        """
        return softmax(self._scores(X), axis=1)

    def predict(self, X: ArrayLike) -> Array:
        """Predict classes.

        Parameters
        ----------
        X : array-like, shape (n_trials, n_channels, n_times)
            The trials.

        Returns
        -------
        y : ndarray, shape (n_trials,)
            Their predicted classes.
        """
        best = self._scores(X).argmax(axis=1)
        return self.classes_[best]


@verbose
def _fit(
    recipe: Recipe, data: Array, y: Array, types: Array, seed: int, *, verbose: Verbose
) -> LinearModel:
    return fit_models(recipe, data, y, types, [np.arange(len(y))], [seed], 1)[0]


def check_counts(recipe: Recipe, y: Array, names: list[str] | Array) -> None:
    """Refuse training labels ``y`` that leave an LDA without a class's spread."""
    few = np.flatnonzero(np.bincount(y) < 2)
    if len(few) and recipe.model != "nn":
        raise ValueError(
            f"{recipe.model!r} needs two training trials of each condition, but has "
            f"one of {listing(names[i] for i in few)}. Leave those out, or use 'nn'."
        )


def _no_epochs(X: ArrayLike) -> ArrayLike:
    # scikit-learn's splitting makes a list of single epochs of Epochs.
    if hasattr(X[0] if isinstance(X, list) and X else X, "get_data"):
        raise TypeError(
            "FullEpochClassifier takes an array, such as epochs.get_data('data'). "
            "For Epochs themselves use decode_full_epoch."
        )
    return X


def _as_trials(data: Array) -> Array:
    if data.ndim > 3 or not data.size:
        raise ValueError(
            f"X must have shape (n_trials, n_channels, n_times); got {data.shape}."
        )
    return np.atleast_3d(data)
