"""What every reader gives: the entries of a square matrix, before they are given a meaning."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace

import numpy as np

from ...chip.builds import MAX_SPINS
from ...errors import InputError
from ..problem import MAX_VARIABLES, real_array

# Room for every pair of the largest build.
MAX_LINES = 40_000_000
# "dwave" is Ising in D-Wave's sign. A listed pair counts once in "qbsolv", and in "terms", where
# (i, k) and (k, i) differ; twice in "biqmac" and in "orlib", which is maximised; "qubo" is unsure.
# "bare" is a matrix that declares nothing.
KINDS = {"maxcut": "maxcut", "ising": "ising", "dwave": "ising", "bare": "ising"}
KINDS |= dict.fromkeys(("qubo", "qbsolv", "terms", "biqmac", "orlib"), "qubo")


@dataclass
class Entries:
    """Indices count from 0. `mirrored` entries stand for both triangles; others for themselves."""

    n: int
    rows: np.ndarray
    cols: np.ndarray
    values: np.ndarray
    mirrored: bool
    # How the file was read, for the problem's description. The first note names the form.
    notes: list[str]
    kind: str = "bare"  # one of KINDS, as far as the file shows
    is_list: bool = False
    lines: np.ndarray | None = None
    first_index: int = 0
    labels: tuple[Hashable, ...] | None = None
    fields: np.ndarray | None = None
    repeats: str | None = None  # the format's own rule for a pair that is given twice
    doubts: list[str] = field(default_factory=list)  # guesses that change the answer, for warnings
    titles: list[str] = field(default_factory=list)  # the words around a matrix
    linear: np.ndarray | None = None  # a QUBO's linear terms, where they are not on the diagonal
    offset: float = 0.0  # the objective's constant
    maximise: bool = False  # whether the file asks for the highest value

    def only(self, kept: np.ndarray, values: np.ndarray) -> "Entries":
        """The entries that the indices or the mask `kept` choose, with these values."""
        lines = None if self.lines is None else self.lines[kept]
        return replace(self, rows=self.rows[kept], cols=self.cols[kept], values=values, lines=lines)

    def keys(self, unordered: bool) -> np.ndarray:
        """One number for each entry's place."""
        rows, cols = self.rows, self.cols
        if unordered:
            rows, cols = np.minimum(rows, cols), np.maximum(rows, cols)
        return rows.astype(np.int64) * self.n + cols

    def pair(self, row: int, col: int) -> str:
        """As the file spells it."""
        if self.labels:
            return f"({self.labels[row]!r}, {self.labels[col]!r})"
        return f"({row + self.first_index}, {col + self.first_index})"

    def fault(self, at: int, cause: str) -> InputError:
        line = "" if self.lines is None else f"line {self.lines[at]}: "
        return InputError(f"{line}entry {self.pair(self.rows[at], self.cols[at])} {cause}")


def check_size(n: int, entries: int = 0, line: int | None = None) -> None:
    """Refuse what a header claims, before anything of that size is made."""
    place = "" if line is None else f"line {line}: "
    if not 1 <= n <= MAX_VARIABLES:
        raise InputError(f"{place}{n:,} spins; a problem has 1 to {MAX_VARIABLES:,}")
    if entries > MAX_LINES:
        raise InputError(f"{place}{entries:,} entries; the limit is {MAX_LINES:,}")


def check_dense_size(n: int) -> None:
    if n > MAX_SPINS:
        raise InputError(
            f"a dense matrix has at most {MAX_SPINS:,} columns, not {n:,}; "
            "save a larger problem as an edge list or a sparse matrix"
        )


def check_count(claimed: int, found: int, line: int, what: str = "entries") -> None:
    if claimed != found:
        raise InputError(f"line {line}: the header promises {claimed} {what}, but {found} follow")


def checked_indices(nodes: np.ndarray, lines: np.ndarray, first: int, last: int) -> np.ndarray:
    """Pairs [entries, 2] of whole numbers from `first` to `last`, made to count from 0."""
    for faulty, cause in (
        (nodes != np.rint(nodes), "is not a whole number"),
        ((nodes < first) | (nodes > last), f"is out of range; it must be {first} to {last}"),
    ):
        if faulty.any():
            row, side = np.unravel_index(faulty.argmax(), faulty.shape)
            raise InputError(f"line {lines[row]}: the index {nodes[row, side]:.15g} {cause}")
    return nodes.astype(np.int32) - np.int32(first)


def square_side(shape: tuple[int, ...], entries: int = 0) -> int:
    if len(shape) != 2 or shape[0] != shape[1]:
        raise InputError(f"a matrix of couplings is square; this one has shape {shape}")
    check_size(shape[0], entries)
    return shape[0]


def from_dense(matrix: np.ndarray, form: str, row_lines: np.ndarray | None = None) -> Entries:
    check_dense_size(square_side(matrix.shape))
    matrix = real_array(matrix, "matrix")
    mirrored = np.array_equal(matrix, matrix.T)
    filled = np.triu(matrix != 0) if mirrored else matrix != 0
    rows, cols = (index.astype(np.int32) for index in np.nonzero(filled))
    entries = Entries(len(matrix), rows, cols, matrix[filled], mirrored, [form])
    if row_lines is not None:
        entries.lines, entries.first_index = row_lines[rows], 1
    return entries


@dataclass
class Sparse:
    """A sparse matrix as triples, in which repeated places add up."""

    shape: tuple[int, ...]
    rows: np.ndarray
    cols: np.ndarray
    values: np.ndarray

    @classmethod
    def compressed(
        cls, shape: tuple[int, ...], starts: np.ndarray, cols: np.ndarray, values: np.ndarray
    ) -> "Sparse":
        """From compressed rows: row i has the entries starts[i] to starts[i + 1]."""
        whole = starts.dtype.kind in "iu" and starts.shape == (shape[0] + 1,) and len(starts)
        if not whole or starts[0] or (starts[1:] < starts[:-1]).any():
            raise InputError("the sparse matrix is damaged")
        if (count := int(starts[-1])) > min(cols.size, values.size):
            raise InputError("the sparse matrix is damaged")
        # A 32-bit NumPy takes no wider counts.
        rows = np.repeat(np.arange(shape[0]), np.diff(starts).astype(np.int32))
        return cls(shape, rows, cols.ravel()[:count], values.ravel()[:count])

    def __post_init__(self) -> None:
        axes = zip((self.rows, self.cols), self.shape, strict=False)
        inside = all(i.dtype.kind in "iu" and ((i >= 0) & (i < n)).all() for i, n in axes)
        paired = len(self.shape) == 2 and self.rows.shape == self.cols.shape == (self.values.size,)
        if not (inside and paired):
            raise InputError("the sparse matrix is damaged")

    def transposed(self) -> "Sparse":
        return Sparse(self.shape[::-1], self.cols, self.rows, self.values)

    def entries(self, form: str) -> Entries:
        values = real_array(self.values.ravel(), "data")
        n = square_side(self.shape, len(values))
        rows, cols = self.rows.astype(np.int32), self.cols.astype(np.int32)
        return Entries(n, rows, cols, values, False, [form], repeats="sum")
