"""J, laid out in 32-bit words in whichever of three ways multiplies fastest.

- Dense: a word holds two neighbouring weights.
- Paired: a word holds two weights that are not zero, and their columns are listed beside it.
- Grouped, for weights of +1 and -1: a word holds one weight, which four listed columns share.

Where it is faster, J is also laid out in bytes, as `quads.py` takes it. That serves the columns
that fit bytes too: the spins, and samples that are rounded to a few levels. A small J of -1, 0
and 1 may be faster still as the terms of `subsets.py`, which then serve every product.

The paired and grouped layouts are made from the list of couplings, in time and memory that grow
with its length. Only a problem that fits a build is ever laid out as a whole matrix.
"""

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...chip import formats as f
from ...chip.builds import MAX_SPINS
from ...chip.schedules import MAX_SEGMENTS, SCHEDULED, Segment
from .lanes import LANES
from .subsets import Subsets, arrange_subsets, table_rows

if TYPE_CHECKING:  # the kernel is compiled again after an edit to anything else that is imported
    from ...jobs.program import Program
    from ...jobs.scaling import Scaled

DENSE, PAIRED, GROUPED = range(3)
BLOCK = 4  # rows or columns that are taken together; J is padded to whole blocks
# The time that a word with listed columns takes, in units of a dense word's time.
_LISTED_COST = 2.8
# The same for a word of two terms, and for a row of the terms' table.
_TERMS_COST, _TABLE_COST = 1.2, 1.2
# A term's lane holds a sum of samples below this bit, and a sum of spins from it up.
SPIN_SHIFT = 22
_MAX_TERM_SPINS = 1 << (SPIN_SHIFT - f.SAMPLE.bits)
_MAX_INT8, _MAX_INT16, _MAX_INT32 = 2**7 - 1, 2**15 - 1, 2**31 - 1
# A row whose sum stays below this has room in 32 bits to be rounded.
_SAFE_SUM = 2**30
# Shorter bursts of bytes spend their gain on widening the sums.
_MIN_BURST = 4
# Rows change places only within a run of this many, so that a large problem's are read in turn.
_SORTED_ROWS = 1024


class Couplings(NamedTuple):
    """All the tables that the kernel reads: J in its layouts, the fields, law and schedules."""

    layout: int  # DENSE, PAIRED or GROUPED
    words: np.ndarray  # row after row, with an even number of words in each
    columns: np.ndarray  # as offsets into rows of lanes; padding points to the row after the last
    starts: np.ndarray  # each row's first word
    order: np.ndarray  # nearby rows by length, so that the CPU can predict where each one ends
    burst: int  # the words that 32 bits can sum, or 0 if they can sum any row

    quads: np.ndarray  # row after row of bytes, each a weight plus `lift`
    lift: int
    spin_burst: int  # the quads times spins that 16 bits can sum, or 0 not to use bytes for spins
    level_burst: int  # the quads times rounded samples that they can sum, or 0 likewise

    # As `Subsets` has them. With no terms, the products are taken from the layouts above.
    terms: np.ndarray
    term_starts: np.ndarray
    all_coupled: bool

    weight_sum: int  # over all pairs
    fields: np.ndarray  # h, for the energy
    biases: np.ndarray  # h, for the feedback
    law: np.ndarray  # a row for each entry of the tanh table: the swings of the pump and the target
    segments: np.ndarray  # [schedule, segment, field]; those after the last are zeros, and hold
    pumped: bool  # whether p is ever other than zero

    @property
    def work(self) -> int:
        """The cost of one product, in multiplications."""
        return 2 * len(self.words) + len(self.columns)


class _Rows(NamedTuple):
    """J in one of the three layouts."""

    words: np.ndarray
    columns: np.ndarray  # as plain indices
    lengths: np.ndarray  # the words in each row


class _Bytes(NamedTuple):
    """The fields of `Couplings` for J in bytes. The defaults say that bytes are not used."""

    quads: np.ndarray = np.zeros(0, np.int32)
    lift: int = 0
    spin_burst: int = 0
    level_burst: int = 0


