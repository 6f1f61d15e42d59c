"""Sparse problems beyond the largest build, which only the twin takes."""

import json
import tracemalloc

import numpy as np
import pytest
from scipy import io, sparse

import mfbcim
from mfbcim.chip import formats as f
from mfbcim.chip.builds import MAX_SPINS, Build
from mfbcim.cli import main
from mfbcim.devices.twin import arithmetic, device, layout, state
from mfbcim.errors import InputError, MfbcimWarning
from mfbcim.jobs.job import Tracing
from mfbcim.jobs.presolve import parts_of, presolved
from mfbcim.jobs.program import compile_job
from mfbcim.jobs.scaling import scale, twin_build
from mfbcim.machine import plan
from mfbcim.problems import generate
from mfbcim.problems.families import GENERATORS
from mfbcim.problems.interop import as_problem
from mfbcim.problems.problem import Problem
from mfbcim.problems.sizes import MAX_TWIN_SPINS
from mfbcim.results.records import RunLog
from mfbcim.studies.annealer import anneal_once

N = 9000
GLASS = generate.sherrington_kirkpatrick(N, 1, density=3 / N)


def both_triangles(problem, weights):
    upper = sparse.coo_array((weights, (problem.rows, problem.cols)), (problem.n, problem.n))
    return (upper + upper.T).tocsr()


def star(weights, fields=None):
    """Every spin is coupled to the last, whose row is the longest that there can be."""
    points = np.arange(len(weights))
    hub = np.full(len(points), len(points))
    return Problem.from_couplings(len(points) + 1, points, hub, weights, fields)


HEAVY = np.random.default_rng(0).integers(1, 20_000, MAX_TWIN_SPINS)
EXTREMES = {
    "a torus": lambda: generate.torus(MAX_TWIN_SPINS),
    "groups of one sign": lambda: generate.unsigned_graph(N, 1, density=16 / N),
    "a star": lambda: star(np.ones(MAX_TWIN_SPINS - 1)),
    "a star with all the energy that fits": lambda: star(HEAVY[1:]),
}


@pytest.mark.parametrize("make", EXTREMES.values(), ids=EXTREMES)
def test_the_product_and_the_energy_are_exact_at_full_scale(make):
    problem = make()
    job = plan(problem, preset="paper", settings={"beta": 0}, seed=1)
    samples = np.random.default_rng(2).integers(f.SAMPLE.low, f.SAMPLE.high + 1, (5, problem.n))
    samples[:3] = [[f.SAMPLE.low], [f.SAMPLE.high], [f.SAMPLE.high]]
    samples[2, -1] = f.SAMPLE.low
    with device.TwinDevice().stream(job, RunLog(job)) as exchange:
        replies, program = exchange.words(samples), exchange.program

    r = state.Words(*state.register_words(program).tolist())
    J = both_triangles(problem, program.scaled.weights.astype(np.int64))
    coupled = arithmetic.rounded(arithmetic.coupling_input(r, samples) @ J, r.sum_shift)
    gain = arithmetic.ramp_word(r.gain_start)
    assert (replies[:, :-2] == arithmetic.feedback(r, coupled, r.error_start, gain)[0]).all()
    assert (replies[:, -1] == problem.energy(np.where(samples < 0, -1, 1))).all()


@pytest.mark.parametrize("n", [65_536, MAX_TWIN_SPINS])
def test_the_mean_magnitude_of_so_many_pulses_is_right(n):
    problem = Problem.from_couplings(n, [0], [1], [1], np.ones(n))
    with mfbcim.open().stream(problem, settings={"beta": 0, "full_scale": 2}) as stream:
        at_full_scale = stream.exchange(np.full((2, n), -2.0)).feedback[1, -1]
    assert at_full_scale == pytest.approx(2, rel=0.01)


def test_weights_are_rounded_if_their_sum_would_overflow_the_energy():
    torus = generate.torus(MAX_TWIN_SPINS)
    problem = Problem.from_couplings(torus.n, torus.rows, torus.cols, np.tile(HEAVY, 2))
    with pytest.warns(MfbcimWarning, match="do not fit build int16-sparse exactly"):
        scaled = scale(problem, twin_build(problem))
    assert f.ENERGY.high / 2 < scaled.weights.sum(dtype=np.int64) <= f.ENERGY.high
    assert scaled.rounding < 1e-4


