"""Tells when rounding a problem's weights has kept its penalties and lost its costs.

Penalties put the weights and the fields at a few levels, far apart, and costs spread them a little
about each level. The costs are erased if that spread is only a few last places of a weight. Weights
that are simply not whole form no such clusters, and rounding them does little harm.
"""

import numpy as np

from ..chip.builds import WEIGHT_KINDS
from ..problems.problem import Problem

EXPLANATION = (
    "rounding has erased costs that are tiny beside the penalties, so the machine sees little but "
    "the constraints. Lower the penalties, or give the slack fewer bits"
)

_FINEST_PLACE = 1 / (2 ** (max(WEIGHT_KINDS) - 1) - 1)  # over the largest weight
# In last places: the gap that parts two clusters, and the width below which one loses its costs.
_CLUSTER_GAP, _LOST_WIDTH = 8, 4
# Fewer values than this share, or this number, may lie in clusters by chance.
_LEAST_SHARE, _LEAST_COUNT = 0.25, 3
_FLOAT_NOISE = 1e-13  # of the largest value


def costs_are_erased(problem: Problem, rounding: float) -> bool:
    """Say whether costs are lost if the largest error is `rounding` times the largest weight."""
    if not (rounding and len(problem.weights)):
        return False
    last_place = max(2 * rounding, _FINEST_PLACE) * np.abs(problem.weights).max()
    return any(
        _lie_in_narrow_clusters(values / last_place) for values in (problem.weights, problem.fields)
    )


def _lie_in_narrow_clusters(values: np.ndarray) -> bool:
    """Say whether many of these values, in last places, differ by too little to be told apart."""
    values = np.union1d(values, [0])
    gaps = np.diff(values)
    gaps = gaps[gaps > _FLOAT_NOISE * np.abs(values).max()]
    parts_clusters = gaps > _CLUSTER_GAP
    cluster_of_gap = np.cumsum(parts_clusters)[~parts_clusters]
    if not (parts_clusters.any() and len(cluster_of_gap)):
        return False
    widths = np.bincount(cluster_of_gap, gaps[~parts_clusters])
    clustered = len(cluster_of_gap) + np.count_nonzero(widths)  # each has one value more than gaps
    are_many = clustered >= max(_LEAST_COUNT, _LEAST_SHARE * len(gaps))
    return bool(are_many and widths.max() < _LOST_WIDTH)
