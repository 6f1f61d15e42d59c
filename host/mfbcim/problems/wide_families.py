"""Seeded random QUBOs whose weights span many scales: binary slack, and product variables.

Each keeps the constant that makes its penalties vanish. So a state is feasible exactly if its value
is the same in the problem that is made with `penalty=0`.
"""

from collections.abc import Iterable, Sequence
from itertools import combinations, product

import numpy as np

from .generate import random_signs, sized_generator
from .problem import Problem

# A budget's period has this many assets, and may hold at most so many positions in them.
ASSETS, MAX_POSITIONS = 5, 4
# Its cash, and the bits of slack for the cash and for the positions. As in models that are written
# for any size, the slack has more bits than it needs.
_CASH, _CASH_BITS, _POSITION_BITS = 10, 4, 7
_MAX_RETURN, _MAX_RISK, _TRADING_COST = 3000, 300, 50
_MAX_WORTH, _MAX_ITEM_WEIGHT = 40, 20
TRIPLES_PER_SPIN = 3

# A term of a polynomial in 0/1 variables: its variables, and its weight.
Term = tuple[tuple[int, ...], float]


def _qubo(n: int, terms: Iterable[Term], name: str) -> Problem:
    """Add up terms of at most two variables."""
    constant, rows, cols, weights = 0.0, [], [], []
    for variables, weight in terms:
        if variables:
            rows.append(variables[0])
            cols.append(variables[-1])
            weights.append(weight)
        else:
            constant += weight
    return Problem.from_qubo(n, rows, cols, weights, constant=constant, name=name)


def _equation(
    variables: Sequence[int], factors: Sequence[int], total: int, weight: float
) -> list[Term]:
    """Return the terms of weight (sum of factors times variables - total)^2."""
    parts = [((x,), factor) for x, factor in zip(variables, factors, strict=True)] + [((), -total)]
    return [(x + y, weight * a * b) for (x, a), (y, b) in product(parts, repeat=2)]


def _powers_of_two(bits: int) -> list[int]:
    return [2**bit for bit in range(bits)]


def knapsack(size: int, seed: int = 0, penalty: float = 1.25) -> Problem:
    """The most valuable items, worth 1 to 40 and weighing 1 to 20, within half their total weight.

    The slack's bits follow the items. The `penalty` is in units of the greatest worth.
    """
    most_bits = (size * _MAX_ITEM_WEIGHT).bit_length()
    rng = sized_generator("a knapsack", size, 2, size + most_bits, seed)
    worths = rng.integers(1, _MAX_WORTH + 1, size).tolist()
    weights = rng.integers(1, _MAX_ITEM_WEIGHT + 1, size).tolist()
    capacity = sum(weights) // 2
    factors = weights + _powers_of_two(capacity.bit_length())
    terms: list[Term] = [((item,), -worth) for item, worth in enumerate(worths)]
    terms += _equation(range(len(factors)), factors, capacity, round(penalty * _MAX_WORTH))
    return _qubo(len(factors), terms, f"knapsack-{size}-{seed}")


def budget(size: int, seed: int = 0, penalty: float = 3000) -> Problem:
    """Long and short positions in five assets through `size` periods, under two budgets in each.

    A period has ten positions, four bits of spare cash and seven of unused positions. The `penalty`
    is in units of the greatest return. Its default is too great for 16-bit weights to hold the
    costs beside it; 2 is enough to keep the budgets.
    """
    positions = 2 * ASSETS
    per_period = positions + _CASH_BITS + _POSITION_BITS
    rng = sized_generator("a budget", size, 1, size * per_period, seed)
    weight, terms = round(penalty * _MAX_RETURN), list[Term]()
    for first in range(0, size * per_period, per_period):
        held, slack = list(range(first, first + positions)), first + positions
        terms += [((x,), int(rng.integers(-_MAX_RETURN, _MAX_RETURN + 1))) for x in held]
        terms += [
            (xy, int(rng.integers(-_MAX_RISK, _MAX_RISK + 1))) for xy in combinations(held, 2)
        ]
        if first:  # opening or closing a position has a cost
            for x in held:
                terms += _equation([x, x - per_period], [1, -1], 0, _TRADING_COST)
        cash = held + list(range(slack, slack + _CASH_BITS))
        terms += _equation(cash, [1, -1] * ASSETS + _powers_of_two(_CASH_BITS), _CASH, weight)
        count = held + list(range(slack + _CASH_BITS, first + per_period))
        factors = [1] * positions + _powers_of_two(_POSITION_BITS)
        terms += _equation(count, factors, MAX_POSITIONS, weight)
    return _qubo(size * per_period, terms, f"budget-{size}-{seed}")


