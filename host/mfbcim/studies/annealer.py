"""Simulated annealing: a second opinion on best known energies, sharing no code with the loop."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from numba.extending import register_jitable

from ..problems.problem import Problem
from ..util.jit import compiled
from .exact import tie

SWEEPS = 1000
# Annealing goes on until this many restarts agree on the lowest energy, or the limit is reached.
AGREEING, FEWEST_RESTARTS, MAX_RESTARTS = 8, 32, 256
# Temperatures, in units of the rms field on a spin. A spin glass freezes at 1.
_HOT, _COLD = 0.9, 0.1
_QUENCHES = 8
# With more couplings than this share of N squared, whole rows are added faster than listed ones.
_DENSE_SHARE = 0.05

Rows = tuple[np.ndarray, np.ndarray, np.ndarray]


def _rows(problem: Problem, unit: float) -> Rows:
    """Return J / unit: its weights row after row, their columns, and where each row starts.

    A dense J keeps its zeros, and lists no columns.
    """
    n, weights = problem.n, (problem.weights / unit).astype(np.float32)
    if len(weights) > _DENSE_SHARE * n * n:
        J = np.zeros((n, n), np.float32)
        J[problem.rows, problem.cols] = J[problem.cols, problem.rows] = weights
        return J.ravel(), np.zeros(0, np.int32), n * np.arange(n + 1)
    rows, columns = np.append(problem.rows, problem.cols), np.append(problem.cols, problem.rows)
    order = np.argsort(rows)
    return np.tile(weights, 2)[order], columns[order], np.searchsorted(rows[order], range(n + 1))


@register_jitable
def _add_row(fields: np.ndarray, J: Rows, row: int, factor: float) -> None:
    """Add `factor` times one row of J to the fields."""
    weights, columns, starts = J
    first, stop = starts[row], starts[row + 1]
    if len(columns):
        for at in range(first, stop):
            fields[columns[at]] += factor * weights[at]
    else:
        whole_row = weights[first:stop]
        for k in range(len(whole_row)):
            fields[k] += factor * whole_row[k]


@partial(compiled, nogil=True)
def _anneal(J: Rows, h: np.ndarray, temperatures: np.ndarray, random: Any) -> np.ndarray:
    """Metropolis sweeps from a random state. Returns the best state that ended a sweep."""
    n = len(h)
    spins, fields = np.ones(n, np.float32), h.copy()
    for i in range(n):
        if random.random() < 0.5:
            spins[i] = -1
        _add_row(fields, J, i, spins[i])
    energy, lowest, best = 0.0, 0.0, spins.copy()
    for temperature in temperatures:
        for i in range(n):
            cost = 2.0 * spins[i] * fields[i]
            if cost <= 0 or cost < temperature * random.standard_exponential():
                spins[i] = -spins[i]
                energy += cost
                _add_row(fields, J, i, spins[i] + spins[i])
        if energy < lowest:
            lowest, best = energy, spins.copy()
    return best


def _restarts(problem: Problem, sweeps: int, seed: int) -> Iterator[float]:
    """Anneal again and again, and yield the energy that each restart finds."""
    squares = 2 * np.dot(problem.weights, problem.weights) + np.dot(problem.fields, problem.fields)
    unit = np.sqrt(squares / problem.n) or 1.0
    J, h = _rows(problem, unit), (problem.fields / unit).astype(np.float32)
    # Strong fields freeze their spins early; the couplings decide the rest at their own scale.
    share = np.sqrt(2 * np.dot(problem.weights, problem.weights) / problem.n) / unit or 1.0
    temperatures = np.append(np.geomspace(_HOT, _COLD * share, sweeps), np.zeros(_QUENCHES))
    random = np.random.default_rng(seed)
    while True:
        yield problem.energy(_anneal(J, h, temperatures, random))


def anneal_once(problem: Problem, sweeps: int, seed: int = 0) -> float:
    """The energy that one restart of this many sweeps finds."""
    return next(_restarts(problem, sweeps, seed))


def anneal(problem: Problem, seed: int = 0) -> tuple[float, int]:
    """The lowest energy found, and how many restarts found it."""
    restarts, energies = _restarts(problem, SWEEPS, seed), []
    for restart in range(1, min(MAX_RESTARTS, max(AGREEING, 10**8 // problem.n**2)) + 1):
        energies.append(next(restarts))
        agreeing = np.count_nonzero(np.array(energies) <= min(energies) + tie(problem))
        if restart >= FEWEST_RESTARTS and agreeing >= AGREEING:
            break
    return min(energies), int(agreeing)
