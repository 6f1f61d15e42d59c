"""Lists whose node numbers are identifiers, such as a chip's qubits, and not a count."""

from dataclasses import replace

import numpy as np

from ...chip.builds import MAX_SPINS
from ..problem import MAX_VARIABLES
from ..sizes import MAX_TWIN_SPINS
from .entries import Entries

# Smaller gaps cost little, and keeping them keeps each spin at the place that its number gives.
_MANY_UNUSED = 1000
# From here on, two different numbers can be read as the same float64.
_INEXACT = 2**53


def sparse_ids(nodes: np.ndarray) -> np.ndarray | None:
    """Return the numbers in use, in rising order, if the unused ones should get no spins.

    That is when the unused ones are many and the majority, or they alone make the problem too
    large for any build, or for the twin.
    """
    if not _MANY_UNUSED < nodes.max(initial=0) < _INEXACT:
        return None
    ids = np.unique(nodes)
    if ids[0] < 0 or (ids % 1).any():
        return None
    span = int(ids[-1]) + 1 if ids[0] == 0 else int(ids[-1])
    is_mostly_unused = span - len(ids) >= max(_MANY_UNUSED, len(ids))
    passes_a_limit = any(len(ids) <= limit < span for limit in (MAX_SPINS, MAX_TWIN_SPINS))
    return ids if is_mostly_unused or passes_a_limit else None


def ids_note(ids: np.ndarray) -> str:
    return f"a spin for each number in use from {ids[0]:.0f} to {ids[-1]:.0f}, which is its label"


def with_unused_numbers(entries: Entries) -> Entries | None:
    """Give every number up to the highest a spin after all. None if the labels are not ids."""
    if not (entries.labels and isinstance(entries.labels[0], int)):
        return None
    ids = np.array(entries.labels, np.int64)
    if ids[-1] >= MAX_VARIABLES:
        return None
    first = 0 if ids[0] == 0 else 1
    places = (ids - first).astype(np.int32)
    notes = [f"nodes counted from {first}" if n == ids_note(ids) else n for n in entries.notes]
    return replace(
        entries,
        n=int(places[-1]) + 1,
        rows=places[entries.rows],
        cols=places[entries.cols],
        notes=notes,
        first_index=first,
        labels=None,
    )
