"""The Python interface, on the twin."""

import itertools

import numpy as np
import pytest

import mfbcim
from mfbcim import InputError, Problem, Sampling, Settings, Tracing
from mfbcim.devices.twin import device as twin
from mfbcim.problems.generate import KINDS, levels21, sherrington_kirkpatrick

SK = sherrington_kirkpatrick(40, 3)
SHORT = {"preset": "cfc", "round_trips": 60, "seed": 4}


def all_states(n):
    return np.array(list(itertools.product((1, -1), repeat=n)))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("opposite", [False, True])
def test_the_optimum_equals_brute_force(kind, opposite):
    problem = KINDS[kind](9, 1)
    problem = problem.opposite() if opposite else problem
    values = problem.value(all_states(problem.n))
    result = mfbcim.solve(problem, seed=1)
    assert result.best_value == pytest.approx(values.max() if problem.maximise else values.min())
    assert problem.value(result.best_spins) == result.best_value


@pytest.mark.parametrize("preset", ["paper", "open-loop", "cac", "cfc", "sampling", "beta-ramp"])
def test_one_spin_follows_its_field(preset):
    result = mfbcim.solve(Problem.from_matrix([[0]], [-2.5]), preset=preset, trials=2, seed=0)
    assert (result.best_value, result.best_spins.tolist()) == (-2.5, [-1])


@pytest.mark.parametrize("device", ["twin", "reference"])
def test_a_trial_depends_only_on_seed_and_index(device, monkeypatch):
    whole = mfbcim.solve(SK, device, trials=40, **SHORT)
    monkeypatch.setattr(twin, "cores", lambda: 1)
    part = mfbcim.solve(SK, device, trials=7, first_trial=29, **SHORT)
    np.testing.assert_array_equal(part.trial_spins, whole.trial_spins[29:36])
    np.testing.assert_array_equal(part.trial_round_trips, whole.trial_round_trips[29:36])
    other = mfbcim.solve(SK, device, trials=40, **{**SHORT, "seed": 5})
    assert (other.trial_round_trips != whole.trial_round_trips).any()


def test_ten_times_a_problem_runs_alike():
    problem = levels21(20, 0)
    runs = [
        mfbcim.solve(factor * problem.matrix(), preset="paper", trials=4, round_trips=500, seed=1)
        for factor in (1, 10)
    ]
    np.testing.assert_array_equal(runs[0].trial_round_trips, runs[1].trial_round_trips)


@pytest.mark.parametrize("device", ["twin", "reference"])
def test_a_target_ends_a_trial_when_it_is_reached(device):
    full = mfbcim.solve(SK, device, trials=20, **SHORT)
    early = mfbcim.solve(SK, device, trials=20, target=full.best_value, **SHORT)
    hit = full.reached(full.best_value)
    np.testing.assert_array_equal(early.trial_round_trips, full.trial_round_trips)
    assert early.total_round_trips == np.where(hit, full.trial_round_trips, 60).sum() < 20 * 60


@pytest.mark.parametrize("device", ["twin", "reference"])
def test_trace_histogram_and_states_agree(device):
    watch = {"tracing": Tracing(1, tuple(range(40))), "sampling": Sampling(-300, 100, 8)}
    result = mfbcim.solve(SK, device, trials=1, **watch, **SHORT)
    energy, samples = result.trace["energy"], result.samples
    np.testing.assert_array_equal(energy, SK.energy(np.where(result.trace["amplitude"] < 0, -1, 1)))
    assert result.trial_round_trips[0] == energy.argmin() + 1
    places = np.searchsorted(samples["edges"], energy, side="right")
    np.testing.assert_array_equal(samples["histogram"], np.bincount(places, minlength=1024))
    assert samples["visits"].sum() == (energy <= energy.min() + 8).sum()


def test_values_are_the_originals_even_when_weights_are_rounded():
    J = np.triu(np.random.default_rng(0).normal(size=(12, 12)), 1)
    with pytest.warns(mfbcim.MfbcimWarning, match="rounding error"):
        result = mfbcim.solve(J + J.T, build="ternary-32", trials=4, **SHORT)
    spins = result.best_spins
    assert result.best_value == pytest.approx(-spins @ J @ spins)


def test_saturation_is_counted():
    result = mfbcim.solve(SK, preset="paper", settings={"full_scale": 1.5}, trials=1, seed=0)
    assert result.saturations["sample"] > 0
    assert result.saturations["optics"] > 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"settings": {"bta": 1}}, "no setting named 'bta'; did you mean beta"),
        ({"settings": {"g2": -1}}, "g2 must be above 0"),
        ({"settings": {"dt": float("nan")}}, "dt must be a finite number"),
        ({"settings": {"dt": 0.9, "j": 3}}, "too long"),
        ({"settings": {"pi": 50}}, r"the pump \(pi and rho_p\) is beyond"),
        ({"settings": {"gain": 1e4}}, "Lower dt or gain"),
        ({"settings": {"g2": 1e-12}}, "too small for the fixed-point"),
        ({"settings": {"smoothing": 3}}, "one of 1, 2, 4, 8, 16"),
        ({"trials": 0}, "trials must be at least 1"),
        ({"seed": -1}, "seed must be at least 0"),
        ({"preset": "best"}, "no preset named"),
        ({"mode": "bench"}, "needs a calibration"),
        ({"device": "twinn"}, "no device named"),
        ({"tracing": Tracing(1, (40,))}, "pulse 40 cannot be traced"),
    ],
)
def test_impossible_requests(options, message):
    with pytest.raises(InputError, match=message):
        mfbcim.solve(SK, **{"preset": "paper", **options})


def test_a_problem_beyond_every_device():
    with pytest.raises(InputError, match="100,001 spins; the twin takes the most"):
        mfbcim.solve(Problem.from_edges(100_001, [0], [1], [1]))


def test_a_stream_takes_single_round_trips_or_blocks():
    samples = np.random.default_rng(0).normal(size=(25, 40))
    with mfbcim.open() as machine:
        with machine.stream(SK, settings=Settings(round_trips=10)) as stream:
            block = stream.exchange(samples)
        assert stream.result.trial_indices.tolist() == [0, 1]
        with pytest.raises(InputError, match="closed"):
            stream.exchange(samples)
        with machine.stream(SK, round_trips=10) as stream:
            singles = [stream.exchange(row).feedback for row in samples]
            with pytest.raises(InputError, match="40 samples"):
                stream.exchange(np.zeros(39))
    np.testing.assert_array_equal(singles, block.feedback)
