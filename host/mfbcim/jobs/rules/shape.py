"""Measures the few numbers about a problem from which the presets choose their settings."""

import math
from typing import NamedTuple

import numpy as np

from ...problems.problem import Problem
from ..presolve import row_sums
from ..scaling import coupling_strength, largest_weight
from .choices import rounded
from .scales import Scales, scales_of
from .spectrum import extreme_eigenvalues

# The *edge* is the top of the spectrum that the feedback sees: see `Shape.edge`.
# Beyond this ratio of J's most negative eigenvalue to the edge, the gain falls instead of the step.
_MAX_SKEW = 20
# The strongest field, over the edge, that the feedback's format holds.
_FIELD_REACH = 6
# A full step of CFC is stable while the spectrum, from its least to the edge, spans so many edges.
_STABLE_SPAN = 2.65
# A hub is a spin whose couplings add up to over this many times the mean.
_HUB = 4


class Shape(NamedTuple):
    """What the choices depend on. Weights are in units of the largest.

    Feedback makes the modes of J's greatest eigenvalues grow, and those solve the problem. It
    damps the mode of the most negative eigenvalue, which oscillates if the step is too long.
    """

    # For the chaotic rule: the growth rate at unit gain. With no fields it is `greatest`.
    edge: float
    # For the chaotic rule: the share of a full step that the most negative eigenvalue allows.
    # The rules with momentum have `momentum.pace_of` instead.
    pace: float
    neighbours: float  # how many couplings matter to a typical spin
    weighted: bool  # the weights differ in size, or there are fields
    greatest: float = 1.0  # J's greatest eigenvalue, and at least 1
    least: float = 1.0  # the size of its most negative one, and at least 1
    xi: float = 1.0  # the paper's coupling strength
    # A spin's field over the sum of its couplings, on average. It is 0 with no fields, and 1 if
    # every spin's field decides that spin whatever its neighbours do.
    pinning: float = 0.0
    scales: Scales = Scales()  # binary slack and product variables
    # If there are hubs: `least` over `greatest` once the error fields have levelled them. Else 0.
    levelled_skew: float = 0.0


def _levelled_skew(problem: Problem, sums: np.ndarray) -> float:
    """Return `Shape.levelled_skew`, from each spin's sum of the sizes of its couplings.

    Both ends of J's own spectrum belong to the largest hub, which hides how lopsided the rest is.
    So J's rows and columns are divided by the roots of those sums. Adding the mean sum to each
    keeps the spins with fewest neighbours from taking the hubs' place.
    """
    if sums.max() <= _HUB * sums.mean():
        return 0.0
    factors = 1 / np.sqrt(sums + sums.mean())
    weights = problem.weights * factors[problem.rows] * factors[problem.cols]
    levelled = Problem.from_couplings(problem.n, problem.rows, problem.cols, weights)
    least, greatest = extreme_eigenvalues(levelled, largest_weight(levelled))
    return -least / max(greatest, 1)


def shape_of(problem: Problem) -> Shape:
    """Measure a problem. The spectrum is rounded, so that every computer finds the same one."""
    unit = largest_weight(problem)
    least, greatest = extreme_eigenvalues(problem, unit)
    sizes, fields = np.abs(problem.weights) / unit, np.abs(problem.fields) / unit
    sums, squares = row_sums(problem, sizes), row_sums(problem, sizes**2)

    # A field that outweighs all a spin's couplings pins it, and a stronger one does no more.
    field_rms = math.sqrt(np.mean(np.minimum(fields, sums) ** 2))
    # Random couplings whose sum has an rms of r put the edge at 2 r, so fields count likewise.
    edge = math.hypot(greatest, 2 * field_rms)
    edge = max(edge, 1.0, -least / _MAX_SKEW, fields.max() / _FIELD_REACH)
    pace = min(1.0, _STABLE_SPAN / (1 - least / edge))

    coupled = squares > 0
    neighbours, pinning = 1.0, 1.0
    if coupled.any():
        # With equal weights this ratio counts a spin's couplings. Weaker ones count for less.
        neighbours = np.median(sums[coupled] ** 2 / squares[coupled])
        pinning = np.minimum(fields[coupled] / sums[coupled], 1).mean()
    return Shape(
        edge=rounded(edge),
        pace=rounded(pace, digits=2),
        neighbours=rounded(neighbours, digits=2),
        weighted=bool(sizes.min(initial=1) < 1 or fields.any()),
        greatest=rounded(max(greatest, 1)),
        least=rounded(max(-least, 1)),
        xi=coupling_strength(problem) * unit,
        pinning=rounded(pinning, digits=2),
        scales=scales_of(problem),
        levelled_skew=rounded(_levelled_skew(problem, sums), digits=2),
    )
