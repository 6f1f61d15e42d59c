"""The twin's steps in 16-bit lanes give the integers of those in 32."""

import numpy as np
import pytest

import mfbcim
from mfbcim.chip import formats as f
from mfbcim.chip.builds import Build
from mfbcim.devices.twin import arithmetic, device, narrow, state
from mfbcim.jobs.job import Sampling, Tracing
from mfbcim.jobs.program import compile_job
from mfbcim.jobs.scaling import smallest_build
from mfbcim.machine import plan
from mfbcim.problems import generate
from mfbcim.problems.problem import Problem
from mfbcim.results.records import RunLog

GLASS = generate.sherrington_kirkpatrick(37, 1)


def uniform(n, weight):
    return Problem.from_matrix(weight * (1 - np.eye(n)))


def lean_job(problem, settings, **options):
    given = {"arithmetic": "lean", "trials": 21, "round_trips": 30, **settings}
    return plan(problem, preset="momentum", settings=given, seed=7, **options)


def is_narrow(job):
    return narrow.suits(compile_job(job, smallest_build(job.problem, "lean")))


NARROW = {
    "every pair coupled": (generate.sherrington_kirkpatrick(100, 1), {}),
    "sparse": (generate.signed_graph(203, 1, 0.05), {}),
    "one sign": (generate.unsigned_graph(50, 1), {}),
    "the longest rows of +1": (uniform(narrow.MAX_NEIGHBOURS + 1, 1), {"gain": 10}),
    "the longest rows of -1": (uniform(narrow.MAX_NEIGHBOURS + 1, -1), {"gain": 10}),
    "two spins": (uniform(2, -1), {}),
    "saturating": (GLASS, {"gain": 9, "e_max": 2.5, "momentum": 3.9, "self_feedback": -3.9}),
    "fast error fields": (GLASS, {"beta": 2e4, "alpha": 5e-5, "tau": 5}),
    "scheduled": (GLASS, {"gain": [(0, 0.2), (0.3, 2), (1, 1)]}),
}


@pytest.mark.parametrize(("problem", "settings"), NARROW.values(), ids=NARROW)
def test_both_kernels_give_the_same_lean_run(problem, settings, monkeypatch):
    job = lean_job(
        problem, settings, tracing=Tracing(1, (0, 1)), sampling=Sampling(-900, 900, 4), record=18
    )
    assert is_narrow(job)
    with mfbcim.open() as machine:
        fast = machine.run(job)
        monkeypatch.setattr(narrow, "suits", lambda program: False)
        plain = machine.run(job)
    for name in (
        "trial_spins",
        "trial_round_trips",
        "saturations",
        "trace",
        "samples",
        "recording",
    ):
        np.testing.assert_equal(getattr(fast, name), getattr(plain, name), err_msg=name)


def test_a_lean_trial_that_starts_beside_running_ones_is_the_same_in_both(monkeypatch):
    job = lean_job(GLASS, {"trials": 90}, target=mfbcim.solve(GLASS, seed=1).best_value + 8)
    with mfbcim.open() as machine:
        fast = machine.run(job)
        monkeypatch.setattr(narrow, "suits", lambda program: False)
        plain = machine.run(job)
    assert len(set(fast.trial_round_trips)) > 5
    assert (fast.trial_spins == plain.trial_spins).all()
    assert (fast.trial_round_trips == plain.trial_round_trips).all()


@pytest.mark.parametrize(
    ("problem", "settings"),
    [
        (uniform(narrow.MAX_NEIGHBOURS + 2, 1), {}),
        (Problem.from_matrix(GLASS.matrix(), np.ones(GLASS.n)), {}),
        (GLASS, {"coupling_limit": 0.0044, "alpha": 5e-5}),
        (GLASS, {"rho_a": 1e-5}),
        (GLASS, {"gamma": 1}),
        (GLASS, {"beta": 4e4}),
    ],
)
def test_a_job_whose_words_may_not_fit_16_bits_runs_in_32(problem, settings):
    assert not is_narrow(lean_job(problem, settings))


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"dt": 0.1, "full_scale": 1.5, "alpha": 1.0, "rho_a": 0, "beta": 0.5, "pi": 7, "rho_p": 0},
        {"dt": 0.05, "full_scale": 2.5, "alpha": 0.001, "rho_a": 0, "pi": -7, "rho_p": 0},
        {"alpha": 0, "rho_a": 0, "e_max": 3, "amplitude_limit": 2, "gain": 30},
        {"dt": 0.2},
    ],
)
def test_a_round_trip_from_any_state_follows_the_blocks_own_model(settings):
    job = plan(GLASS, preset="paper", settings=settings, trials=16, seed=1)
    program, log = compile_job(job, Build.named("int8-64")), RunLog(job)
    share = device._Share(program, device._kernel_for(program, emulated=True), log, job, range(16))
    share.step(1)
    r, batch, n = state.Words(*state.register_words(program).tolist()), share.batch, GLASS.n
    random, limit = np.random.default_rng(1), r.amplitude_limit << f.AMPLITUDE_EXTRA

    def scramble(array, low, high):
        """Give a fifth of the words each end of the range."""
        margin = (high - low) // 3
        words = random.integers(low - margin, high + margin, array[:n].shape).clip(low, high)
        array[:n] = words
        return words

    amplitude = scramble(batch.amplitude, -limit, limit)
    variance = scramble(batch.variance, -f.VARIANCE.one // 2, f.VARIANCE.high)
    error = scramble(batch.error, r.error_min, r.error_max)
    scalars, before = batch.scalars.astype(np.int64), dict(log.saturations)
    share.step(1)

    level = batch.average[:n].astype(np.int64) >> f.SMOOTHED_EXTRA
    gain, beta = (arithmetic.ramp_word(scalars[row]) for row in (state.GAIN_RAMP, state.BETA_RAMP))
    coupled = arithmetic.rounded(program.scaled.matrix(n) @ level, r.sum_shift)
    kick, _, feedback_overflow = arithmetic.feedback(r, coupled, error, gain)
    error, error_overflow = arithmetic.error_step(r, error, level, scalars[state.TARGET], beta)
    pumped, vacuum = arithmetic.pump_rate(r, scalars[state.PUMP]), batch.vacuum[:n].astype(np.int64)
    amplitude, variance, overflow = arithmetic.evolve(r, amplitude, variance, pumped, kick, vacuum)
    assert (batch.coupled[:n] == kick).all() and (batch.error[:n] == error).all()
    assert (batch.amplitude[:n] == amplitude).all() and (batch.variance[:n] == variance).all()
    overflows = {"feedback": feedback_overflow, "error": error_overflow, "optics": overflow}
    for kind, words in overflows.items():
        assert log.saturations[kind] - before[kind] == np.count_nonzero(words), kind