def padded(n: Any) -> Any:
    """Round a count, or an array of counts, up to whole blocks."""
    return -(-n // BLOCK) * BLOCK


def _filled(counts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Mark the places that are not padding, in runs that lie end to end.

    Run k is `lengths[k]` long, and its first `counts[k]` places are true.
    """
    runs = np.column_stack([counts.ravel(), (lengths - counts).ravel()]).ravel()
    return np.repeat(np.tile([True, False], counts.size), runs)


def row_totals(scaled: "Scaled", values: np.ndarray) -> np.ndarray:
    """Add up a whole number for each coupling, in each row of the padded J."""
    problem, size = scaled.problem, padded(scaled.problem.n)
    sums = np.bincount(problem.rows, values, size) + np.bincount(problem.cols, values, size)
    return sums.astype(np.int64)


def _matrix(scaled: "Scaled") -> np.ndarray:
    """The whole of J, padded with zeros."""
    n = scaled.problem.n
    return np.pad(scaled.matrix(padded(n)), [(0, padded(n) - n), (0, 0)])


def _entries(scaled: "Scaled", by_sign: bool) -> tuple[np.ndarray, np.ndarray]:
    """The weights that are not zero and their columns, row after row, from both triangles.

    With `by_sign`, each row has its positive weights before its negative ones.
    """
    kept = scaled.weights != 0
    lower, higher = scaled.problem.rows[kept], scaled.problem.cols[kept]
    weights, places = np.tile(scaled.weights[kept], 2), np.concatenate([higher, lower])
    if by_sign:
        places *= 2
        places[weights < 0] += 1
    order = np.argsort(places, kind="stable")
    return weights[order], np.concatenate([lower, higher])[order]


def _paired(scaled: "Scaled", counts: np.ndarray) -> _Rows:
    """The paired layout. `counts` has the number of weights in each row that are not zero."""
    size, filled = len(counts), _filled(counts, padded(counts))
    weights, columns = np.zeros(len(filled), np.int16), np.full(len(filled), size, np.uint32)
    weights[filled], columns[filled] = _entries(scaled, by_sign=False)
    return _Rows(weights.view(np.int32), columns, lengths=padded(counts) // 2)


def _group_lengths(counts: np.ndarray) -> np.ndarray:
    """Pad each row's counts of +1 and -1 to whole groups, and to an even number of groups."""
    lengths = padded(counts)
    lengths[:, 0] += lengths.sum(axis=1) % (2 * BLOCK)
    return lengths


def _grouped(scaled: "Scaled", counts: np.ndarray) -> _Rows:
    """The grouped layout, in which each row has its groups of +1 and then its groups of -1.

    `counts` is [row, sign], and has the number of weights of each sign.
    """
    size, lengths = len(counts), _group_lengths(counts)
    filled = _filled(counts, lengths)
    columns = np.full(len(filled), size, np.uint32)
    _weights, columns[filled] = _entries(scaled, by_sign=True)
    words = np.repeat(np.tile(np.array([1, -1], np.int32), size), lengths.ravel() // BLOCK)
    return _Rows(words, columns, lengths=lengths.sum(axis=1) // BLOCK)


def _matrix_entries(scaled: "Scaled") -> float:
    """The entries of the padded J, as a cost. It is infinite if J is too large to lay out whole."""
    size = padded(scaled.problem.n)
    return size * size if size <= MAX_SPINS else math.inf


def _fastest_layout(scaled: "Scaled", largest: int) -> tuple[int, _Rows]:
    """Choose the layout that takes the least time, and lay J out in it."""
    size, counts = padded(scaled.problem.n), row_totals(scaled, scaled.weights != 0)
    costs = {DENSE: _matrix_entries(scaled) / 2, PAIRED: _LISTED_COST * padded(counts).sum() / 2}
    if largest == 1:
        positive = row_totals(scaled, scaled.weights > 0)
        side_counts = np.column_stack([positive, counts - positive])
        costs[GROUPED] = _LISTED_COST * _group_lengths(side_counts).sum() / BLOCK
    layout = min(costs, key=costs.__getitem__)
    if layout == GROUPED:
        return layout, _grouped(scaled, side_counts)
    if layout == PAIRED:
        return layout, _paired(scaled, counts)
    words, no_columns = _matrix(scaled).view(np.int32).ravel(), np.zeros(0, np.uint32)
    return layout, _Rows(words, no_columns, lengths=np.full(size, size // 2))


def _row_order(lengths: np.ndarray) -> np.ndarray:
    """The value of `Couplings.order`."""
    return np.lexsort((lengths, np.arange(len(lengths)) // _SORTED_ROWS)).astype(np.uint32)


def _word_burst(scaled: "Scaled", largest: int) -> int:
    """The value of `Couplings.burst`. It is even, since the kernel takes two words at a time."""
    heaviest_row = row_totals(scaled, np.abs(scaled.weights)).max()
    if heaviest_row * f.SAMPLE.one < _SAFE_SUM:
        return 0
    most_from_two_words = 4 * f.SAMPLE.one * largest
    return 2 * (_MAX_INT32 // most_from_two_words)


def _in_bytes(program: "Program", largest: int) -> _Bytes:
    """Lay J out in bytes, each lifted by the largest weight so that none is negative."""
    # A quad adds two products to each 16-bit sum, and a lifted weight is up to twice the largest.
    spin_burst = _MAX_INT16 // (4 * largest)
    limit, shift = program.registers["coupling_limit"], program.registers["coupling_shift"]
    top_level = max(-(-limit >> shift), 1)  # rounded up
    level_burst = spin_burst // top_level
    if top_level > _MAX_INT8 or level_burst < _MIN_BURST:
        level_burst = 0
    quads = (_matrix(program.scaled) + np.int16(largest)).astype(np.uint8).view(np.int32).ravel()
    return _Bytes(quads, lift=largest, spin_burst=spin_burst, level_burst=level_burst)


def _as_terms(scaled: "Scaled", largest: int, cost_to_beat: float) -> Subsets:
    """Lay J out as terms, if it has no weights but -1 and 1, and if that is faster."""
    if largest != 1 or scaled.problem.n > _MAX_TERM_SPINS:
        return Subsets()
    subsets = arrange_subsets(scaled, np.int32)
    cost = _TERMS_COST * len(subsets.terms) + _TABLE_COST * table_rows(scaled.problem.n)
    return subsets if cost < cost_to_beat else Subsets()


def _is_pumped(program: "Program") -> bool:
    """Whether the pump starts away from zero, or is moved by its schedule or by the law."""
    registers, pump_swings = program.registers, program.law[:, 0]
    first_pump = registers["pump_start"] >> f.RAMP.fraction
    return bool(first_pump or registers["pump_length"] or pump_swings.any())


def segment_table(program: "Program") -> np.ndarray:
    """The value of `Couplings.segments`."""
    table = np.zeros((len(SCHEDULED), MAX_SEGMENTS + 1, len(Segment._fields)), np.int32)
    for rows, name in zip(table, SCHEDULED, strict=True):
        for row, segment in zip(rows, program.schedules[name].segments, strict=False):
            row[:] = segment
    return table


def arrange(program: "Program") -> Couplings:
    """Lay out a program's tables for the kernel. Every thread of a run shares them."""
    scaled = program.scaled
    largest = int(np.abs(scaled.weights).max(initial=0))
    burst = _word_burst(scaled, largest)
    layout, rows = _fastest_layout(scaled, largest)

    cost = len(rows.words) * (1 if layout == DENSE else _LISTED_COST)
    as_terms = _as_terms(scaled, largest, cost)
    fits_bytes = 0 < largest <= _MAX_INT8 and burst == 0
    bytes_are_faster = _matrix_entries(scaled) / BLOCK < cost and not len(as_terms.terms)
    in_bytes = _in_bytes(program, largest) if fits_bytes and bytes_are_faster else _Bytes()
    return Couplings(
        layout=layout,
        words=rows.words,
        columns=rows.columns * np.uint32(LANES),
        starts=np.concatenate([[0], np.cumsum(rows.lengths)]).astype(np.uint64),
        order=_row_order(rows.lengths),
        burst=burst,
        **in_bytes._asdict(),
        **as_terms._asdict(),
        weight_sum=int(scaled.weights.sum(dtype=np.int64)),
        fields=scaled.fields,
        biases=program.biases,
        law=program.law,
        segments=segment_table(program),
        pumped=_is_pumped(program),
    )
