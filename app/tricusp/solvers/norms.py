"""Maximum norms over all ranks, of arrays with the components of a node side by side."""

import math

import numpy as np

from tricusp.runtime.parallel import largest


def sizes(x: np.ndarray, components: int = 1) -> np.ndarray:
    """The maximum norm of each component over all ranks; infinite if an entry is nan."""
    return largest(own_sizes(x, components))


def own_sizes(x: np.ndarray, components: int) -> np.ndarray:
    own = [np.abs(x[i::components]).max(initial=0.0) for i in range(components)]
    return np.array([math.inf if math.isnan(value) else value for value in own])


def size(x: np.ndarray) -> float:
    return float(sizes(x)[0])
