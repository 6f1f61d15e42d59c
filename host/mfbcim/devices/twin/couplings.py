"""Chosen rows of J times a column of 16-bit words, for a vector of trials.

Words and weights are both packed two to a lane, so one instruction does two products a lane. A
dense J is taken four rows at a time, which share each load. `layout.py` describes the layouts.

Heavy weights can carry a row's sum past 32 bits. Such a row is summed in bursts that are sure to
fit, and the high and the low halves of the bursts' sums are added up apart.
"""

from typing import Any

import numpy as np

from .arithmetic import rounded
from .lanes import LANES, Lanes, load, load_pair, load_sum, spread, store, wide_shift
from .layout import BLOCK, DENSE, GROUPED
from .packed import HALF_BITS, LOW_HALF, dot, has_wide_registers
from .parts import inline, subroutine

# Numba indexes fastest with unsigned integers, which cannot count from the end.
_unsigned = np.uint64
_ONE, _TWO, _THREE = _unsigned(1), _unsigned(2), _unsigned(3)
_WIDE_REGISTERS = has_wide_registers()


@inline
def _four_rows(words: Any, pairs: Any, starts: Any, first: Any, last: Any) -> tuple[Lanes, ...]:
    """Multiply four dense rows by the column, from word `first` up to word `last`.

    `starts` has the place in `words` at which each row begins. Where the CPU's registers can hold
    them, eight sums are in flight at once, to hide the multiplier's latency.
    """
    a = b = c = d = p = q = r = s = spread(0)
    at_a, at_b, at_c, at_d = starts
    if _WIDE_REGISTERS:
        while first < last:
            second = first + _ONE
            x, y = load(pairs, first), load(pairs, second)
            a, p = a + dot(x, words[at_a + first]), p + dot(y, words[at_a + second])
            b, q = b + dot(x, words[at_b + first]), q + dot(y, words[at_b + second])
            c, r = c + dot(x, words[at_c + first]), r + dot(y, words[at_c + second])
            d, s = d + dot(x, words[at_d + first]), s + dot(y, words[at_d + second])
            first += _TWO
    else:
        while first < last:
            x = load(pairs, first)
            a, b = a + dot(x, words[at_a + first]), b + dot(x, words[at_b + first])
            c, d = c + dot(x, words[at_c + first]), d + dot(x, words[at_d + first])
            first += _ONE
    return a + p, b + q, c + r, d + s


@inline
def _paired_row(words: Any, columns: Any, column: Any, first: Any, last: Any) -> Lanes:
    """Multiply the words from `first` up to `last` of a paired layout by the column."""
    a = b = spread(0)
    while first < last:
        at = first + first  # two columns a word
        a += dot(load_pair(column, columns[at], columns[at + _ONE]), words[first])
        b += dot(load_pair(column, columns[at + _TWO], columns[at + _THREE]), words[first + _ONE])
        first += _TWO
    return a + b


@inline
def _group(columns: Any, column: Any, word: Any) -> Lanes:
    """Add the four entries of the column that share the weight in one word of a grouped layout."""
    at = word << _TWO  # four columns a word
    return load_sum(
        column, columns[at], columns[at + _ONE], columns[at + _TWO], columns[at + _THREE]
    )


@inline
def _grouped_row(words: Any, columns: Any, column: Any, first: Any, last: Any) -> Lanes:
    """Multiply the words from `first` up to `last` of a grouped layout by the column."""
    a = b = spread(0)
    while first < last:
        a += dot(_group(columns, column, first), words[first])
        b += dot(_group(columns, column, first + _ONE), words[first + _ONE])
        first += _TWO
    return a + b


@inline
def _add_burst(wide: tuple[Lanes, Lanes], part: Lanes) -> tuple[Lanes, Lanes]:
    """Add one burst's sum to a wide sum, which is kept as its high and its low part."""
    high, low = wide
    return high + (part >> HALF_BITS), low + (part & LOW_HALF)


@inline
def _multiply_dense(
    couplings: Any, pairs: Any, rows: Any, count: int, shift: int, out: Any
) -> None:
    """Do `multiply` for the dense layout, on a column that is packed in `pairs`."""
    words, row_starts = couplings.words, couplings.starts
    width, burst = _unsigned(len(pairs)), _unsigned(couplings.burst)
    for at in range(0, count, BLOCK):
        row_a, row_b, row_c, row_d = rows[at], rows[at + 1], rows[at + 2], rows[at + 3]
        starts = row_starts[row_a], row_starts[row_b], row_starts[row_c], row_starts[row_d]
        if burst:
            wide_a = wide_b = wide_c = wide_d = spread(0), spread(0)
            for first in range(_unsigned(0), width, burst):
                a, b, c, d = _four_rows(words, pairs, starts, first, min(first + burst, width))
                wide_a, wide_b = _add_burst(wide_a, a), _add_burst(wide_b, b)
                wide_c, wide_d = _add_burst(wide_c, c), _add_burst(wide_d, d)
            a, b = wide_shift(wide_a[0], wide_a[1], shift), wide_shift(wide_b[0], wide_b[1], shift)
            c, d = wide_shift(wide_c[0], wide_c[1], shift), wide_shift(wide_d[0], wide_d[1], shift)
        else:
            a, b, c, d = _four_rows(words, pairs, starts, _unsigned(0), width)
            a, b, c, d = rounded(a, shift), rounded(b, shift), rounded(c, shift), rounded(d, shift)
        store(out, row_a, a)
        store(out, row_b, b)
        store(out, row_c, c)
        store(out, row_d, d)


@inline
def _multiply_sparse(
    couplings: Any, column: Any, rows: Any, count: int, shift: int, out: Any
) -> None:
    """Do `multiply` for the paired and the grouped layout, a row at a time."""
    words, columns, burst = couplings.words, couplings.columns, _unsigned(couplings.burst)
    for at in range(count):
        row = rows[at]
        start, end = couplings.starts[row], couplings.starts[row + _ONE]
        if couplings.layout == GROUPED:
            store(out, row, rounded(_grouped_row(words, columns, column, start, end), shift))
        elif burst:
            wide = spread(0), spread(0)
            for first in range(start, end, burst):
                last = min(first + burst, end)
                wide = _add_burst(wide, _paired_row(words, columns, column, first, last))
            store(out, row, wide_shift(wide[0], wide[1], shift))
        else:
            store(out, row, rounded(_paired_row(words, columns, column, start, end), shift))


@subroutine
def multiply(
    couplings: Any, column: Any, pairs: Any, rows: Any, count: int, shift: int, out: Any
) -> None:
    """Multiply the first `count` of the listed `rows` of J by `column`, into those rows of `out`.

    Each sum is divided by 2^shift and rounded. Dense rows go in fours, so up to three more of the
    list may be written. `pairs` is room for the column with two entries in each lane.
    """
    if couplings.layout == DENSE:
        for pair in range(len(pairs)):
            store(pairs, pair, load_pair(column, 2 * pair * LANES, (2 * pair + 1) * LANES))
        _multiply_dense(couplings, pairs, rows, count, shift, out)
    else:
        _multiply_sparse(couplings, column, rows, count, shift, out)
