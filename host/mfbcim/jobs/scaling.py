"""Turns a problem's weights and fields into a build's integers."""

import math
import warnings
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from ..chip import formats as f
from ..chip.arithmetic import FULL, Arithmetic
from ..chip.builds import ARITHMETICS, MAX_SPINS, WEIGHT_KINDS, WORD_BITS, Build, words_for
from ..errors import InputError, MfbcimWarning
from ..problems.problem import Problem
from ..problems.sizes import TRY_THE_TWIN, check_solvable
from .erased_costs import EXPLANATION, costs_are_erased

# Leaves room to subtract two energies and round the difference in 32 bits.
_MAX_ENERGY = f.ENERGY.high - (1 << 23)
# Relative to each weight, and wide enough for one that was stored as float32.
_TOLERANCE = 3e-7
# However large a multiple is, it counts as whole only within this much of a whole number.
_MAX_SLACK = 1e-4
# A unit may fall short of the finest that fits by this share, which is only rounding error.
_FIT_TOLERANCE = 1e-6
# Small denominators are tried first, so that a simple ratio is not taken for a complicated one.
_DENOMINATOR_LIMITS = (10, 100, 1000, 1 << 15)
_EXACT_FLOATS = 2**53  # a float holds every whole number below this
_NO_FIELDS = np.zeros(0)


def largest_weight(problem: Problem) -> float:
    """Return the unit of the settings: the largest |J|, or with no couplings the largest |h|."""
    return float(np.abs(problem.weights).max(initial=0) or np.abs(problem.fields).max() or 1)


def coupling_strength(problem: Problem) -> float:
    """Return the paper's xi, for J in its own units. Fields count as one more column of J."""
    largest = largest_weight(problem)
    total = (2 * np.abs(problem.weights).sum() + np.abs(problem.fields).sum()) / largest
    return 1 / (largest * math.sqrt(total / problem.n)) if total else 1.0


def _finest_unit(problem: Problem, weight_bits: int, field_bits: int) -> float:
    """Return the least unit that keeps weights, fields and energies inside their formats."""
    weights, fields = np.abs(problem.weights), np.abs(problem.fields)
    terms = len(weights) + problem.n
    return max(
        weights.max(initial=0) / ((1 << (weight_bits - 1)) - 1),
        fields.max() / ((1 << (field_bits - 1)) - 1),
        (weights.sum() + fields.sum()) / (_MAX_ENERGY - terms),
    )


def common_unit(weights: np.ndarray, fields: np.ndarray = _NO_FIELDS) -> float:
    """Return the greatest unit of which every weight and field is a multiple, or 0 if none is.

    For sizes that are not whole, the smallest is cut into `parts`. Each size that is not a whole
    number of parts makes them finer, until all are or the largest would overflow.
    """
    sizes = np.union1d(np.unique(np.abs(weights)), np.abs(fields))
    sizes = sizes[sizes > 0]
    if not len(sizes):
        return 1.0
    if sizes[-1] < _EXACT_FLOATS and not (sizes % 1).any():
        return float(np.gcd.reduce(sizes.astype(np.int64)))
    parts = 1
    while sizes[-1] / sizes[0] * parts <= f.FIELD.high:
        multiples = sizes / sizes[0] * parts
        slack = np.minimum(_TOLERANCE * multiples, _MAX_SLACK)
        uneven = multiples[np.abs(multiples - np.rint(multiples)) > slack]
        if not len(uneven):
            return float(sizes[0] / parts)
        for most in _DENOMINATOR_LIMITS:
            fraction = Fraction(uneven[0]).limit_denominator(most)
            if abs(fraction - uneven[0]) <= _TOLERANCE * uneven[0]:
                break
        if fraction.denominator == 1:
            break
        parts *= fraction.denominator
    return 0.0


def _fits(problem: Problem, unit: float, weight_bits: int, field_bits: int) -> bool:
    """Say whether the problem, as whole multiples of `unit`, stays inside these widths."""
    return unit * (1 + _FIT_TOLERANCE) >= _finest_unit(problem, weight_bits, field_bits)


def _narrowest_weights(problem: Problem, arithmetic: Arithmetic) -> int:
    """Return the fewest bits a weight that hold the problem exactly, or else the most there are."""
    unit = common_unit(problem.weights, problem.fields)
    exact = [bits for bits in WEIGHT_KINDS if _fits(problem, unit, bits, arithmetic.field_bits)]
    return min(exact, default=max(WEIGHT_KINDS))


