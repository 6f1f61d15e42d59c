"""Recognises the two ways of writing a QUBO that put weights of many scales into one problem.

*Binary slack* turns an inequality into an equation, with bits that count 1, 2, 4 and so on. A
*product variable* stands for two others multiplied, so that a higher term becomes a pair. Both are
found from the weights alone, whatever the variables' order, signs or units.
"""

from typing import NamedTuple

import numpy as np

from ...problems.problem import Problem
from ..scaling import largest_weight
from .choices import rounded

# A ratio of weights may be out by this share, as a bit may have a cost too.
_RATIO_TOLERANCE = 0.02
# A coupling is one of a spin's strong ones from this share of its strongest.
_STRONG = 0.75
# A product's two factors are coupled with half its own strength, give or take their costs.
_FACTORS_LEAST, _FACTORS_MOST = 0.25, 0.75
_PRODUCT_FIELD = 0.5  # the least, over its strongest coupling; the penalty alone gives 1


class Scales(NamedTuple):
    """How a problem's weights differ in size. The defaults are those of equal weights."""

    # The largest weight, over the lowest slack bit's strongest coupling. With no slack it is 1.
    slack_range: float = 1.0
    products: float = 0.0  # the share of the spins that are product variables
    weight_range: float = 1.0  # the largest weight over the lower quartile of their sizes
    strongest_field: float = 0.0  # over the largest weight


def scales_of(problem: Problem) -> Scales:
    """Measure a problem, in a few passes over its couplings. Penalties always bring fields."""
    if not (problem.fields.any() and len(problem.weights)):
        return Scales()
    sizes, largest = np.abs(problem.weights), largest_weight(problem)
    strongest = np.zeros(problem.n)
    for ends in (problem.rows, problem.cols):
        np.maximum.at(strongest, ends, sizes)
    return Scales(
        slack_range=rounded(largest / _lowest_slack_bit(problem, strongest)),
        products=rounded(_product_variables(problem, strongest) / problem.n),
        weight_range=rounded(largest / float(np.quantile(sizes, 0.25))),
        strongest_field=rounded(np.abs(problem.fields).max() / largest),
    )


def _lowest_slack_bit(problem: Problem, strongest: np.ndarray) -> float:
    """Return the least `strongest` coupling of a slack bit, or with no slack the greatest of all.

    A penalty on a sum couples each two of its variables by the product of their factors, in a way
    that frustrates every triangle. So three bits in a row double in strength, and their couplings
    are as 1 to 2 to 4.
    """
    ratios = strongest[problem.cols] / strongest[problem.rows]
    rises, falls = _is_near(ratios, 2), _is_near(ratios, 1 / 2)
    weaker = np.append(problem.rows[rises], problem.cols[falls])
    stronger = np.append(problem.cols[rises], problem.rows[falls])
    weights = np.append(problem.weights[rises], problem.weights[falls])

    # For each middle bit, take its weakest coupling down to the bit before, and up to the next.
    order = np.argsort(np.abs(weights), kind="stable")
    _middle, down, up = np.intersect1d(stronger[order], weaker[order], return_indices=True)
    down, up = order[down], order[up]
    across = _weights_between(problem, weaker[down], stronger[up])
    frustration = -across * np.sign(weights[up]) / weights[down]
    in_a_row = _is_near(np.abs(weights[up] / weights[down]), 4) & _is_near(frustration, 2)
    return float(strongest[weaker[down[in_a_row]]].min(initial=strongest.max()))


def _is_near(ratios: np.ndarray, wanted: float) -> np.ndarray:
    return np.abs(ratios / wanted - 1) < _RATIO_TOLERANCE


def _product_variables(problem: Problem, strongest: np.ndarray) -> int:
    """Count the spins that a penalty ties to the product of two others.

    Such a spin has a field, and strong couplings only to its factors, and in dimod's form for
    spins to one more. The factors' own coupling is half as strong, and frustrates the triangle.
    """
    sizes = np.abs(problem.weights)
    of_row, of_col = (sizes >= _STRONG * strongest[ends] for ends in (problem.rows, problem.cols))
    spins = np.append(problem.rows[of_row], problem.cols[of_col])
    counts = np.bincount(spins, minlength=problem.n)
    may_be = np.isin(counts, (2, 3)) & (np.abs(problem.fields) >= _PRODUCT_FIELD * strongest)

    # Put the strong couplings of each candidate side by side, and take its first two.
    kept = np.flatnonzero(may_be[spins])
    kept = kept[np.argsort(spins[kept], kind="stable")]
    starts = np.searchsorted(spins[kept], np.flatnonzero(may_be))
    first, second = kept[starts], kept[starts + 1]
    partners = np.append(problem.cols[of_row], problem.rows[of_col])
    weights = np.append(problem.weights[of_row], problem.weights[of_col])

    between = _weights_between(problem, partners[first], partners[second])
    frustration = -between * np.sign(weights[first] * weights[second]) / strongest[may_be]
    return int(np.count_nonzero((frustration >= _FACTORS_LEAST) & (frustration <= _FACTORS_MOST)))


def _weights_between(problem: Problem, spins: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Return J for each pair of a spin and another. A problem keeps its pairs in order."""
    keys = problem.rows.astype(np.int64) * problem.n + problem.cols
    wanted = np.minimum(spins, others).astype(np.int64) * problem.n + np.maximum(spins, others)
    places = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    return np.where(keys[places] == wanted, problem.weights[places], 0)
