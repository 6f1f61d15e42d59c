"""The clock switch, and what watches the laser's clock and its sync."""

from typing import Any

import cocotb
import numpy as np
from cocotb.simtime import get_sim_time
from cocotb.triggers import ClockCycles, FallingEdge, Timer

from mfbcim.chip.registers.bench import FRAME_BITS, RATE_GATE, RATE_MARGIN, RATE_PRESCALE

from ..board import CONTROL_PS, FASTEST_PS, LASERS_PS, SETTLING, Board
from ..ports import reset

test = cocotb.test(timeout_time=3, timeout_unit="ms")


class _Watched(Board):
    """Keeps the time of each edge of the core's clock."""

    async def power_up(self, laser_ps: int) -> None:
        await super().power_up(laser_ps)
        self.edges: list[float] = []
        cocotb.start_soon(self._watch())

    async def _watch(self) -> None:
        while True:
            await self.clock.value_change
            self.edges.append(get_sim_time("ps"))

    async def period(self, after: int) -> int:
        """The core's, which must by then be steady, and agree with what the host is told."""
        await self.idle(after)
        (half,) = set(np.diff(self.edges[-6:]).round())
        await self.expect(on_laser=2 * half != CONTROL_PS)
        assert self.dut.pins__dac_clock.value != self.clock.value
        return int(2 * half)

    @property
    def shortest(self) -> int:
        return 2 * round(np.diff(self.edges).min())


@test
@cocotb.parametrize(laser_ps=LASERS_PS, level=(0, 1))
async def clocking_never_glitches_and_outlives_the_laser(
    dut: Any, laser_ps: int, level: int
) -> None:
    await (board := _Watched(dut)).power_up(laser_ps)
    leaving = 20 + 10 * RATE_PRESCALE * laser_ps // CONTROL_PS
    assert await board.period(9) == CONTROL_PS
    for wait in (1, 2, 3, 5, 9):
        await board.write(select_laser=1)
        await board.idle(wait)
        await board.write(select_laser=0)
        await board.idle(leaving if wait % 3 else wait)
    for leave in ("select_laser", "flush"):
        await board.write(select_laser=1)
        assert await board.period(2 * leaving) == laser_ps
        await board.write(**{leave: int(leave == "flush")})
        began = len(board.edges)
        assert await board.period(leaving) == CONTROL_PS
        halves = np.diff(board.edges[began:]).round()
        assert (~np.isin(2 * halves, (laser_ps, CONTROL_PS))).sum() == 1, "it pauses just once"
        kept = (halves == laser_ps // 2).sum() // 2
        assert 2 * RATE_PRESCALE <= kept <= 8 * RATE_PRESCALE, "the time in which the core disarms"
    await board.select_laser()
    await board.stop_laser(level)
    assert await board.period(60) == CONTROL_PS
    await board.write(select_laser=1)
    assert await board.period(20) == CONTROL_PS
    await board.expect(laser_present=0, laser_too_fast=0)
    board.start_laser(laser_ps)
    assert await board.period(SETTLING) == CONTROL_PS
    await board.expect(laser_present=1, laser_too_fast=0)
    assert board.shortest == min(CONTROL_PS, laser_ps)


@test
async def clocking_leaves_the_laser_in_four_ticks_and_lets_go_of_it_in_four_more(dut: Any) -> None:
    await (board := _Watched(dut)).power_up(laser_ps := 7 * CONTROL_PS)
    await board.write(select_laser=1)
    await board.idle(99)
    await board.write(select_laser=0)
    began, tick = len(board.edges), RATE_PRESCALE * laser_ps
    await board.idle(10 * tick // CONTROL_PS)
    halves = np.diff(board.edges[began:]).round()
    assert 3 < halves[halves == laser_ps // 2].sum() / tick < 4.5 and 3.5 < halves.max() / tick < 4


@test
async def clocking_finds_no_laser_where_there_never_was_one(dut: Any) -> None:
    await (board := Board(dut)).power_up(CONTROL_PS)
    await board.stop_laser(0)
    await board.idle(9)
    await reset(dut)
    await board.expect(laser_present=0)


# At 1200, the laser's every fourth clock comes as if it ran at a third of the control clock's rate.
@test
@cocotb.parametrize(laser_ps=(FASTEST_PS - 100, 2800, 1200))
async def clocking_never_takes_a_laser_that_is_too_fast(dut: Any, laser_ps: int) -> None:
    await (board := _Watched(dut)).power_up(laser_ps)
    await board.write(select_laser=1)
    assert await board.period(20) == CONTROL_PS
    await board.expect(laser_present=1, laser_too_fast=1)
    assert board.shortest == CONTROL_PS


@test
async def clocking_holds_the_limit_to_its_margin(dut: Any) -> None:
    await (board := Board(dut)).power_up(CONTROL_PS)
    await board.select_laser()
    for margins, kept in ((0.8, 1), (1.6, 0)):
        await FallingEdge(dut.pins__laser_clock)
        board.start_laser(2 * round(FASTEST_PS / 2 / (1 + margins * RATE_MARGIN)))
        await board.idle(9000)
        await board.expect(on_laser=kept, laser_too_fast=not kept)


@test
async def clocking_waits_exactly_its_timeout_for_a_slow_laser(dut: Any) -> None:
    await (board := Board(dut)).power_up(6 * CONTROL_PS)
    await board.select_laser()
    for timeout, kept in ((6 * RATE_PRESCALE - 1, 1), (6 * RATE_PRESCALE - 2, 0)):
        await board.write(laser_timeout=timeout)
        await board.idle(100)
        await board.expect(on_laser=kept)


@test
async def clocking_measures_the_laser_and_the_frame_its_sync(dut: Any) -> None:
    async def pulse() -> None:
        await FallingEdge(board.clock)
        dut.pins__sync_in.value = 1
        await ClockCycles(board.clock, 2, FallingEdge)
        dut.pins__sync_in.value = 0

    await (board := Board(dut)).power_up(laser_ps := CONTROL_PS * 5 // 8)
    await board.select_laser()
    await board.expect(sync_period=0, laser_rate=0)
    await pulse()
    await board.expect(sync_period=0)
    await pulse()
    await Timer(((1 << FRAME_BITS) - 99) * laser_ps, "ps")
    assert await board.read("sync_period")
    await Timer(99 * laser_ps, "ps")
    await board.expect(sync_period=0)
    exact = RATE_GATE * CONTROL_PS / laser_ps / RATE_PRESCALE
    assert abs(await board.read("laser_rate") - exact) < 1
