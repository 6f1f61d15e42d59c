"""A lean machine's numbers, against the twin and the reference."""

from dataclasses import replace
from typing import Any

import numpy as np

from mfbcim.chip import formats as f
from mfbcim.chip import lean
from mfbcim.devices.driver import Driver
from mfbcim.devices.selftest import emulation, tables
from mfbcim.problems.problem import Problem
from mfbcim.results.records import RunLog
from mfbcim.results.result import Result

from ..cases import assert_same, random_problem, sizes, watched_job
from .harness import BUILD, TRIPS, emulate, on_pins, random_samples, short_job, test, twin_replies

_MANY = BUILD.overlapped_trials + 3


@test
def emulation_matches_the_twin_at_every_size(dut: Any, driver: Driver) -> None:
    for n in sizes(BUILD):
        problem = random_problem(BUILD, n, fields=n % 2 == 1)
        emulate(driver, short_job(problem, trials=_MANY, round_trips=6, detector_noise=n % 3))


@test
def every_energy_is_exact_with_weights_and_fields_at_their_limits(dut: Any, driver: Driver) -> None:
    n, most = BUILD.spins, 2 ** (lean.FIELD_BITS - 1) - 1
    fields = np.random.default_rng(0).choice([-most, most], n)
    for sign in (1, -1):
        problem = Problem.from_matrix(sign * (1 - np.eye(n)), fields)
        settings = {"arithmetic": "lean", "trials": 2, "round_trips": TRIPS, "field_gain": 0.01}
        result = Result.gathered(emulate(driver, watched_job(problem, "auto", settings)), "", "")
        assert result.trace["energy"].min() == result.trial_values[0]


@test
def a_trial_stops_at_its_target(dut: Any, driver: Driver) -> None:
    job = short_job(random_problem(BUILD, BUILD.spins), trials=_MANY)
    values = Result.gathered(emulate(driver, job), "", "").trial_values
    assert emulate(driver, replace(job, target=float(values.max()))).round_trips < _MANY * TRIPS


@test
def the_feedback_follows_the_reference(dut: Any, driver: Driver) -> None:
    for n in (BUILD.spins, BUILD.spins // 2 + 1):
        job = short_job(random_problem(BUILD, n, fields=n % 2 == 1), rho_a=1e-5, delta=3)
        assert on_pins(dut, driver, job, random_samples(n), gaps=0.3 * (n % 2)) > 0.5


@test
def full_scale_samples_saturate_and_never_wrap(dut: Any, driver: Driver) -> None:
    n = BUILD.spins - 1
    samples = np.random.default_rng(1).choice([f.SAMPLE.low, f.SAMPLE.high], (TRIPS, n))
    samples[:2] = [[f.SAMPLE.low], [f.SAMPLE.high]]
    job = short_job(random_problem(BUILD, n, extreme=True), e_start=64, e_max=64)
    with driver.stream(job, log := RunLog(job)) as exchange:
        replies = exchange.words(samples)
    expected, twins = twin_replies(job, samples)
    np.testing.assert_array_equal(replies, expected)
    assert_same(log, twins)
    assert log.saturations["feedback"] > 0


@test
def a_pulse_that_is_driven_out_of_its_range_is_counted(dut: Any, driver: Driver) -> None:
    problem = random_problem(BUILD, BUILD.spins - 1, extreme=True)
    job = short_job(problem, e_start=64, e_max=64, amplitude_limit=None)
    assert emulate(driver, job).saturations["optics"] > 0


@test
def its_registers_say_what_it_lacks(dut: Any, driver: Driver) -> None:
    driver.registers.write({name: int(not value) for name, value in lean.FIXED.items()})
    assert driver.registers.read(*lean.FIXED) == lean.FIXED
    assert (driver.facts["build_lean"], driver.facts["build_coupling_bits"]) == (1, 3)


@test
def the_self_test_knows_its_tables(dut: Any, driver: Driver) -> None:
    for check in (tables.weights, tables.fields, emulation.states):
        check(driver)


@test
def the_pipeline_stays_full_across_the_ends_of_trials(dut: Any, driver: Driver) -> None:
    def clocks(trials: int, trips: int) -> int:
        job = short_job(random_problem(BUILD, BUILD.spins), trials=trials, round_trips=trips)
        return emulate(driver, replace(job, tracing=None)).clocks or 0

    turn = BUILD.overlapped_trials
    assert clocks(2 * turn, 4) == clocks(turn, 8)