def test_pulses_that_are_a_power_of_two_apart_have_different_noise():
    problem = generate.torus(MAX_TWIN_SPINS)
    tracing = Tracing(pulses=(0, 1 << 13, 1 << 14, 1 << 15, 1 << 16))
    result = mfbcim.solve(problem, preset="paper", trials=1, round_trips=1, seed=1, tracing=tracing)
    assert len(np.unique(result.trace["amplitude"])) == len(tracing.pulses)


@pytest.mark.parametrize("kind", ["full", "lean"])
def test_idle_spins_that_take_a_problem_beyond_the_builds_change_no_trial(kind):
    """The noise follows from a pulse's index, and a gain twice as high makes up for xi."""
    small = generate.torus(MAX_SPINS // 2)
    large = Problem.from_couplings(4 * small.n, small.rows, small.cols, small.weights)
    options = {"trials": 3, "round_trips": 20, "seed": 1}
    fits = mfbcim.solve(small, preset="momentum", settings={"arithmetic": kind}, **options)
    gains = dict(zip(("gain", "gain_end"), np.divide(fits.settings.span("gain"), 2), strict=True))
    beyond = mfbcim.solve(large, settings=fits.settings.changed(gains), seed=1)
    assert beyond.build == {"full": "ternary-sparse", "lean": "lean-sparse"}[kind]
    assert (beyond.trial_spins[:, : small.n] == fits.trial_spins).all()


@pytest.mark.parametrize("n", [8000, MAX_TWIN_SPINS])
def test_setting_up_takes_memory_in_proportion_to_the_couplings(n):
    problem = generate.torus(n)
    tracemalloc.start()
    try:
        job = plan(problem, preset="momentum")
        layout.arrange(compile_job(job, twin_build(problem)))
        _now, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 400 * len(problem.weights)


def test_presolve_finds_the_one_part_of_a_star_in_a_few_passes():
    assert not parts_of(star(np.ones(MAX_TWIN_SPINS - 1))).any()


@pytest.mark.parametrize("unit", [1, 0.1])
def test_presolve_scales_many_parts_alike_without_rounding(unit):
    firsts = 3 * np.arange(5000)
    sizes = unit * np.random.default_rng(1).integers(1, 1000, len(firsts))
    rows, weights = np.append(firsts, firsts + 1), np.append(2 * sizes, -3 * sizes)
    eased = presolved(Problem.from_couplings(3 * len(firsts), rows, rows + 1, weights))
    scaled = scale(eased, twin_build(eased))
    assert (scaled.weights.reshape(-1, 2) == [2, -3]).all() and not scaled.rounding


@pytest.mark.parametrize(
    ("make", "rules"),
    [
        (lambda: generate.torus(MAX_TWIN_SPINS), None),
        (lambda: generate.random_qubo(N, 1, density=6 / N), None),
        (lambda: GENERATORS["packing"](N, 1, density=6 / N), ["cooling", "penalty"]),
        (lambda: generate.signed_graph(N, 1, density=30 / N), ["cooling", "momentum"]),
    ],
)
def test_auto_gives_each_rule_a_few_long_trials(make, rules):
    problem = make()
    chosen = plan(problem).settings
    assert (chosen.rules and [rule.name for rule in chosen.rules]) == rules
    assert chosen.trials == (64 if rules else 32) and chosen.round_trips >= 1000
    assert chosen.trials * chosen.round_trips * problem.n < 5e9


def test_a_graph_with_hubs_does_not_swing_as_a_whole():
    """Each new node joins both ends of an older edge, so the oldest have hundreds of neighbours."""
    edges = [(0, 1)]
    for node, share in enumerate(np.random.default_rng(1).random(4000), 2):
        edges += [(end, node) for end in edges[int(share * len(edges))]]
    problem = Problem.from_edges(4002, *np.transpose(edges), np.ones(len(edges)))
    result = mfbcim.solve(problem, trials=16, round_trips=300, seed=1)
    assert result.trial_values.min() > 0.66 * len(edges)


def test_the_annealer_takes_a_large_problem_and_is_the_same_on_listed_rows(monkeypatch):
    assert anneal_once(generate.torus(MAX_TWIN_SPINS), sweeps=20) < -1.25 * MAX_TWIN_SPINS
    small = generate.random_qubo(200, 1, density=0.03)
    listed = anneal_once(small, sweeps=5)
    monkeypatch.setattr("mfbcim.studies.annealer._DENSE_SHARE", 0)
    assert anneal_once(small, sweeps=5) == listed


def test_a_run_is_reported_stored_and_read_back(tmp_path, capsys):
    graph, run = str(tmp_path / "torus.txt"), str(tmp_path / "run.npz")
    assert main(["generate", "torus", str(N), "--out", graph]) == 0
    assert main(["info", graph]) == 0
    assert "holds it, as ternary-sparse" in capsys.readouterr().out
    options = ["--trials", "2", "--round-trips", "100", "--seed", "1"]
    assert main(["solve", graph, *options, "--json", "--out", run]) == 0
    report, stored = json.loads(capsys.readouterr().out), mfbcim.load_result(run)
    assert report["best_value"] == generate.torus(N).value(report["best_spins"]) > 0.6 * N
    assert stored.best_spins.tolist() == report["best_spins"]
    assert (mfbcim.open().run(stored.job).trial_spins == stored.trial_spins).all()


@pytest.mark.parametrize(
    "options", [{"device": "sim"}, {"device": "reference"}, {"build": "ternary-8192"}]
)
def test_what_holds_less_refuses_and_names_the_twin(options):
    with pytest.raises(InputError, match=r"has 9000 spins.* 8192.*the twin.* up to 100,000"):
        mfbcim.solve(GLASS, **options)


@pytest.mark.parametrize("name", ["ternary-sparse", "ternary-16384"])
def test_no_build_of_that_size_can_be_named(name):
    with pytest.raises(InputError, match=name):
        Build.named(name)


@pytest.mark.parametrize(
    "make",
    [
        lambda: generate.sherrington_kirkpatrick(MAX_SPINS + 1),
        lambda: generate.signed_graph(MAX_TWIN_SPINS),
        lambda: as_problem(np.broadcast_to(np.int8(1), (N, N))),
        lambda: Problem.from_qubo(np.broadcast_to(np.int8(1), (N, N))),
    ],
)
def test_a_dense_problem_is_refused_before_it_is_made(make):
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="couplings are too dense"):
            make()
        _now, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 1e6


