"""Products with a J of -1, 0 and 1 that need no multiplier, because the rows share their sums.

The column is cut into groups of four entries, and a table gets the sum of each of a group's 16
subsets. A row of J then takes from each group the subset where its weights are +1, and subtracts
the subset where they are -1. Each such look-up is a *term*, and an empty subset needs none.

If every pair is coupled, one term does for both signs. The table's entry is then the subset less
the rest of its group. That subtracts a row's own entry too, so one more term adds it back.

Only sums are taken, so a lane may hold two columns side by side in its bits. That is how one
product gives both J m and the energy.
"""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .lanes import LANES, PLACE_BYTES, Lanes, load, load_at, store
from .parts import inline

if TYPE_CHECKING:  # the kernel is compiled again after an edit to anything else that is imported
    from ...jobs.scaling import Scaled

GROUP = 4  # columns that share a table, and rows that are summed together
_SUBSETS = 1 << GROUP
_PLACE_BITS = 16
# The table has a row of zeros, for padding. The column follows it, and then each group's subsets.
COLUMN = 1

# Numba indexes fastest with unsigned integers, which cannot count from the end.
_unsigned = np.uint64
_ONE, _TWO = _unsigned(1), _unsigned(2)
_PLACE_MASK, _PLACE_SHIFT = _unsigned((1 << _PLACE_BITS) - 1), _unsigned(_PLACE_BITS)


class Subsets(NamedTuple):
    """The fields of `Couplings` for J as terms. The defaults say that terms are not used."""

    # A word has the places in the table of two terms. Two words serve a block of four rows.
    terms: np.ndarray = np.zeros(0, np.uint32)
    # Where each block's added terms begin, and where its subtracted ones do, and so on in turn.
    term_starts: np.ndarray = np.zeros(0, np.uint64)
    all_coupled: bool = False


def table_rows(n: int) -> int:
    """The rows of the table for `n` spins."""
    return COLUMN + -(-n // GROUP) * (GROUP + _SUBSETS)


def can_reach_table(n: int, kind: type) -> bool:
    """Whether a term can give the place of every row of the table, in lanes of this type."""
    return table_rows(n) * LANES * np.dtype(kind).itemsize <= PLACE_BYTES << _PLACE_BITS


def _table_entries(scaled: "Scaled", all_coupled: bool) -> np.ndarray:
    """The row of the table for each term, or 0 where there is none, as [row, side, term].

    The first side is added, and the second subtracted.
    """
    n, groups = scaled.problem.n, -(-scaled.problem.n // GROUP)
    size = groups * GROUP
    matrix = np.zeros((size, groups, GROUP), np.int8)
    matrix[:n] = scaled.matrix(size).reshape(n, groups, GROUP)
    signs = np.stack([matrix > 0, matrix < 0], axis=1)
    subsets = np.packbits(signs, axis=-1, bitorder="little")[..., 0]
    entries = COLUMN + size + _SUBSETS * np.arange(groups, dtype=np.uint16) + subsets
    if not all_coupled:
        return np.where(subsets, entries, 0)
    added = np.column_stack([entries[:, 0], COLUMN + np.arange(size)])
    return np.stack([added, np.zeros_like(added)], axis=1)


def arrange_subsets(scaled: "Scaled", kind: type) -> Subsets:
    """Lay out a J of -1, 0 and 1 as terms, for a table whose lanes have the type `kind`."""
    n = scaled.problem.n
    all_coupled = bool(np.count_nonzero(scaled.weights) == n * (n - 1) // 2)
    entries = np.sort(_table_entries(scaled, all_coupled), axis=-1)[..., ::-1]  # the zeros last
    # As [block, side, word, row within the block].
    blocks = entries.reshape(-1, GROUP, *entries.shape[1:]).transpose(0, 2, 3, 1)
    needed = blocks.any(axis=-1)
    places = blocks[needed] * (LANES * np.dtype(kind).itemsize // PLACE_BYTES)
    return Subsets(
        terms=places.astype("<u2", order="C").view("<u4").ravel(),
        term_starts=np.append(0, 2 * np.cumsum(needed.sum(axis=-1))).astype(np.uint64),
        all_coupled=all_coupled,
    )


@inline
def _store_four(table: Any, first: int, empty: Lanes, a: Lanes, b: Lanes) -> None:
    """Store the sum of each subset of `a` and `b`, added to `empty`."""
    with_a = empty + a
    store(table, first, empty)
    store(table, first + 1, with_a)
    store(table, first + 2, empty + b)
    store(table, first + 3, with_a + b)


@inline
def _fill_table(table: Any, size: int, all_coupled: bool) -> None:
    """Sum the subsets of each group of the column."""
    for group in range(size // GROUP):
        at, first = COLUMN + group * GROUP, COLUMN + size + group * _SUBSETS
        a, b, c, d = load(table, at), load(table, at + 1), load(table, at + 2), load(table, at + 3)
        empty = a & 0
        if all_coupled:
            empty -= a + b + c + d
            a, b, c, d = a + a, b + b, c + c, d + d
        _store_four(table, first, empty, a, b)
        _store_four(table, first + 4, empty + c, a, b)
        _store_four(table, first + 8, empty + d, a, b)
        _store_four(table, first + 12, empty + c + d, a, b)


@inline
def _two_terms(table: Any, word: Any) -> tuple[Lanes, Lanes]:
    """Look up the terms of a word."""
    return load_at(table, word & _PLACE_MASK), load_at(table, word >> _PLACE_SHIFT)


@inline
def multiply_subsets(couplings: Any, table: Any, out: Any) -> None:
    """Multiply J by the column that is in `table`, from its row COLUMN, into `out`.

    The sums wrap round at the width of a lane.
    """
    terms, starts = couplings.terms, couplings.term_starts
    _fill_table(table, len(out), couplings.all_coupled)
    for block in range(len(out) // GROUP):
        first = _unsigned(2 * block)
        word, middle, end = starts[first], starts[first + _ONE], starts[first + _TWO]
        a = b = c = d = load(table, 0) & 0
        while word < middle:
            (p, q), (r, s) = _two_terms(table, terms[word]), _two_terms(table, terms[word + _ONE])
            a, b, c, d = a + p, b + q, c + r, d + s
            word += _TWO
        while word < end:
            (p, q), (r, s) = _two_terms(table, terms[word]), _two_terms(table, terms[word + _ONE])
            a, b, c, d = a - p, b - q, c - r, d - s
            word += _TWO
        row = block * GROUP
        store(out, row, a)
        store(out, row + 1, b)
        store(out, row + 2, c)
        store(out, row + 3, d)
