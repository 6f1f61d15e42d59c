"""Binary slack and product variables: how `auto` knows them, and what it finds and says."""

import itertools
import json
from pathlib import Path

import dimod
import numpy as np
import pytest

import mfbcim
from mfbcim import MfbcimWarning, Problem
from mfbcim.cli import main
from mfbcim.jobs.erased_costs import costs_are_erased
from mfbcim.jobs.presets import settings_for
from mfbcim.jobs.scaling import scale, smallest_build
from mfbcim.problems.families import GENERATORS, assignment, tour
from mfbcim.problems.interop import as_problem
from mfbcim.problems.wide_families import budget, cubic, knapsack, labs
from mfbcim.results.report import as_json, summary

CASES = Path(__file__).parent / "cases"
WIDE = {"knapsack": "slack", "budget": "slack", "labs": "product", "cubic": "product"}
rounds_weights = pytest.mark.filterwarnings("ignore:the weights do not fit")


def leader(problem):
    return settings_for(problem, "auto", {}).rules[0].name


def disguised(problem):
    """The same problem with its spins shuffled, some of them negated, and in other units."""
    rng = np.random.default_rng(0)
    order, signs = rng.permutation(problem.n), rng.choice([-1, 1], problem.n)
    J = 0.037 * problem.matrix() * np.outer(signs, signs)
    return Problem.from_matrix(J[np.ix_(order, order)], (0.037 * problem.fields * signs)[order])


def every_state(n):
    return np.array(list(itertools.product((1, -1), repeat=n)), np.int8)


@pytest.mark.parametrize(("kind", "size"), [("knapsack", 6), ("labs", 5), ("cubic", 5)])
def test_no_broken_constraint_pays(kind, size):
    for seed in range(3):
        problem, costs = GENERATORS[kind](size, seed), GENERATORS[kind](size, seed, penalty=0)
        states = every_state(problem.n)
        values, bare = problem.value(states), costs.value(states)
        assert (values >= bare).all()
        assert values[values > bare].min() > values.min()


def test_a_feasible_sequence_costs_its_autocorrelations():
    problem, costs, signs = labs(5, 2), labs(5, 2, penalty=0), every_state(5)
    states = every_state(problem.n)
    values = problem.value(states)
    squares = sum((signs[:, lag:] * signs[:, :-lag]).sum(axis=1) ** 2 for lag in range(1, 5))
    assert sorted(values[values == costs.value(states)]) == sorted(squares)


@pytest.mark.parametrize("kind", GENERATORS)
def test_only_the_wide_families_get_their_rules_however_they_are_written(kind):
    for size in (9, 16):
        problem = GENERATORS[kind](size, 5)
        expected = [WIDE[kind]] if kind in WIDE else ["momentum", "penalty"]
        assert leader(problem) in expected and leader(disguised(problem)) in expected


@pytest.mark.parametrize("vartype", ["BINARY", "SPIN"])
def test_dimods_product_variables_are_recognised(vartype):
    rng = np.random.default_rng(0)
    terms = {tuple(rng.choice(12, 4, replace=False).tolist()): rng.normal() for _ in range(25)}
    assert leader(as_problem(dimod.make_quadratic(terms, 30, vartype))) == "product"


def test_dimods_slack_bits_are_recognised():
    model = dimod.BQM({item: -1.0 - item for item in range(9)}, {}, 0, "BINARY")
    model.add_linear_inequality_constraint([(item, 3 + item) for item in range(9)], 20, "c", ub=29)
    assert leader(as_problem(model)) == "slack"


def test_weights_that_only_happen_to_differ_are_not_taken_for_either():
    rng = np.random.default_rng(0)
    for density, sizes in itertools.product((0.01, 0.5), (2.0 ** np.arange(6), rng.pareto(1, 999))):
        graph = GENERATORS["signed"](400, 1, density)
        weights = graph.weights * rng.choice(sizes, len(graph.weights))
        problem = Problem.from_couplings(400, graph.rows, graph.cols, weights, rng.normal(size=400))
        assert leader(problem) not in WIDE.values()