def test_sparse_matrices_and_their_files_give_the_same_problem(tmp_path):
    J = both_triangles(GLASS, GLASS.weights)
    sparse.save_npz(tmp_path / "J.npz", J)
    io.mmwrite(tmp_path / "J.mtx", J)
    io.savemat(tmp_path / "J.mat", {"J": J})
    assert all(mfbcim.load(path, "ising") == GLASS for path in tmp_path.iterdir())
    assert as_problem(J) == Problem.from_matrix(J) == GLASS
    assert as_problem(J.astype(np.int8).toarray()) == GLASS


@pytest.mark.parametrize(
    ("place", "cause"),
    [((7, 7), r"J\[7, 7\] is 5; the diagonal"), ((8, 7), r"J\[7, 8\] is 0.0 but J\[8, 7\] is 5.0")],
)
def test_a_faulty_sparse_matrix_is_refused_without_being_filled_in(place, cause):
    J = sparse.coo_array(([5], np.transpose([place]).tolist()), (MAX_TWIN_SPINS, MAX_TWIN_SPINS))
    with pytest.raises(InputError, match=cause):
        Problem.from_matrix(J)


@pytest.mark.parametrize(
    ("kind", "name"),
    [
        *(("sk", "p.txt"), ("levels21", "p.csv"), ("weighted", "p.txt.gz")),
        *(("qubo", "p.txt"), ("packing", "p.tsv"), ("colouring", "p.txt")),
    ],
)
def test_generated_problems_are_written_as_lists_that_read_back_equal(kind, name, tmp_path):
    command = ["generate", kind, str(N), "--density", "1e-4", "--out"]
    assert main([*command, str(tmp_path / name)]) == 0
    assert mfbcim.load(tmp_path / name) == GENERATORS[kind](N, 0, density=1e-4)
    assert main([*command, str(tmp_path / "p.npz")]) == 2


def test_few_pairs_are_drawn_evenly():
    rows, cols = generate.random_pairs(N, 0.005, np.random.default_rng(0))
    assert (rows < cols).all() and cols.max() == N - 1
    degrees = np.bincount(np.append(rows, cols))
    for part in np.split(degrees, 3):
        assert (part.mean(), part.var()) == pytest.approx((45, 45), rel=0.08)


def test_unused_numbers_do_not_take_a_list_beyond_the_twin(tmp_path):
    path = tmp_path / "ids.txt"
    path.write_text("".join(f"{i} {i + 1} 1\n" for i in range(1, 105_000, 3)))
    assert mfbcim.load(path).n == 70_000
