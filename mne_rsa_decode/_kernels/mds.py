"""Classical multidimensional scaling."""

import numpy as np

from .._utils.checks import Array


def classical_mds(squared: Array) -> tuple[Array, Array]:
    """Place conditions in a plane, given their (n, n) squared distances.

    Also gives each axis's share of the variance in all real dimensions.
    """
    # Centring both rows and columns turns squared distances into inner products.
    gram = squared - squared.mean(axis=0)
    gram = (gram.mean(axis=1, keepdims=True) - gram) / 2
    values, vectors = np.linalg.eigh(gram)
    # Largest first; distances that no space can hold give negative eigenvalues.
    values = np.maximum(values[::-1], 0)
    vectors = vectors[:, :-3:-1]
    # Signs are arbitrary, so make each axis's largest coordinate positive.
    vectors = vectors * np.sign(vectors[abs(vectors).argmax(axis=0), [0, 1]])
    return vectors * np.sqrt(values[:2]), values[:2] / (values.sum() or 1)
