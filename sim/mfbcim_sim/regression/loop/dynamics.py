"""The machine's numbers in each mode, against the twin and the reference."""

from dataclasses import replace
from typing import Any

import numpy as np
from cocotb.task import resume

from mfbcim.chip import formats as f
from mfbcim.chip.registers import WINDOWS
from mfbcim.chip.registers.core import Mode
from mfbcim.devices.driver import Driver
from mfbcim.results.records import RunLog
from mfbcim.results.result import Result

from ..bus import let_pass
from ..cases import IMPAIRMENTS, RAMPS, assert_same, random_problem, sizes
from ..ports import reset
from .harness import (
    BUILD,
    TRIPS,
    converse,
    emulate,
    on_pins,
    random_samples,
    short_job,
    test,
    twin_log,
    twin_replies,
)


@test
def emulation_matches_the_twin_at_every_size(dut: Any, driver: Driver) -> None:
    for n in sizes(BUILD):
        emulate(driver, short_job(random_problem(BUILD, n), trials=5, g2=1e-2))


@test
def rules_fields_ramps_and_injected_noise_match_the_twin(dut: Any, driver: Driver) -> None:
    problem = random_problem(BUILD, BUILD.spins - 1, fields=True)
    for preset in ("cfc", "cac"):
        emulate(driver, short_job(problem, preset, 3, **RAMPS, **IMPAIRMENTS, rho_p=0.3, g2=1e-2))


@test
def a_trial_stops_at_its_target(dut: Any, driver: Driver) -> None:
    job = short_job(random_problem(BUILD, BUILD.spins), trials=9, g2=1e-2)
    values = Result.gathered(emulate(driver, job), "", "").trial_values
    early = emulate(driver, replace(job, target=float(np.median(values))))
    assert early.round_trips < 9 * TRIPS


@test
def a_pulse_every_clock_and_a_fixed_latency_at_every_size(dut: Any, driver: Driver) -> None:
    for n in sizes(BUILD):
        job = short_job(random_problem(BUILD, n, fields=n > 2), beta=2, delta=3, **RAMPS)
        assert on_pins(dut, driver, job, random_samples(n)) > 0.9


@test
def gaps_between_samples_change_nothing(dut: Any, driver: Driver) -> None:
    job = short_job(random_problem(BUILD, BUILD.spins - 1), "cfc", gain=0.3)
    assert on_pins(dut, driver, job, random_samples(BUILD.spins - 1), gaps=0.5) > 0.5


@test
def extreme_weights_and_full_scale_samples_saturate_and_never_wrap(
    dut: Any, driver: Driver
) -> None:
    n = BUILD.spins
    samples = np.random.default_rng(1).choice([f.SAMPLE.low, f.SAMPLE.high], (TRIPS, n))
    samples[:2] = [[f.SAMPLE.low], [f.SAMPLE.high]]
    job = short_job(random_problem(BUILD, n, extreme=True), e_start=64, beta=0.001, gain=4)
    on_pins(dut, driver, job, samples)
    assert driver.registers["saturated_feedback"] > 0


@test
def streamed_samples_match_the_twin(dut: Any, driver: Driver) -> None:
    for n in (BUILD.spins - 1, 1):
        job = short_job(random_problem(BUILD, n, fields=True), trials=3, smoothing=2)
        samples, log = random_samples(n, 2 * TRIPS), RunLog(job)
        with driver.stream(job, log) as exchange:
            replies = np.vstack([exchange.words(samples[:1]), exchange.words(samples[1:])])
        expected, twins = twin_replies(job, samples)
        np.testing.assert_array_equal(replies, expected)
        assert_same(log, twins)


