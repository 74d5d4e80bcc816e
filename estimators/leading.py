"""The leading singular vectors of a large matrix, by random projection (Halko, Martinsson and Tropp 2011)."""

import numpy as np


def leading(matrix: np.ndarray, count: int, rounds: int = 2) -> tuple[np.ndarray, np.ndarray]:
    """The largest singular values, and their right vectors as rows. The same on every run."""
    from sklearn.utils.extmath import randomized_svd  # It takes most of a second to load.

    _, sizes, vectors = randomized_svd(matrix, count, n_iter=rounds, random_state=0)
    return sizes, vectors