def _in_bits(spin_terms: Iterable[Term]) -> dict[tuple[int, ...], float]:
    """Expand products of distinct spins s = 2 x - 1 into a polynomial in the bits x."""
    polynomial: dict[tuple[int, ...], float] = {}
    for spins, weight in spin_terms:
        for degree in range(len(spins) + 1):
            part = weight * 2**degree * (-1) ** (len(spins) - degree)
            for bits in combinations(sorted(spins), degree):
                polynomial[bits] = polynomial.get(bits, 0) + part
    return {bits: weight for bits, weight in polynomial.items() if weight}


def _quadratised(size: int, spin_terms: Iterable[Term], penalty: float, name: str) -> Problem:
    """Reduce terms of up to four spins to pairs, with a new variable y for a product x1 x2.

    Rosenberg's term x1 x2 - 2 y (x1 + x2) + 3 y is 0 if y is that product, and otherwise at least
    1. Its weight is `penalty` times the most that the terms of any one y could gain.
    """
    products: dict[tuple[int, ...], int] = {}
    terms: list[Term] = []
    for bits, weight in _in_bits(spin_terms).items():
        if len(bits) > 2:
            halves = bits[:2], bits[2:]
            bits = tuple(
                half[0] if len(half) == 1 else products.setdefault(half, size + len(products))
                for half in halves
            )
        terms.append((bits, weight))
    at_stake = np.zeros(size + len(products))
    for bits, weight in terms:
        at_stake[list(bits)] += abs(weight)
    weight = round(penalty * at_stake[size:].max(initial=0))
    for (x1, x2), y in products.items():
        terms += [((x1, x2), weight), ((x1, y), -2 * weight), ((x2, y), -2 * weight)]
        terms.append(((y,), 3 * weight))
    return _qubo(size + len(products), terms, name)


def labs(size: int, seed: int = 0, penalty: float = 1.25) -> Problem:
    """A sequence of `size` signs with the least sum of squared autocorrelations.

    The signs come first, and then the product variables. The seed chooses which signs are written
    negated, which changes the weights but not the least value.
    """
    rng = sized_generator("a sequence", size, 3, size * (size + 1) // 2, seed)
    negated, terms = random_signs(size, rng), list[Term]()
    for lag in range(1, size):
        for i, k in product(range(size - lag), repeat=2):
            spins = tuple({i, i + lag} ^ {k, k + lag})  # a sign that occurs twice drops out
            terms.append((spins, float(negated[list(spins)].prod())))
    return _quadratised(size, terms, penalty, f"labs-{size}-{seed}")


def cubic(size: int, seed: int = 0, penalty: float = 1.25) -> Problem:
    """A glass of `size` spins in which 3 `size` random triples are coupled by +1 or -1.

    The spins come first, and then the product variables.
    """
    count = TRIPLES_PER_SPIN * size
    rng = sized_generator("a cubic glass", size, 3, size + count, seed)
    triples = [tuple(rng.choice(size, 3, replace=False).tolist()) for _ in range(count)]
    terms = zip(triples, random_signs(count, rng).tolist(), strict=True)
    return _quadratised(size, terms, penalty, f"cubic-{size}-{seed}")