@test
def reset_or_a_new_host_in_mid_run_leaves_nothing_behind(dut: Any, driver: Driver) -> None:
    long = short_job(random_problem(BUILD, BUILD.spins), trials=50, round_trips=1000)
    long = replace(long, tracing=None)
    for pulse_reset in (True, False):
        driver.load(long, RunLog(long), Mode.EMULATE)
        driver.registers["start"] = 1
        let_pass(1500)
        assert driver.registers["running"]
        if pulse_reset:
            resume(reset)(dut, 1)
            assert not any(driver.registers.read("running", "results_level").values())
        emulate(driver, short_job(random_problem(BUILD, BUILD.spins // 2 + 1), trials=3, g2=1e-2))


@test
def each_kind_of_saturation_is_counted_as_the_twin_counts_it(dut: Any, driver: Driver) -> None:
    """N is odd, so a wide build has a lane with no pulse, whose saturations must not count."""
    problem = random_problem(BUILD, BUILD.spins - 1, fields=True, extreme=True)
    optics = {"g2": 1e-2, "dt": 0.2, "full_scale": 1.5, "amplitude_limit": 2, "adc_offset": 0.1}
    law = {"pi": 3, "alpha": 0.3, "rho_a": 0.1, "beta": 0.01, "e_start": 30, "e_max": 40}
    log = emulate(driver, short_job(problem, "cfc", 2, **optics, **law))
    assert min(log.saturations.values()) > 0, log.saturations
    railed = short_job(problem, "cfc", 1, **optics | {"adc_offset": 0.99})
    assert emulate(driver, railed).saturations["sample"] > 0


@test
def a_ramp_that_runs_into_its_rail_is_counted(dut: Any, driver: Driver) -> None:
    job = short_job(random_problem(BUILD, 2))
    ramp = {"beta_start": f.RAMP.high - 5, "beta_step": 1}
    reader = driver.load(job, log := RunLog(job), Mode.BENCH, ramp)
    with driver.running(reader):
        resume(converse)(dut, np.zeros((TRIPS, 2), int), 0)
    assert log.saturations["error"] == TRIPS - 5


@test
def streamed_samples_beyond_full_scale_are_held_and_counted(dut: Any, driver: Driver) -> None:
    job, low, high = short_job(random_problem(BUILD, 2)), f.SAMPLE.low, f.SAMPLE.high
    samples = np.array([[low, high], [low - 1, 5], [-5, high + 1], [-(2**31), 2**31 - 1]])
    with driver.stream(job, log := RunLog(job)) as exchange:
        replies = exchange.words(samples)
    np.testing.assert_array_equal(replies, twin_replies(job, np.clip(samples, low, high))[0])
    assert log.saturations["sample"] == 4


@test
def the_adc_offset_is_removed_and_what_it_saturates_is_counted(dut: Any, driver: Driver) -> None:
    job, offset = short_job(random_problem(BUILD, 3)), 100
    wanted = np.array([[f.SAMPLE.low, 7, f.SAMPLE.low - 1], [f.SAMPLE.low - 2, -7, 0]])
    # The emulator runs in every mode. With these it saturates, which must not count.
    unused = {"injected_offset": f.SAMPLE.high, "detector_noise": 999, "loss": f.RATE.low}
    reader = driver.load(job, log := RunLog(job), Mode.BENCH, {"adc_offset": offset, **unused})
    with driver.running(reader):
        replies, _ = resume(converse)(dut, wanted + offset, 0)
    expected, _ = twin_replies(job, np.maximum(wanted, f.SAMPLE.low))
    np.testing.assert_array_equal(replies, expected[:, :-1])
    assert (log.saturations["sample"], log.saturations["optics"]) == (2, 0)


@test
def words_beyond_the_tables_change_nothing(dut: Any, driver: Driver) -> None:
    job = short_job(random_problem(BUILD, BUILD.spins, fields=True), g2=1e-2, round_trips=4)
    driver.registers["spins"] = BUILD.spins
    driver.registers.push("weights", [1])  # nor does the start of a J that was cut short
    reader = driver.load(job, log := RunLog(job), Mode.EMULATE)
    for window, used, word in (
        ("fields", BUILD.spins, 999),
        ("biases", BUILD.spins, 9999),
        ("traced", BUILD.beats, 0),
    ):
        for index in {used, 1 << (used - 1).bit_length()} - {WINDOWS[window].length}:
            driver.registers.link.write(WINDOWS[window].address + index, np.array([word]))
    driver.follow(reader)
    assert_same(log, twin_log(job))
