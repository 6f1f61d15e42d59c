"""The scan of the slow outputs, and the scheduler's trigger."""

from typing import Any

import numpy as np
from cocotb.triggers import ClockCycles, FallingEdge

from mfbcim.chip.formats import SAMPLE
from mfbcim.chip.registers.pilots import SCAN_STEP, SLOW_OUTPUTS
from mfbcim_gateware.bench.scan import TERM

from ..ports import play, power_up, record, unpack
from .harness import configure, test

_FRAME = 8
_PLACE = SCAN_STEP.one // SAMPLE.one  # a step of one last place of a level


async def _scan(dut: Any, trips: int) -> tuple[np.ndarray, list[int]]:
    """The terms of so many round trips, and whether each was announced as a scan's first."""
    marks = [1, 0, 0, 0] * trips  # as close together as they may be
    seen = await play(dut, "scan", {"mark": (0, marks)}, {"terms": 1, "restarting": 0})
    terms = [unpack(flat, TERM.width, SLOW_OUTPUTS) for flat in seen["terms"][::4]]
    return np.transpose(terms), seen["restarting"][::4]


@test
async def a_scan_goes_out_and_back_by_each_outputs_own_step(dut: Any) -> None:
    await power_up(dut)
    steps = {"slow_0_scan": 3 * _PLACE // 2, "slow_1_scan": -100 * _PLACE}
    for trips, shape in ((3, [0, 1, 2, 3, 2, 1]), (1, [0, 1])):
        dut.scan__armed.value = 0
        await configure(dut, scan_trips=trips, **steps)
        terms, restarts = await _scan(dut, 3)
        assert not terms.any() and not any(restarts)
        dut.scan__armed.value = 1
        await configure(dut, scan_trips=trips, **steps)
        terms, restarts = await _scan(dut, 2 * len(shape) + 2)
        counts = np.resize(shape, len(restarts))
        np.testing.assert_array_equal(terms[:2], [3 * counts // 2, -100 * counts])
        np.testing.assert_array_equal(restarts, counts == 0)
    await configure(dut, scan_trips=0, **steps)
    terms, restarts = await _scan(dut, 3)
    assert not terms.any() and not any(restarts)


@test
async def a_scan_saturates_at_two_full_scales(dut: Any) -> None:
    await power_up(dut)
    dut.scan__armed.value = 1
    await configure(dut, scan_trips=4, slow_0_scan=SCAN_STEP.high, slow_1_scan=SCAN_STEP.low)
    terms, _ = await _scan(dut, 9)
    most = 2 * SAMPLE.one
    assert terms[0, 2:5].tolist() == [most - 1] * 3 and terms[1, 2:5].tolist() == [-most] * 3
    assert not terms[:, -1].any(), "each scan starts from 0, whatever the last one lost"


async def _trials(dut: Any, frames: int, high: range) -> list[int]:
    """The frames in which a trial began, with the trigger's pin high in these clocks."""
    marks = range(3, frames * _FRAME, _FRAME)
    inputs = {dut.scheduler__sample_mark: marks, dut.scheduler__trigger_in: high}
    (changes,) = await record(dut, inputs, [dut.scheduler__trial_begins], frames * _FRAME)
    await ClockCycles(dut.clk, 4, FallingEdge)
    return [clock // _FRAME for clock in changes[::2]]


@test
async def each_rise_of_the_trigger_starts_one_trial_and_only_if_that_is_ready(dut: Any) -> None:
    await power_up(dut)
    await configure(dut, triggered=1, dark_trips=0)
    needs = ("armed", "active", "ready", "fresh")
    for name in needs:
        dut[f"scheduler__{name}"].value = 1
    dut.scheduler__sagged.value = dut.scheduler__probe.value = 0
    assert await _trials(dut, 3, range(0)) == [] and dut.r__awaiting_trigger.value
    assert await _trials(dut, 5, range(12, 13)) == [2], "one clock is enough"
    assert await _trials(dut, 5, range(8, 40)) == [1], "a level that stays high counts once"
    for name in needs:
        dut[f"scheduler__{name}"].value = 0
        await _trials(dut, 2, range(2, 4))
        assert not dut.r__awaiting_trigger.value
        dut[f"scheduler__{name}"].value = 1
        assert await _trials(dut, 3, range(0)) == [], f"a rise while not {name} is forgotten"

    await configure(dut, triggered=1, dark_trips=3)
    assert await _trials(dut, 2, range(1, 2)) == [1]
    assert await _trials(dut, 6, range(1, 2)) == [], "so is one in the dark rest"
    await configure(dut, triggered=0, dark_trips=0)
    assert await _trials(dut, 2, range(0)) == [0, 1] and not dut.r__awaiting_trigger.value


@test
async def a_trigger_does_not_outlast_its_run(dut: Any) -> None:
    await power_up(dut)
    await configure(dut, triggered=1, dark_trips=0)
    for name in ("armed", "active", "ready", "fresh"):
        dut[f"scheduler__{name}"].value = 1
    await play(dut, "scheduler", {"trigger_in": (3, [1]), "sample_mark": (0, [0] * 9)}, {})
    assert not dut.r__awaiting_trigger.value
    for active in (0, 1):
        dut.scheduler__active.value = active
        await FallingEdge(dut.clk)
    assert await _trials(dut, 2, range(0)) == []
