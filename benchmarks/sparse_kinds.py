"""Seeded sparse problems of many kinds and any size."""

import numpy as np
from scipy.spatial import Delaunay

from mfbcim.problems import families, generate
from mfbcim.problems.problem import Problem


def _unit_graph(n, edges):
    rows, cols = np.unique(np.sort(edges, axis=1), axis=0).T
    return Problem.from_edges(n, rows, cols, np.ones(len(rows)))


def gaussian_torus(n, seed):
    torus, random = generate.torus(n, seed), np.random.default_rng(seed)
    return Problem.from_couplings(
        n, torus.rows, torus.cols, np.rint(30 * random.normal(size=2 * n))
    )


def torus_with_fields(n, seed):
    torus, random = generate.torus(n, seed), np.random.default_rng(seed + 1)
    fields = random.choice([-1, 0, 1], n)
    return Problem.from_couplings(n, torus.rows, torus.cols, torus.weights, fields)


def cube(n, seed):
    """A periodic grid in three dimensions, of about n spins."""
    side = round(n ** (1 / 3))
    grid = np.arange(side**3).reshape(side, side, side)
    cols = np.concatenate([np.roll(grid, 1, axis).ravel() for axis in range(3)])
    weights = np.random.default_rng(seed).choice([-1, 1], len(cols))
    return Problem.from_edges(grid.size, np.tile(grid.ravel(), 3), cols, weights)


def planar(n, seed):
    """The triangulation of random points."""
    corners = Delaunay(np.random.default_rng(seed).random((n, 2))).simplices
    return _unit_graph(n, np.vstack([corners[:, :2], corners[:, 1:], corners[:, ::2]]))


def planar_with_hubs(n, seed):
    """Two planar graphs on the same nodes, each grown by putting a node in a random face."""
    random, edges = np.random.default_rng(seed), [(0, 1), (1, 2), (0, 2)]
    for _ in range(2):
        faces = [(0, 1, 2), (0, 1, 2)]
        for node in range(3, n):
            chosen = random.integers(len(faces))
            a, b, c = faces[chosen]
            faces[chosen] = a, b, node
            faces += [(a, c, node), (b, c, node)]
            edges += [(a, node), (b, node), (c, node)]
    return _unit_graph(n, edges)


def _with_neighbours(make, neighbours):
    return lambda n, seed: make(n, seed, density=neighbours / n)


# Each is called as KINDS[name](n, seed). A number in a name is a spin's mean count of neighbours.
KINDS = {
    "torus": generate.torus,
    "Gaussian torus": gaussian_torus,
    "torus with fields": torus_with_fields,
    "cube": cube,
    "planar": planar,
    "planar with hubs": planar_with_hubs,
    "unsigned 2": _with_neighbours(generate.unsigned_graph, 2),
    "unsigned 5": _with_neighbours(generate.unsigned_graph, 5),
    "unsigned 20": _with_neighbours(generate.unsigned_graph, 20),
    "weighted 6": _with_neighbours(generate.weighted_graph, 6),
    "qubo 6": _with_neighbours(generate.random_qubo, 6),
    "packing 6": _with_neighbours(families.packing, 6),
    "colouring": lambda n, seed: families.colouring(n // families.COLOURS, seed),
}