@rounds_weights
@pytest.mark.parametrize(
    ("kind", "size"),
    [("knapsack", 30), ("knapsack", 70), ("budget", 6), ("labs", 27), ("cubic", 60)],
)
def test_the_answer_is_feasible(kind, size):
    result = mfbcim.solve(GENERATORS[kind](size, 11), trials=32, seed=1)
    assert result.best_value == GENERATORS[kind](size, 11, penalty=0).value(result.best_spins)


@rounds_weights
@pytest.mark.parametrize(
    ("name", "at_most"),
    [
        ("budget19.coo", -1_160_000_000 - 5038),
        ("budget84.coo", -4_640_000_000 - 10_000),
        ("labs19.coo.xz", 49 - 2109),
        ("knap15.qubo", -182_702),
        ("assign8_P25.qubo", -366),
        ("tsp6_1.qubo", -1241.6),
        ("tsp8_1.qubo", -1755.8),
        ("hot8x5_P1e3.qubo", -7966),
        ("port20_P01.qubo", -0.366284),
        ("comp1e4.qubo", -700_088),
        ("pin20_1e4.qubo", -88),
    ],
)
def test_the_known_answers_are_reached_with_no_options(name, at_most):
    result = mfbcim.solve(mfbcim.load(CASES / name), seed=1)
    assert round(result.best_value, 6) <= at_most
    assert result.costs_erased == name.startswith("budget")
    assert result.settled != result.costs_erased


@rounds_weights
@pytest.mark.filterwarnings("ignore:the gain is held")
@pytest.mark.parametrize("build", ["ternary-128", "int8-128", "int16-128"])
def test_the_rules_run_on_any_build(build):
    for problem in (budget(2), knapsack(2), knapsack(90), labs(4), labs(15), cubic(9, penalty=0.3)):
        assert mfbcim.solve(problem, build=build, trials=8, round_trips=9, seed=1).complete


def test_a_given_gain_replaces_the_geometric_one():
    geometric = settings_for(budget(1), "momentum", {}).gain
    assert geometric.values == sorted(geometric.values) and geometric.segments == 16
    assert settings_for(budget(1), "momentum", {"gain": 2}).extremes("gain") == (2, 2)
    ramped = settings_for(budget(1), "momentum", {"gain_end": 9})
    assert ramped.span("gain") == (geometric.values[0], 9)


def gaussian(n, seed):
    rng = np.random.default_rng(seed)
    J = np.triu(rng.normal(size=(n, n)), 1)
    return Problem.from_matrix(J + J.T, rng.normal(size=n))


def is_erased(problem):
    return costs_are_erased(problem, scale(problem, smallest_build(problem), warn=False).rounding)


def test_costs_count_as_erased_only_beside_penalties_that_dwarf_them():
    for make, size in ((assignment, 6), (tour, 6), (budget, 2), (knapsack, 12), (labs, 9)):
        assert is_erased(make(size, penalty=1e6)), make
    for make, size in ((assignment, 6), (tour, 6), (labs, 9)):
        assert not is_erased(make(size, penalty=500)), make
    assert not any(is_erased(gaussian(n, seed)) for n in (3, 8, 30, 200) for seed in range(10))


def test_a_run_with_erased_costs_says_so_and_is_never_settled(tmp_path, capsys):
    with pytest.warns(MfbcimWarning, match="erased costs that are tiny beside the penalties"):
        result = mfbcim.solve(budget(1), trials=1, seed=1)
    assert not result.settled and as_json(result)["costs_erased"]
    assert "erased costs" in summary(result) and "--trials" not in summary(result)
    mfbcim.save_result(result, tmp_path / "run.npz")
    assert main(["info", str(tmp_path / "run.npz"), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["costs_erased"]
