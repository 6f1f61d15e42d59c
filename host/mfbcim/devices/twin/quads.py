"""Products with J in bytes, for weights and columns that both fit them.

A quad is four bytes in one lane. One instruction multiplies a quad of weights by a quad of the
column, and adds the products into two sums of 16 bits. Those are widened after each burst, which is
as many quads as they are sure to hold.

The instruction takes unsigned weights. So each weight is stored with `couplings.lift` added to it,
and the lift times the sum of the column is taken off the result.
"""

from typing import Any

import numpy as np

from .arithmetic import times
from .lanes import LANES, SIGN, Lanes, load, load_pair, spread, store
from .layout import BLOCK
from .packed import ALL_BYTES, BOTH_HALVES, BYTE_BITS, LOW_BYTE, add_byte_products, dot
from .parts import inline, subroutine

# Numba indexes fastest with unsigned integers, which cannot count from the end.
_unsigned = np.uint64
_ONE = _unsigned(1)
_EVEN_BYTES = LOW_BYTE * BOTH_HALVES


@inline
def _one_burst(quads: Any, column: Any, starts: Any, first: Any, last: Any) -> Any:
    """Multiply four rows by the column, from quad `first` up to quad `last`.

    `starts` has the place in `quads` at which each row begins.
    """
    a = b = c = d = spread(0)
    at_a, at_b, at_c, at_d = starts
    while first < last:
        x = load(column, first)
        a = add_byte_products(a, quads[at_a + first], x)
        b = add_byte_products(b, quads[at_b + first], x)
        c = add_byte_products(c, quads[at_c + first], x)
        d = add_byte_products(d, quads[at_d + first], x)
        first += _ONE
    return dot(a, BOTH_HALVES), dot(b, BOTH_HALVES), dot(c, BOTH_HALVES), dot(d, BOTH_HALVES)


@inline
def _four_rows(quads: Any, column: Any, starts: Any, width: Any, burst: Any) -> Any:
    """Multiply the first `width` quads of four rows by the column, a burst at a time."""
    a, b, c, d = _one_burst(quads, column, starts, _unsigned(0), min(burst, width))
    first = burst
    while first < width:
        p, q, r, s = _one_burst(quads, column, starts, first, min(first + burst, width))
        a, b, c, d = a + p, b + q, c + r, d + s
        first += burst
    return a, b, c, d


@inline
def _byte_sum(four: Lanes) -> Lanes:
    """Add the four signed bytes of each lane."""
    return dot(add_byte_products(0, ALL_BYTES, four), BOTH_HALVES)


@subroutine
def multiply_bytes(
    couplings: Any, column: Any, packed: Any, rows: Any, count: int, burst: int, out: Any
) -> None:
    """Multiply the first `count` of the listed `rows` of J by `column`, into those rows of `out`.

    Rows go in fours, so up to three more of the list are written. `packed` is room for the column
    as quads.
    """
    width, total = _unsigned(len(out) // BLOCK), spread(0)
    for quad in range(len(out) // BLOCK):
        at = quad * BLOCK * LANES
        even = load_pair(column, at, at + 2 * LANES) & _EVEN_BYTES
        odd = load_pair(column, at + LANES, at + 3 * LANES) & _EVEN_BYTES
        four = even | (odd << BYTE_BITS)
        store(packed, quad, four)
        total += _byte_sum(four)
    lifted = total * couplings.lift
    for at in range(0, count, BLOCK):
        w, x, y, z = rows[at], rows[at + 1], rows[at + 2], rows[at + 3]
        starts = w * width, x * width, y * width, z * width
        a, b, c, d = _four_rows(couplings.quads, packed, starts, width, _unsigned(burst))
        store(out, w, a - lifted)
        store(out, x, b - lifted)
        store(out, y, c - lifted)
        store(out, z, d - lifted)


@subroutine
def pair_sum(couplings: Any, average: Any, packed: Any) -> Lanes:
    """The sum over pairs of J s s, where the spins s are the signs of `average`.

    J is symmetric, so only its 4 by 4 blocks on and below the diagonal are read. Once a block of
    rows is done, its spins in `packed` are doubled, to stand for the blocks above the diagonal.
    """
    width, burst = _unsigned(len(average) // BLOCK), _unsigned(couplings.spin_burst // 2)
    quadratic_form = total = spread(0)
    for quad in range(len(average) // BLOCK):
        row = quad * BLOCK
        # Each of these is -1 for a negative spin, and 0 for a positive one.
        w, x = load(average, row) >> SIGN, load(average, row + 1) >> SIGN
        y, z = load(average, row + 2) >> SIGN, load(average, row + 3) >> SIGN
        negative = (w & 0xFF) | (x & 0xFF00) | (y & 0xFF_0000) | (z << 24)  # a byte for each
        store(packed, quad, negative | ALL_BYTES)  # bytes of -1 and 1
        start = _unsigned(row) * width
        starts = start, start + width, start + width + width, start + width + width + width
        a, b, c, d = _four_rows(couplings.quads, packed, starts, _unsigned(quad + 1), burst)
        store(packed, quad, (negative & ~ALL_BYTES) | (ALL_BYTES << 1))  # of -2 and 2
        # Each row's sum times its spin: (a ^ w) - w is -a where w is -1.
        mask_sum = w + x + y + z
        quadratic_form += (a ^ w) + (b ^ x) + (c ^ y) + (d ^ z) - mask_sum
        total += mask_sum + mask_sum + BLOCK  # the four spins
    # The lift has added itself times the square of the spins' sum, and each pair is in twice.
    return (quadratic_form - times(total, total) * couplings.lift) >> 1
