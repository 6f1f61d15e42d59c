"""Seeded random problems of the usual kinds."""

from collections.abc import Callable
from math import isqrt

import numpy as np

from ..chip.builds import MAX_SPINS
from ..errors import InputError
from .problem import Problem
from .sizes import MAX_TWIN_SPINS, check_couplings

DENSITY = 0.1
_GAPS_AT_ONCE = 1 << 16


def generator(n: int, seed: int) -> np.random.Generator:
    if not 1 <= n <= MAX_TWIN_SPINS:
        raise InputError(f"a generated problem has 1 to {MAX_TWIN_SPINS:,} spins, not {n}")
    if seed < 0:
        raise InputError(f"the seed must be 0 or more, not {seed}")
    return np.random.default_rng(seed)


def sized_generator(
    kind: str, size: int, least: int, spins: int, seed: int, most_spins: int = MAX_SPINS
) -> np.random.Generator:
    """Check a family's `size`, which makes so many `spins`, and return its random numbers."""
    if size < least:
        raise InputError(f"the size of {kind} must be at least {least}, not {size}")
    if spins > most_spins:
        raise InputError(f"{kind} of {size} has {spins} spins, and the limit is {most_spins}")
    return generator(spins, seed)


def _few_pairs(n: int, density: float, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Do `random_pairs` with a draw for each pair that is taken, and none for the others."""
    all_pairs = n * (n - 1) // 2
    check_couplings(n, round(density * all_pairs))
    # The pairs are numbered row after row, and a draw gives the gap to the next that is taken.
    batches, last = [], -1
    while last < all_pairs:
        gaps = np.minimum(rng.geometric(density, _GAPS_AT_ONCE), all_pairs + 1)
        batches.append(last + np.cumsum(gaps, dtype=np.int64))
        last = batches[-1][-1]
    taken = np.concatenate(batches)
    taken = taken[taken < all_pairs]
    row_ends = np.cumsum(np.arange(n - 1, 0, -1, dtype=np.int64))
    rows = np.searchsorted(row_ends, taken, side="right")
    return rows.astype(np.int32), (n - (row_ends[rows] - taken)).astype(np.int32)


def random_pairs(n: int, density: float, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Each pair i < k, taken with probability `density`."""
    if not 0 < density <= 1:
        raise InputError(f"the density must be above 0 and at most 1, not {density}")
    if n > MAX_SPINS:
        return _few_pairs(n, density, rng)
    partners = []
    for i in range(n):
        row = np.arange(i + 1, n, dtype=np.int32)
        partners.append(row[rng.random(len(row)) < density] if density < 1 else row)
    rows = np.repeat(np.arange(n, dtype=np.int32), [len(row) for row in partners])
    return rows, np.concatenate(partners)


def random_signs(count: int, rng: np.random.Generator) -> np.ndarray:
    return 2.0 * rng.integers(0, 2, count) - 1


def sherrington_kirkpatrick(n: int, seed: int = 0, density: float = 1.0) -> Problem:
    """Every pair coupled by +1 or -1."""
    rng = generator(n, seed)
    rows, cols = random_pairs(n, density, rng)
    return Problem.from_couplings(
        n, rows, cols, random_signs(len(rows), rng), name=f"sk-{n}-{seed}"
    )


def levels21(n: int, seed: int = 0, density: float = 1.0) -> Problem:
    """The paper's problems: each J is one of -1, -0.9 ... 1."""
    rng = generator(n, seed)
    rows, cols = random_pairs(n, density, rng)
    weights = rng.integers(-10, 11, len(rows)) / 10
    return Problem.from_couplings(n, rows, cols, weights, name=f"levels21-{n}-{seed}")


def unsigned_graph(n: int, seed: int = 0, density: float = DENSITY) -> Problem:
    """MAX-CUT on a random graph whose edges weigh 1."""
    rows, cols = random_pairs(n, density, generator(n, seed))
    return Problem.from_edges(n, rows, cols, np.ones(len(rows)), name=f"unsigned-{n}-{seed}")


def signed_graph(n: int, seed: int = 0, density: float = DENSITY) -> Problem:
    """MAX-CUT on a random graph whose edges weigh +1 or -1."""
    rng = generator(n, seed)
    rows, cols = random_pairs(n, density, rng)
    return Problem.from_edges(
        n, rows, cols, random_signs(len(rows), rng), name=f"signed-{n}-{seed}"
    )


def weighted_graph(n: int, seed: int = 0, density: float = DENSITY) -> Problem:
    """MAX-CUT on a random graph with whole weights from -10 to 10."""
    rng = generator(n, seed)
    rows, cols = random_pairs(n, density, rng)
    weights = random_signs(len(rows), rng) * rng.integers(1, 11, len(rows))
    return Problem.from_edges(n, rows, cols, weights, name=f"weighted-{n}-{seed}")


def torus(n: int, seed: int = 0) -> Problem:
    """MAX-CUT on the squarest periodic grid of n nodes, with edges of +1 or -1."""
    rng = generator(n, seed)
    height = max(side for side in range(1, isqrt(n) + 1) if n % side == 0)
    if height < 3:
        raise InputError(f"{n} nodes make no torus: n must be a product of two sides of 3 or more")
    grid = np.arange(n).reshape(height, -1)
    cols = np.concatenate([np.roll(grid, -1, axis).ravel() for axis in (0, 1)])
    rows = np.tile(grid.ravel(), 2)
    return Problem.from_edges(n, rows, cols, random_signs(2 * n, rng), name=f"torus-{n}-{seed}")


def random_qubo(n: int, seed: int = 0, density: float = DENSITY) -> Problem:
    """Minimise x'Qx for a symmetric Q with whole entries from -100 to 100 and a full diagonal."""
    rng = generator(n, seed)
    rows, cols = random_pairs(n, density, rng)
    weights = np.append(2 * rng.integers(-100, 101, len(rows)), rng.integers(-100, 101, n))
    rows, cols = np.append(rows, np.arange(n)), np.append(cols, np.arange(n))
    return Problem.from_qubo(n, rows, cols, weights, name=f"qubo-{n}-{seed}")


# Each is called as KINDS[name](n, seed).
KINDS: dict[str, Callable[..., Problem]] = {
    "sk": sherrington_kirkpatrick,
    "levels21": levels21,
    "unsigned": unsigned_graph,
    "signed": signed_graph,
    "weighted": weighted_graph,
    "torus": torus,
    "qubo": random_qubo,
}
