"""Seeded random QUBOs whose constraints are penalties, and a spin glass on two scales.

A `penalty` is in units of the largest cost. At its default, no broken constraint pays. The constant
that would make a penalty vanish is left out, as in a QUBO file.
"""

from collections.abc import Callable
from itertools import product

import numpy as np

from .generate import KINDS, random_pairs, random_signs, sized_generator
from .problem import Problem
from .sizes import MAX_TWIN_SPINS, check_couplings
from .wide_families import budget, cubic, knapsack, labs

COLOURS, CHOSEN, RATIO = 3, 5, 300


def _exactly(Q: np.ndarray, groups: np.ndarray, count: int, weight: float) -> None:
    """Add weight (sum of x - count)^2 for each row of `groups`."""
    for group in groups:
        Q[np.ix_(group, group)] += weight
        Q[group, group] -= 2 * count * weight


def _permutation(Q: np.ndarray, size: int, weight: float) -> None:
    grid = np.arange(size * size).reshape(size, size)
    _exactly(Q, np.vstack([grid, grid.T]), 1, weight)


def _qubo(Q: np.ndarray, name: str) -> Problem:
    rows, cols = np.nonzero(Q)
    return Problem.from_qubo(len(Q), rows, cols, Q[rows, cols], name=name)


def assignment(size: int, seed: int = 0, penalty: float = 1.25) -> Problem:
    """One task for each worker, at costs of 1 to 20. Spin size * worker + task."""
    rng = sized_generator("an assignment", size, 1, size * size, seed)
    Q = np.diag(rng.integers(1, 21, size * size).astype(float))
    _permutation(Q, size, round(20 * penalty))
    return _qubo(Q, f"assignment-{size}-{seed}")


def tour(size: int, seed: int = 0, penalty: float = 1.25) -> Problem:
    """The shortest round trip of cities in a square of side 100. Spin size * city + stop."""
    rng = sized_generator("a tour", size, 3, size * size, seed)
    x, y = rng.uniform(0, 100, (2, size))
    distances = np.rint(np.hypot(x - x[:, None], y - y[:, None]))
    Q = np.kron(distances, np.roll(np.eye(size), 1, axis=1))
    _permutation(Q, size, round(penalty * distances.max()))
    return _qubo(Q, f"tour-{size}-{seed}")


def packing(size: int, seed: int = 0, density: float = 0.5, penalty: float = 1.25) -> Problem:
    """The most valuable items, worth 1 to 40 each, of which no two conflict."""
    rng = sized_generator("a packing", size, 1, size, seed, most_spins=MAX_TWIN_SPINS)
    items, worths = np.arange(size), rng.integers(1, 41, size)
    rows, cols = random_pairs(size, density, rng)
    weights = np.append(-worths, np.full(len(rows), round(40 * penalty)))
    rows, cols = np.append(items, rows), np.append(items, cols)
    return Problem.from_qubo(size, rows, cols, weights, name=f"packing-{size}-{seed}")


def colouring(size: int, seed: int = 0, density: float | None = None) -> Problem:
    """Three colours for a graph that is made to allow them. The least value is -size.

    Spin 3 * node + colour. By default a node has about four neighbours, which is near the hardest.
    """
    rng = sized_generator("a colouring", size, 1, COLOURS * size, seed, most_spins=MAX_TWIN_SPINS)
    hidden = rng.permutation(size) % COLOURS
    rows, cols = random_pairs(size, min(6.3 / size, 1) if density is None else density, rng)
    is_edge = hidden[rows] != hidden[cols]
    check_couplings(COLOURS * size, COLOURS * int(is_edge.sum()))
    spins = np.arange(COLOURS * size).reshape(size, COLOURS)
    # The two ends of an edge pay 1 for sharing a colour.
    terms = [(spins[rows[is_edge]].ravel(), spins[cols[is_edge]].ravel(), 1)]
    # Each node pays (sum of its x - 1)^2.
    for one, other in product(range(COLOURS), repeat=2):
        terms.append((spins[:, one], spins[:, other], -1 if one == other else 1))
    rows, cols, weights = np.hstack([np.broadcast_arrays(*term) for term in terms])
    return Problem.from_qubo(spins.size, rows, cols, weights, name=f"colouring-{size}-{seed}")


def selection(size: int, seed: int = 0, penalty: float = 6.0) -> Problem:
    """Five items, where each item and each pair costs from -10 to 10."""
    rng = sized_generator("a selection", size, CHOSEN, size, seed)
    Q = np.triu(rng.integers(-10, 11, (size, size))).astype(float)
    _exactly(Q, np.arange(size)[None], CHOSEN, round(10 * penalty))
    return _qubo(Q, f"selection-{size}-{seed}")


def blocks(size: int, seed: int = 0) -> Problem:
    """Two spin glasses that do not touch, the first with weights 300 times the second's."""
    rng, half = sized_generator("two blocks", size, 4, size, seed), size // 2
    rows, cols = random_pairs(size, 1, rng)
    weights = random_signs(len(rows), rng) * np.where(cols < half, RATIO, rows >= half)
    return Problem.from_couplings(size, rows, cols, weights, name=f"blocks-{size}-{seed}")


# Each is called as FAMILIES[name](size, seed).
FAMILIES: dict[str, Callable[..., Problem]] = {
    make.__name__: make
    for make in (
        *(assignment, tour, packing, colouring, selection, blocks),
        *(knapsack, budget, labs, cubic),
    )
}
GENERATORS = KINDS | FAMILIES
