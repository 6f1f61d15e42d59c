"""The twin's fast paths, against plain NumPy."""

from types import SimpleNamespace

import numpy as np
import pytest
from numba import njit
from numba.core.registry import cpu_target

import mfbcim
from mfbcim.chip import formats as f
from mfbcim.chip import noise
from mfbcim.devices.twin import arithmetic, device, halves, layout, packed, state
from mfbcim.devices.twin.lanes import LANES, load, store
from mfbcim.jobs.job import Tracing
from mfbcim.machine import plan
from mfbcim.problems import generate
from mfbcim.problems.problem import Problem
from mfbcim.results.records import RunLog


def heavy(n, density):
    """Weights near the top of 16 bits, all of one sign, so that a row's sum passes 32 bits."""
    graph = generate.unsigned_graph(n, 1, density)
    weights = np.random.default_rng(1).integers(20_000, 32_768, len(graph.weights))
    return Problem.from_couplings(n, graph.rows, graph.cols, weights)


LAYOUTS = {
    "dense": (generate.random_qubo(37, 1, 0.9), layout.DENSE, False),
    "paired": (generate.random_qubo(70, 1), layout.PAIRED, False),
    "grouped": (generate.signed_graph(131, 1, 0.2), layout.GROUPED, False),
    "dense, in bursts": (heavy(41, 1), layout.DENSE, True),
    "paired, in bursts": (heavy(90, 0.2), layout.PAIRED, True),
}


def checked_layout(problem, **settings):
    """Streams round trips in which all, many and few spins flip."""
    job = plan(problem, preset="paper", settings={"beta": 0, "field_gain": 0, **settings}, seed=1)
    samples = np.random.default_rng(2).integers(f.SAMPLE.low, f.SAMPLE.high + 1, (20, problem.n))
    samples[:2] = [[f.SAMPLE.low], [f.SAMPLE.high]]
    samples[-2:, 5:] = samples[-3, 5:]
    with device.TwinDevice().stream(job, RunLog(job)) as exchange:
        replies, program = exchange.words(samples), exchange.program
    couplings = layout.arrange(program)

    r = state.Words(*state.register_words(program).tolist())
    sums = arithmetic.coupling_input(r, samples) @ program.scaled.matrix(problem.n).astype(np.int64)
    coupled, gain = arithmetic.rounded(sums, r.sum_shift), arithmetic.ramp_word(r.gain_start)
    assert (replies[:, :-2] == arithmetic.feedback(r, coupled, r.error_start, gain)[0]).all()
    energies = problem.energy(np.where(samples < 0, -1, 1))
    assert (replies[:, -1] * program.scaled.unit == energies).all()
    return couplings


@pytest.mark.parametrize(("problem", "kind", "bursts"), LAYOUTS.values(), ids=LAYOUTS)
def test_each_layout_gives_the_exact_product_and_energy(problem, kind, bursts):
    couplings = checked_layout(problem)
    assert (couplings.layout, bool(couplings.burst)) == (kind, bursts)


@pytest.mark.parametrize(
    ("n", "weight", "levels", "in_bytes"),
    [(37, 2, 3, True), (260, 1, 255, True), (150, 127, 33, True), (150, 127, 35, False)],
)
def test_products_in_bytes_are_exact_when_their_sums_are_at_their_largest(
    n, weight, levels, in_bytes
):
    weights = np.full((n, n), weight)
    weights[-3:-1], weights[0, -1] = -weight, 1
    J = np.triu(weights, 1)
    couplings = checked_layout(
        Problem.from_matrix(J + J.T), coupling_limit=2.0, coupling_levels=levels
    )
    assert couplings.spin_burst and bool(couplings.level_burst) == in_bytes


@pytest.mark.parametrize(
    "problem",
    [
        generate.sherrington_kirkpatrick(37, 1),
        generate.signed_graph(90, 1, 0.8),
        Problem.from_matrix(1 - np.eye(256)),
        Problem.from_matrix(np.eye(256) - 1),
    ],
)
def test_sums_of_subsets_give_the_exact_product_and_energy(problem):
    assert len(checked_layout(problem).terms)


def test_a_passive_cavity_evolves_as_any_other():
    random = np.random.default_rng(4)
    amplitude, kick, vacuum = (random.integers(-(1 << n), 1 << n, 1000) for n in (21, 22, 15))
    for limit in (f.AMPLITUDE_FACTOR.high, 20_000):
        r = SimpleNamespace(loss=1700, out_coupling=1700, nonlinearity=0, amplitude_limit=limit)
        moved, variance, overflow = arithmetic.evolve(r, amplitude, 0 * kick, 0, kick, vacuum)
        assert not variance.any()
        np.testing.assert_array_equal(
            arithmetic.evolve_passive(r, amplitude, kick), (moved, overflow)
        )