def smallest_build(problem: Problem, arithmetic: str = FULL.name) -> Build:
    """Return the build with the narrowest weights that hold the problem, or else the widest."""
    if problem.n > MAX_SPINS:
        raise InputError(
            f"the problem has {problem.n} spins; the largest build has {MAX_SPINS}, "
            f"but {TRY_THE_TWIN}"
        )
    kind = ARITHMETICS[arithmetic]
    return Build.smallest(problem.n, _narrowest_weights(problem, kind), kind)


class SparseBuild(Build):
    """The number formats of a build, for more spins than gateware can have. Only the twin runs it.

    It is named as `ternary-sparse`, which `Build.named` does not take.
    """

    def __post_init__(self) -> None:
        """None of the gateware's limits apply."""

    @property
    def name(self) -> str:
        kind, _size = super().name.split("-")
        return f"{kind}-sparse"


def twin_build(problem: Problem, arithmetic: str = FULL.name) -> Build:
    """Return the smallest build that holds the problem, or beyond the largest a `SparseBuild`."""
    if problem.n <= MAX_SPINS:
        return smallest_build(problem, arithmetic)
    check_solvable(problem.n, len(problem.weights))
    kind = ARITHMETICS[arithmetic]
    largest = Build.smallest(MAX_SPINS, _narrowest_weights(problem, kind), kind)
    return SparseBuild(**{**vars(largest), "spins": problem.n})


@dataclass(frozen=True, eq=False)
class Scaled:
    """J = unit * weights and h = unit * fields, exactly or to `rounding` of the largest weight."""

    problem: Problem
    unit: float
    weights: np.ndarray
    fields: np.ndarray
    rounding: float

    def matrix(self, size: int) -> np.ndarray:
        """Return the symmetric integer J, with zeros after each row up to `size`."""
        J = np.zeros((self.problem.n, size), np.int16)
        J[self.problem.rows, self.problem.cols] = self.weights
        J[self.problem.cols, self.problem.rows] = self.weights
        return J

    def packed(self, weight_bits: int) -> np.ndarray:
        """Return the words of the `weights` pipe. Each column fills whole words, low bits first."""
        per_word = WORD_BITS // weight_bits
        J = self.matrix(words_for(self.problem.n * weight_bits) * per_word).reshape(-1, per_word)
        words = np.zeros(len(J), np.uint32)
        for place in range(per_word):
            code = J[:, place].astype(np.uint32) & np.uint32((1 << weight_bits) - 1)
            words |= code << np.uint32(place * weight_bits)
        return words

    def energy_floor(self, energy: float) -> int:
        """Return the greatest integer energy at or below `energy`."""
        level = min(max(energy / self.unit, f.ENERGY.low), f.ENERGY.high)
        return math.floor(level + min(_TOLERANCE * abs(level) + 1e-9, 0.01))


def scale(problem: Problem, build: Build, warn: bool = True) -> Scaled:
    """Express a problem in a build's integers: exactly if it fits, and otherwise with a warning.

    Exact weights get the same integers in every build, and so give the same trials.
    """
    if problem.n > build.spins:
        raise InputError(
            f"the problem has {problem.n} spins, but build {build.name} holds {build.spins}; "
            f"{TRY_THE_TWIN}"
        )
    unit = common_unit(problem.weights, problem.fields)
    bits = build.weight_bits, build.arithmetic.field_bits
    exact = _fits(problem, unit, *bits)
    if not exact:
        unit = _finest_unit(problem, *bits)
    weights, fields = np.rint(problem.weights / unit), np.rint(problem.fields / unit)
    error = 0.0
    if not exact:
        errors = np.concatenate([weights * unit - problem.weights, fields * unit - problem.fields])
        error = float(np.abs(errors).max())
    rounding = error / largest_weight(problem)
    if rounding and warn:
        harm = f". Here {EXPLANATION}" if costs_are_erased(problem, rounding) else ""
        warnings.warn(
            f"the weights do not fit build {build.name} exactly: the largest rounding error is "
            f"{error:.3g} ({rounding:.2g} of the largest weight). Reported values are "
            f"recomputed on the original problem{harm}",
            MfbcimWarning,
            stacklevel=2,
        )
    return Scaled(problem, unit, weights.astype(np.int16), fields.astype(np.int32), rounding)
