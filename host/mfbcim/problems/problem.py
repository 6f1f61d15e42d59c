"""A problem as the machine sees it, with the way back to the user's own objective."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..chip.builds import MAX_SPINS
from ..errors import InputError
from .labels import by_label, is_a, labelled_matrix, labelled_terms
from .sizes import check_couplings

MAX_VARIABLES = 10_000_000
# Beyond this, sums of weights could overflow a float64.
LARGEST_WEIGHT = 1e100
# Each objective's kind of problem, as --format names it.
KIND_OF = {"cut": "maxcut", "energy": "ising", "qubo": "qubo"}
OBJECTIVES = tuple(KIND_OF)
ENERGY = "E = -sum J s s - sum h s"
# Relative to the largest entry: room for the rounding in whatever computed the matrix.
SYMMETRY_TOLERANCE = 1e-9
# The same for numbers that were computed as float32: about 32 times its precision.
FLOAT32_TOLERANCE = 4e-6
_BLOCK = 1 << 20


def real_array(values: Any, what: str) -> np.ndarray:
    """`values` as float64, refusing whatever is not a finite real number."""
    try:
        array = np.asarray(values)
        if array.dtype.kind == "c" and not array.imag.any():
            array = array.real
        if array.dtype.kind not in "biufO":
            raise TypeError
        array = array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{what} must be an array of real numbers") from None
    if array.size and not -LARGEST_WEIGHT <= array.min() <= array.max() <= LARGEST_WEIGHT:
        first = np.unravel_index(np.argmin(np.abs(array) <= LARGEST_WEIGHT), array.shape)
        place = f"[{', '.join(map(str, first))}]" if first else ""
        raise InputError(
            f"{what}{place} is {array[first]}; it must be finite and at most {LARGEST_WEIGHT:g}"
        )
    return array


def sums_at(places: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """Return `count` sums, to which each of `values` is added at its place."""
    # On a board's 32-bit processor, np.bincount and np.repeat refuse int64 and uint32.
    return np.bincount(places.astype(np.int32, copy=False), values, count)


def symmetrised(
    upper: np.ndarray, lower: np.ndarray, largest: float, is_text: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Return one value for each J_ik and J_ki, and a mask of those that differ beyond rounding.

    `largest` is the matrix's largest magnitude. Values that differ by float32's rounding give their
    mean. An array shows that precision by its values, whatever its type now; a text does not.
    """
    gap = np.abs(upper - lower)
    differs = gap > SYMMETRY_TOLERANCE * largest
    if not differs.any():
        return upper, differs
    # Whole numbers are exact, however large the largest is.
    is_rounding = differs & (gap <= FLOAT32_TOLERANCE * largest) & (gap % 1 != 0)
    if not is_text:
        with np.errstate(over="ignore"):
            is_rounding &= (upper.astype(np.float32) == upper) & (lower.astype(np.float32) == lower)
    return np.where(is_rounding, (upper + lower) / 2, upper), differs & ~is_rounding


