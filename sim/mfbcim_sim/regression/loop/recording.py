"""Recorded and scheduled trials, against the twin's."""

from dataclasses import replace
from typing import Any

from cocotb.task import resume

from mfbcim.chip.registers.core import Mode
from mfbcim.devices.driver import Driver
from mfbcim.results.records import RunLog

from ..bus import let_pass
from ..cases import random_problem
from .harness import BUILD, converse, emulate, random_samples, short_job, test, twin_log


def _job(spins: int, record: int, **settings: Any) -> Any:
    return replace(short_job(random_problem(BUILD, spins), **settings), record=record, tracing=None)


@test
def recorded_trials_run_alone_and_the_rest_overlap(dut: Any, driver: Driver) -> None:
    log = emulate(driver, _job(BUILD.spins, record=2, trials=4, round_trips=3))
    assert [len(trial.samples) for trial in log.recorded.values()] == [3, 3]


@test
def a_recorded_trial_ends_at_its_target(dut: Any, driver: Driver) -> None:
    job = _job(3, record=2, trials=2, round_trips=7)
    problem, ended = job.problem, twin_log(job).recorded[0].samples
    target = problem.value(2 * (ended[2] >= 0) - 1)
    log = emulate(driver, replace(job, target=target))
    assert len(log.recorded[0].samples) <= 3


@test
def a_bench_trial_waits_until_the_host_has_the_last_ones_samples(dut: Any, driver: Driver) -> None:
    job, samples, offset = _job(3, record=2, trials=3, round_trips=3), random_samples(3, 6), 77
    if "adc_offset" in BUILD.arithmetic.constants:
        offset = 0
    reader = driver.load(job, log := RunLog(job), Mode.BENCH, {"adc_offset": offset})
    with driver.running(reader):
        resume(converse)(dut, samples[:3], 0)
        let_pass(200)
        assert not dut.loop__ready.value
        while not log.recorded:
            reader.poll()
        reader.poll()
        resume(converse)(dut, samples[3:], 0.5)
        let_pass(200)
        assert dut.loop__ready.value, "a trial that is not recorded need not wait"
    recorded = [row for trial in log.recorded.values() for row in trial.samples.tolist()]
    assert recorded == (samples - offset).tolist()