@pytest.mark.parametrize("feature", [None, *packed._X86])
def test_every_instruction_set_gives_the_same_integers(feature, monkeypatch):
    if feature and feature not in cpu_target.target_context.codegen().magic_tuple()[2].split(","):
        pytest.skip(f"this CPU lacks {feature[1:]}")
    monkeypatch.setattr(packed, "_instructions", lambda: packed._X86.get(feature))
    sums, dot = packed.nibble_sums(noise.LEVELS), packed.dot

    @njit
    def byte_dots(x, y):
        for row in range(len(x)):
            store(x, row, packed.add_byte_products(load(y, row), load(x, row), load(y, row)))

    x, y = np.random.default_rng(3).integers(-60, 61, (2, 8, 4 * LANES), np.int8)
    pairs = (x.view(np.uint8) * y.astype(np.int16)).reshape(8, -1, 2).sum(axis=2)
    byte_dots(x.view(np.int32), y.view(np.int32))
    assert (x.view(np.int16) == (pairs + y.view(np.int16)).astype(np.int16)).all()

    @njit
    def gaussians_and_dots(x, y):
        for row in range(len(x)):
            bits = load(x, row)
            store(x, row, dot(sums(bits), packed.BOTH_HALVES))
            store(y, row, dot(bits, load(y, row)))

    x, y = np.random.default_rng(3).integers(-(2**31), 2**31, (2, 64, LANES), np.int32)
    x[0] = (np.arange(LANES) * 0x11111111).astype(np.int32)
    gaussians = sum(np.array(noise.LEVELS)[(x >> place) & 15] for place in range(0, 32, 4))
    dots = (x.view(np.int16).astype(np.int64) * y.view(np.int16)).reshape(64, LANES, 2).sum(axis=2)
    assert (arithmetic.gaussian(x) == gaussians).all()
    gaussians_and_dots(x, y)
    assert (x == gaussians).all() and (y == dots).all()

    @njit
    def in_halves(x, y, out):
        low, high = halves.narrowed(load(x, 0)), halves.narrowed(load(y, 0))
        store(out, 0, halves.joined(low, high))
        store(out, 1, halves.joined(halves.high_product(low, high), sums(low)))
        unsigned = halves.unsigned_high_product(low, high)
        store(out, 2, halves.joined(unsigned, halves.rounded_product(low, high)))

    x, y = np.random.default_rng(3).integers(-40_000, 40_000, (2, 1, LANES), np.int32)
    out = np.zeros((3, LANES), np.int32)
    in_halves(x, y, out)
    low, high = (words[0].clip(-(2**15), 2**15 - 1).astype(np.int64) for words in (x, y))
    expected = [
        (low, high),
        (low * high >> 16, sums(low)),
        ((low & 0xFFFF) * (high & 0xFFFF) >> 16, arithmetic.rounded(low * high, 15)),
    ]
    found = out.view(np.int16).reshape(3, LANES, 2).transpose(0, 2, 1)
    assert (found == np.array(expected).astype(np.int16)).all()


@pytest.mark.parametrize("cores", [1, 2, 3])
def test_a_trial_is_the_same_in_any_lane_and_on_any_thread(cores, monkeypatch):
    monkeypatch.setattr(device, "cores", lambda: cores)
    monkeypatch.setattr(device, "_MIN_WORK", 1)
    problem = generate.random_qubo(30, 4, 0.5)
    target = mfbcim.solve(problem, seed=1).best_value
    options = {"seed": 5, "target": target, "round_trips": 40, "tracing": Tracing(3, (0, 29))}
    together = mfbcim.solve(problem, trials=70, **options)
    alone = [mfbcim.solve(problem, trials=1, first_trial=k, **options) for k in range(70)]

    assert len({result.total_round_trips for result in alone}) > 5
    assert together.total_round_trips == sum(result.total_round_trips for result in alone)
    for name in ("trial_spins", "trial_round_trips"):
        assert (getattr(together, name) == np.concatenate([getattr(r, name) for r in alone])).all()
    for kind, count in together.saturations.items():
        assert count == sum(result.saturations[kind] for result in alone)
    for name, column in together.trace.items():
        assert np.array_equal(column, alone[0].trace[name])


def test_more_short_trials_than_one_turn_holds_all_come_back():
    result = mfbcim.solve(generate.sherrington_kirkpatrick(5), trials=5000, round_trips=2)
    assert result.trial_indices.tolist() == list(range(5000))
    assert result.total_round_trips == 10_000
