"""Changes to a problem that keep its optimal states, and ease it for weights of few bits."""

import numpy as np

from ..chip.builds import MAX_SPINS
from ..problems.problem import Problem
from .scaling import common_unit, largest_weight

# Parts whose largest weights are within this ratio are left as they are.
_ALIKE = 2
# A part whose largest weight is more of its units than this fits no build exactly.
_MAX_MULTIPLE = 2**15 - 1
# No build has room for more parts than this. Beyond it, it is slow to visit them one by one.
_MANY_PARTS = MAX_SPINS // 2


def row_sums(problem: Problem, values: np.ndarray) -> np.ndarray:
    """Return for each spin the sum of `values` over its couplings."""
    n = problem.n
    return np.bincount(problem.rows, values, n) + np.bincount(problem.cols, values, n)


def parts_of(problem: Problem) -> np.ndarray:
    """Return for each spin the lowest spin that a chain of couplings joins it to.

    Each pass hangs every spin on its lowest neighbour below it, follows those links to their ends,
    and keeps only the couplings that still join different parts. With any other neighbour, a star
    would need a pass for each of its points.
    """
    part, rows, cols = np.arange(problem.n), problem.rows, problem.cols
    while len(rows):
        np.minimum.at(part, np.maximum(rows, cols), np.minimum(rows, cols))
        while (part[part] != part).any():
            part = part[part]
        rows, cols = part[rows], part[cols]
        rows, cols = rows[rows != cols], cols[rows != cols]
    return part


def _units(values: np.ndarray, starts: np.ndarray, largest: np.ndarray) -> np.ndarray | None:
    """Return each part's `common_unit`, or None if some part would fit no build exactly.

    `values` has the parts' weights and fields, and each part's begin at its entry of `starts`.
    """
    if len(starts) > _MANY_PARTS and (unit := common_unit(values)):
        units = unit * np.gcd.reduceat(np.rint(np.abs(values) / unit).astype(np.int64), starts)
        return None if (largest > _MAX_MULTIPLE * units).any() else units
    units = np.zeros(len(starts))
    for k, part in enumerate(np.split(values, starts[1:])):
        units[k] = common_unit(part)
        if largest[k] > _MAX_MULTIPLE * units[k]:
            return None
    return units


def _factors(values: np.ndarray, part_of_value: np.ndarray, largest: np.ndarray) -> np.ndarray:
    """Return for each part the factor that brings its `largest` weight near the largest of all.

    Where it can, it makes every part's unit a whole multiple of one unit, so that none of `values`,
    the weights and the fields, is rounded.
    """
    if largest.max() <= _ALIKE * largest.min():
        return np.ones(len(largest))
    order = np.argsort(part_of_value)
    starts = np.searchsorted(part_of_value[order], np.arange(len(largest)))
    units = _units(values[order], starts, largest)
    if units is None:
        return largest.max() / largest
    multiples = np.rint(largest / units)
    return multiples.max() // multiples / units * (largest.max() / multiples.max())


def _capped_fields(problem: Problem, coupling_sums: np.ndarray) -> np.ndarray:
    """Cut each field to the sum of its spin's couplings, plus the largest of them as a margin.

    A field above that sum pins its spin, and so does any other such field.
    """
    margins = np.zeros(problem.n)
    if problem.fields.any():
        for ends in (problem.rows, problem.cols):
            np.maximum.at(margins, ends, np.abs(problem.weights))
    return np.clip(problem.fields, -coupling_sums - margins, coupling_sums + margins)


def presolved(problem: Problem) -> Problem:
    """Cap the fields that pin a spin, and scale separate parts of the problem alike.

    Parts that no coupling joins keep their optima whatever positive factor each is given. If there
    is nothing to change, the problem itself is returned.
    """
    coupling_sums = row_sums(problem, np.abs(problem.weights))
    weights, fields = problem.weights, _capped_fields(problem, coupling_sums)
    coupled = coupling_sums > 0
    # Number the parts from 0. `part_of_spin` has an entry for each coupled spin only.
    lowest_spins, part_of_spin = np.unique(parts_of(problem)[coupled], return_inverse=True)
    parts = len(lowest_spins)
    if parts > 1:
        place_among_coupled = np.cumsum(coupled) - 1
        part_of_weight = part_of_spin[place_among_coupled[problem.rows]]
        largest = np.zeros(parts)
        np.maximum.at(largest, part_of_weight, np.abs(weights))
        values = np.append(weights, fields[coupled])
        factors = _factors(values, np.append(part_of_weight, part_of_spin), largest)
        weights = weights * factors[part_of_weight]
        fields[coupled] *= factors[part_of_spin]
    # A spin with no coupling follows the sign of its field, whatever the size.
    fields[~coupled] = np.sign(problem.fields[~coupled]) * largest_weight(problem)
    if np.array_equal(weights, problem.weights) and np.array_equal(fields, problem.fields):
        return problem
    return Problem(problem.n, problem.rows, problem.cols, weights, fields, name=problem.name)