def _many(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _pairs(n: int, rows: Any, cols: Any, weights: Any) -> tuple[np.ndarray, ...]:
    """Checked entries, each with its lower index first."""
    if not isinstance(n, int | np.integer) or not 1 <= n <= MAX_VARIABLES:
        raise InputError(f"a problem has 1 to {MAX_VARIABLES:,} spins, not {n}")
    rows, cols, weights = np.asarray(rows), np.asarray(cols), real_array(weights, "weights")
    if not (rows.ndim == 1 and rows.shape == cols.shape == weights.shape):
        raise InputError("rows, cols and weights must be three lists of one length")
    for index in (rows, cols):
        if index.size and not (index.dtype.kind in "iu" and 0 <= index.min() <= index.max() < n):
            raise InputError(f"spin indices must be whole numbers from 0 to {n - 1}")
    rows, cols = rows.astype(np.int32, copy=False), cols.astype(np.int32, copy=False)
    return np.minimum(rows, cols), np.maximum(rows, cols), weights


def _check_square(shape: tuple[int, ...], what: str) -> None:
    if len(shape) != 2 or shape[0] != shape[1]:
        raise InputError(f"{what} must be a square matrix, not of shape {shape}")


def _square(matrix: Any, what: str) -> np.ndarray:
    matrix = real_array(matrix, what)
    _check_square(matrix.shape, what)
    return matrix


def _listed_entries(matrix: Any, what: str) -> tuple[Any, ...] | None:
    """Return n, rows, columns and values of a matrix that is sparse, or too large to copy whole.

    Returns None for any other matrix.
    """
    if is_a(matrix, "scipy.sparse", "spmatrix", "sparray"):
        _check_square(matrix.shape, what)
        listed = matrix.tocoo()
        return matrix.shape[0], listed.row, listed.col, real_array(listed.data, f"{what}.data")
    is_numeric_array = isinstance(matrix, np.ndarray) and matrix.dtype.kind in "biuf"
    if not is_numeric_array or matrix.size <= MAX_SPINS**2:
        return None
    _check_square(matrix.shape, what)
    matrix = np.asarray(matrix)
    off_diagonal = np.count_nonzero(matrix) - np.count_nonzero(matrix.diagonal())
    check_couplings(len(matrix), int(off_diagonal) // 2)
    rows, cols = np.nonzero(matrix)
    return len(matrix), rows, cols, real_array(matrix[rows, cols], f"{what}[{what} != 0]")


def _on_the_diagonal(i: int, value: float) -> InputError:
    return InputError(f"J[{i}, {i}] is {value:g}; the diagonal must be zero")


def _not_symmetric(i: int, k: int, upper: float, lower: float) -> InputError:
    return InputError(f"J is not symmetric: J[{i}, {k}] is {upper} but J[{k}, {i}] is {lower}")


def _listed_couplings(n: int, rows: Any, cols: Any, values: np.ndarray) -> tuple[Any, ...]:
    """Return n, rows, columns and weights from the listed entries of a symmetric J.

    Entries at one place add up.
    """
    is_lower = rows > cols
    rows, cols, values = _pairs(n, rows, cols, values)
    keys, pair = np.unique(rows.astype(np.int64) * n + cols, return_inverse=True)
    rows, cols = np.divmod(keys, n)
    upper = sums_at(pair, np.where(is_lower, 0, values), len(keys))
    lower = sums_at(pair, np.where(is_lower, values, 0), len(keys))
    for at in np.flatnonzero((rows == cols) & (upper != 0))[:1]:
        raise _on_the_diagonal(rows[at], upper[at])
    weights, differs = symmetrised(upper, lower, largest=np.abs([upper, lower]).max(initial=0))
    for at in np.flatnonzero(differs)[:1]:
        raise _not_symmetric(rows[at], cols[at], upper[at], lower[at])
    is_pair = rows != cols
    return n, rows[is_pair], cols[is_pair], weights[is_pair]


def _dense_couplings(J: np.ndarray) -> tuple[Any, ...]:
    """Return n, rows, columns and weights of a symmetric J, which is copied only if it must be."""
    for i in np.flatnonzero(J.diagonal())[:1]:
        raise _on_the_diagonal(i, J[i, i])
    largest, given = max(J.max(initial=0), -J.min(initial=0)), J
    for i, row in enumerate(given):
        values, differs = symmetrised(row, given[:, i], largest)
        for k in np.flatnonzero(differs)[:1]:
            raise _not_symmetric(i, k, row[k], given[k, i])
        if (values != row).any():
            J = given.copy() if J is given else J
            J[i] = values
    rows, cols = (index.astype(np.int32) for index in np.nonzero(np.triu(J != 0)))
    return len(J), rows, cols, J[rows, cols]


def _qubo_terms(Q: Any, labels: Any) -> tuple[Any, ...]:
    """n, rows, columns, weights and labels of a matrix or a dict."""
    if isinstance(Q, Mapping):
        return labelled_terms(Q, labels)
    Q, labels = labelled_matrix(Q, labels)
    if entries := _listed_entries(Q, "Q"):
        return *entries, labels
    Q = _square(Q, "Q")
    return len(Q), *np.nonzero(Q), Q[Q != 0], labels


def _exact_parts(weights: np.ndarray) -> Iterator[np.ndarray]:
    """Split weights into parts whose signed sums are exact in float64, in any order.

    A state's energy is then the same whichever batch it comes in. Integers make one part.
    """
    bits = 52 - len(weights).bit_length()
    for _ in range(3):
        if not weights.any():
            return
        exponent = int(np.frexp(max(weights.max(), -weights.min()))[1]) - bits
        part = np.ldexp(weights, -exponent)
        np.ldexp(np.rint(part, out=part), exponent, out=part)
        yield part
        weights = weights - part


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """The machine minimises E = -sum over i<k of J_ik s_i s_k - sum of h_i s_i.

    `rows`, `cols` and `weights` hold the non-zero J_ik, each pair once with rows < cols, in row
    order; `fields` holds h. The user's objective is value = offset + slope * E.
    """

    n: int
    rows: np.ndarray
    cols: np.ndarray
    weights: np.ndarray
    fields: np.ndarray
    objective: str = "energy"
    offset: float = 0.0
    slope: float = 1.0
    labels: tuple[Hashable, ...] | None = None
    name: str = ""
    description: str = ""

    def __post_init__(self) -> None:
        rows, cols, weights = _pairs(self.n, self.rows, self.cols, self.weights)
        if (rows == cols).any():
            raise InputError(f"spin {rows[rows == cols][0]} is coupled to itself")
        keys = rows.astype(np.int64) * self.n + cols
        if (keys[1:] <= keys[:-1]).any():
            order = np.argsort(keys)
            rows, cols, weights, keys = rows[order], cols[order], weights[order], keys[order]
            for at in np.flatnonzero(keys[1:] == keys[:-1])[:1]:
                raise InputError(f"the pair ({rows[at]}, {cols[at]}) is given twice")
        labels = None if self.labels is None else tuple(self.labels)
        if labels is not None and not len(labels) == len(set(labels)) == self.n:
            raise InputError(f"{self.n} spins need {self.n} different labels")
        fields = real_array(by_label(self.fields, labels, self.n, "fields"), "fields") + 0.0
        if fields.shape != (self.n,):
            raise InputError(f"{self.n} spins need {self.n} fields, not shape {fields.shape}")
        if self.objective not in OBJECTIVES:
            raise InputError(f"the objective is one of {', '.join(OBJECTIVES)}")
        if not (np.isfinite(self.offset) and np.isfinite(self.slope) and self.slope):
            raise InputError("the offset and the slope must be finite, and the slope not zero")
        kept = weights != 0
        arrays = {"rows": rows[kept], "cols": cols[kept], "weights": weights[kept]}
        for key, array in {**arrays, "fields": fields}.items():
            array.flags.writeable = False
            object.__setattr__(self, key, array)
        plain = {"n": int(self.n), "offset": float(self.offset), "slope": float(self.slope)}
        for key, value in {**plain, "labels": labels}.items():
            object.__setattr__(self, key, value)
        object.__setattr__(self, "description", self.description or self.summary)

    @classmethod
    def from_couplings(
        cls, n: int, rows: Any, cols: Any, weights: Any, fields: Any = None, **details: Any
    ) -> "Problem":
        """An Ising problem from its J_ik, each pair once. `details` are labels, name and so on."""
        rows, cols, weights = _pairs(n, rows, cols, weights)
        return cls(n, rows, cols, weights, np.zeros(n) if fields is None else fields, **details)

    @classmethod
    def from_matrix(cls, J: Any, fields: Any = None, **details: Any) -> "Problem":
        """An Ising problem from a symmetric J with nothing on its diagonal."""
        J, details["labels"] = labelled_matrix(J, details.get("labels"))
        if entries := _listed_entries(J, "J"):
            n, rows, cols, weights = _listed_couplings(*entries)
        else:
            n, rows, cols, weights = _dense_couplings(_square(J, "J"))
        return cls.from_couplings(n, rows, cols, weights, fields, **details)

    @classmethod
    def from_edges(cls, n: int, rows: Any, cols: Any, weights: Any, **details: Any) -> "Problem":
        """MAX-CUT on a graph whose nodes count from 0: J = -w, and cut = (sum w - E) / 2."""
        rows, cols, weights = _pairs(n, rows, cols, weights)
        half = sum(part.sum() for part in _exact_parts(weights)) / 2
        return cls(n, rows, cols, -weights, np.zeros(n), "cut", half, -0.5, **details)

    @classmethod
    def from_qubo(
        cls,
        n: Any,
        rows: Any = None,
        cols: Any = None,
        weights: Any = None,
        constant: float = 0.0,
        **details: Any,
    ) -> "Problem":
        """Minimise constant + sum of weights[t] x[rows[t]] x[cols[t]]; spin +1 is x = 1.

        A square Q or a dict {(u, v): weight} may stand in place of the first four arguments.
        Every term counts once, and terms on the same pair add up, so any Q gives x'Qx. J and h are
        four times the objective's, which keeps integers whole.
        """
        if rows is None and cols is None and weights is None:
            n, rows, cols, weights, details["labels"] = _qubo_terms(n, details.get("labels"))
        elif cols is None or weights is None:
            raise InputError("give Q alone, or n, rows, cols and weights; and constant= by name")
        rows, cols, weights = _pairs(n, rows, cols, weights)
        fields = -sums_at(rows, weights, n) - sums_at(cols, weights, n)
        pair = rows != cols
        offset = constant + weights[~pair].sum() / 2 + weights[pair].sum() / 4
        keys, term = np.unique(rows[pair].astype(np.int64) * n + cols[pair], return_inverse=True)
        couplings = -sums_at(term, weights[pair], len(keys))
        return cls(n, keys // n, keys % n, couplings, fields, "qubo", offset, 0.25, **details)

    @property
    def maximise(self) -> bool:
        return self.slope < 0

    @property
    def summary(self) -> str:
        """Kind, size, sign convention and objective."""
        aim, pairs = "maximise" if self.maximise else "minimise", len(self.weights)
        if self.objective == "cut":
            size = f"{_many(self.n, 'node')}, {_many(pairs, 'edge')}"
            return f"graph, {size}; {aim} the cut (J = {'-w' if self.maximise else 'w'})"
        if self.objective == "qubo":
            size = f"{_many(self.n, 'variable')}, {_many(pairs, 'pair')}"
            return f"QUBO, {size}; {aim} x'Qx (spin +1 is x = 1)"
        size = f"{_many(self.n, 'spin')}, {_many(pairs, 'coupling')}"
        if self.fields.any():
            size += f", {_many(int(np.count_nonzero(self.fields)), 'field')}"
        return f"Ising problem, {size}; {aim} {ENERGY}"

    def opposite(self) -> "Problem":
        """The same objective, maximised where it was minimised and the other way round."""
        return replace(
            self, weights=-self.weights, fields=-self.fields, slope=-self.slope, description=""
        )

    def matrix(self) -> np.ndarray:
        """The dense symmetric J."""
        J = np.zeros((self.n, self.n))
        J[self.rows, self.cols] = J[self.cols, self.rows] = self.weights
        return J

    def energy(self, spins: Any) -> Any:
        """E of one state of +1 and -1 (a float), or of each in a batch [trials, n] (an array)."""
        spins = np.asarray(by_label(spins, self.labels, self.n, "spins"))
        if spins.ndim not in (1, 2) or spins.shape[-1] != self.n:
            raise InputError(f"a state has {self.n} spins; got an array of shape {spins.shape}")
        if spins.dtype.kind not in "iuf" or not ((spins == 1) | (spins == -1)).all():
            raise InputError("spins must be +1 or -1")
        batch = spins.reshape(-1, self.n)
        energies = np.zeros(len(batch))
        step = max(1, _BLOCK // self.n)
        for start in range(0, len(batch), step):
            states = batch[start : start + step].astype(np.float64)
            for part in _exact_parts(self.fields):
                energies[start : start + step] -= states @ part
            for first in range(0, len(self.weights), _BLOCK):
                block = slice(first, first + _BLOCK)
                for part in _exact_parts(self.weights[block]):
                    sums = _pair_sums(states, self.rows[block], self.cols[block], part)
                    energies[start : start + step] -= sums
        return float(energies[0]) if spins.ndim == 1 else energies

    def value(self, spins: Any) -> Any:
        """The user's objective, for one state or a batch."""
        return self.offset + self.slope * self.energy(spins)

    def energy_of(self, value: Any) -> Any:
        """The energy at which the objective has this value."""
        return (value - self.offset) / self.slope

    def __eq__(self, other: object) -> bool:
        """The same couplings, fields, objective and labels, whatever the name."""
        if not isinstance(other, Problem):
            return NotImplemented
        plain, arrays = ("objective", "offset", "slope", "labels"), ("rows", "cols", "weights")
        return all(getattr(self, key) == getattr(other, key) for key in plain) and all(
            np.array_equal(getattr(self, key), getattr(other, key)) for key in (*arrays, "fields")
        )

    def __hash__(self) -> int:
        return hash((self.n, len(self.weights), self.objective, self.offset))

    def __repr__(self) -> str:
        return f"<Problem {self.name}{': ' if self.name else ''}{self.description}>"


def _pair_sums(
    states: np.ndarray, rows: np.ndarray, cols: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Sum of weight * s_row * s_col for each state, over entries that are in row order."""
    top, height, n = rows[0], int(rows[-1] - rows[0]) + 1, states.shape[1]
    if height * n <= 8 * len(weights):
        band = np.zeros((height, n))
        band[rows - top, cols] = weights
        return np.einsum("ti,ti->t", states @ band.T, states[:, top : top + height])
    signs = np.ascontiguousarray(states.T, dtype=np.int8)
    sums = np.zeros(len(states))
    step = max(1, _BLOCK // len(states))
    for first in range(0, len(weights), step):
        some = slice(first, first + step)
        sums += weights[some] @ (signs[rows[some]] * signs[cols[some]])
    return sums
