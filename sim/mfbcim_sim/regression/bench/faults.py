"""Each way in which the outputs become safe, and how soon."""

from typing import Any

import cocotb
from cocotb.simtime import get_sim_time
from cocotb.triggers import FallingEdge, RisingEdge

from mfbcim.chip.registers import REGISTERS
from mfbcim.chip.registers.bench import Fault

from ..board import CONTROL_PS, SETTLING
from .harness import DACS, KEY, LASER_PS, WIDTH, Bench, test, timing_of

LEASE = 400  # control clocks


async def _running(dut: Any, **registers: int) -> Bench:
    bench = Bench(dut)
    await bench.start(**registers)
    await bench.run(999, frames=1)
    assert dut.pins__armed.value and not dut.core__loop__abort.value
    return bench


def _time_to_safe(dut: Any) -> Any:
    """A task that gives the picoseconds from now until `armed` falls."""

    async def watch(began: float) -> float:
        await FallingEdge(dut.pins__armed)
        return get_sim_time("ps") - began

    return cocotb.start_soon(watch(get_sim_time("ps")))


async def _stays_safe(bench: Bench, faults: int) -> None:
    await bench.frames(2)
    await bench.expect(armed=0, faults=faults)
    assert len(bench.changes("armed")) == 2 and bench.dut.core__loop__abort.value
    bench.check_both()


@test
async def disarming_is_no_fault(dut: Any) -> None:
    bench = await _running(dut)
    await bench.write(arm=0)
    await bench.clocks(3)
    assert not dut.pins__armed.value
    await _stays_safe(bench, 0)


@test
@cocotb.parametrize(after=(-4, 40))
async def the_scheduler_forgets_an_answer_when_disarmed(dut: Any, after: int) -> None:
    """Disarmed before the answer is stored, or after it, and armed again before its slots come."""
    bench = Bench(dut, timing=timing_of(120 * WIDTH))
    await bench.start()
    await bench.write(arm=1)
    start = bench.frame_start(bench.now + 20)
    await bench.clocks(start - 10 - bench.now)
    bench.trips = 1
    await bench.clocks(10 + after)
    await bench.write(arm=0)
    await bench.write(arm=1)
    await bench.frames(2)
    await bench.expect(armed=1, driven_trips=0)
    assert bench.starts == [start]
    for dac in DACS:
        bench.check(dac, {})


@test
async def a_flush_disarms_and_ends_the_lease(dut: Any) -> None:
    bench = await _running(dut)
    await bench.write(flush=1)
    await bench.clocks(5)
    assert not dut.pins__armed.value
    await bench.expect(leased=0, on_laser=0)


@test
async def nothing_arms_without_the_laser_and_a_lease(dut: Any) -> None:
    bench = Bench(dut)
    await bench.start(lease=0)
    await bench.write(arm=1)
    await bench.expect(faults=Fault.HOST, leased=0)
    await bench.write(lease=1 << 31, select_laser=0)
    await bench.idle(SETTLING)
    await bench.expect(faults=Fault.HOST, leased=1)
    await bench.write(arm=1)
    await bench.expect(faults=Fault.CLOCK, armed=0)
    assert not bench.changes("armed")
    assert not dut.core__loop__abort.value, "there is no run to abort"
    await bench.expect(driven_trial=0)


@test
async def nothing_arms_while_the_core_is_leaving_the_laser(dut: Any) -> None:
    bench = await _running(dut)
    await bench.write(select_laser=0, arm=1)
    await bench.idle(SETTLING)
    await bench.expect(armed=0, faults=Fault.CLOCK)
    assert len(bench.changes("armed")) == 2


@test
async def the_outputs_arm_on_the_boards_own_clock_only_when_asked(dut: Any) -> None:
    bench = await _running(dut)
    await bench.write(own_clock=1)
    bench.trips = 0
    await bench.idle(SETTLING)
    await bench.expect(armed=0, faults=Fault.CLOCK, on_laser=0)
    await bench.stop_laser(0)
    await bench.write(select_laser=1, arm=1)
    await bench.expect(armed=1, faults=0, on_laser=0)
    await bench.write(own_clock=0)
    await bench.expect(armed=0, faults=Fault.CLOCK)
    await bench.write(own_clock=1, arm=1, flush=1)
    await bench.expect(armed=0, faults=Fault.CLOCK | Fault.HOST)


@test
@cocotb.parametrize(level=(0, 1))
async def a_stopped_laser_disarms(dut: Any, level: int) -> None:
    bench, timeout = await _running(dut), REGISTERS["laser_timeout"].default
    await bench.stop_laser(level)
    assert timeout < await _time_to_safe(dut) / CONTROL_PS <= timeout + 17
    bench.start_laser(LASER_PS)
    await _stays_safe(bench, Fault.CLOCK)


@test
async def a_laser_that_becomes_too_fast_disarms(dut: Any) -> None:
    bench = await _running(dut)
    bench.start_laser(CONTROL_PS // 4)
    # At twice its limit, it is 20 clocks ahead in 40, and the verdict takes 6 control clocks.
    assert await _time_to_safe(dut) <= (40 + 5) * CONTROL_PS // 4 + 6 * CONTROL_PS
    await _stays_safe(bench, Fault.CLOCK)


@test
async def the_watchdog_is_fed_by_its_key_alone(dut: Any) -> None:
    bench = await _running(dut)
    await bench.write(arm=0, lease=0, watchdog=LEASE)
    bench.pins.clear()
    bench.starts, bench.trips = [], 0
    await bench.frames(1)
    await bench.write(lease=KEY, arm=1, watchdog=9 * LEASE)
    for _ in range(3):
        await bench.idle(LEASE // 2)
        await bench.write(keep_alive=KEY)
    safe = _time_to_safe(dut)
    for bit in range(32):
        await bench.write(keep_alive=KEY ^ 1 << bit, scratch=KEY)
    assert LEASE - 2 <= await safe / CONTROL_PS <= LEASE + 4
    await bench.write(keep_alive=KEY)
    await bench.expect(leased=0, armed=0, faults=Fault.HOST)


@test
async def the_watchdog_lets_a_lease_be_renewed_to_its_last_clock(dut: Any) -> None:
    bench = Bench(dut)
    await bench.start(lease=0, watchdog=20)
    held = []
    for wait in range(9, 17):
        await bench.write(lease=KEY)
        for _ in range(wait):
            await RisingEdge(dut.clk)
        await bench.write(keep_alive=KEY)
        held.append(await bench.read("leased"))
        await bench.write(lease=0)
    assert held == [1] * 5 + [0] * 3  # the second write itself takes 7 of the 20 clocks


@test
async def the_watchdog_ends_a_lease_that_is_claimed_again(dut: Any) -> None:
    bench = await _running(dut)
    await bench.write(lease=KEY + 1)
    await bench.expect(leased=0)
    await _stays_safe(bench, Fault.HOST)


@test
@cocotb.parametrize(slip=(-1, 1, None))
async def frames_follow_the_sync_and_a_slip_disarms(dut: Any, slip: int | None) -> None:
    bench = Bench(dut)
    frame, bench.sync = bench.frame, lambda clock: clock % bench.frame in (11, 12)
    await bench.start(sync_follow=1)
    await bench.frames(1)
    await bench.run(999, frames=1)
    await bench.expect(sync_period=frame, sync_locked=1, armed=1)
    assert {(start + bench.lead) % frame for start in bench.starts} == {11 + 3}
    due = (bench.now // frame + 2) * frame + 11
    steady, moved = bench.sync, lambda clock: slip is not None and (clock - slip) % frame == 11
    bench.sync = lambda clock: steady(clock) if clock < due - 2 else moved(clock)
    await bench.frames(6)
    assert bench.changes("armed")[1] == due + min(slip or 0, 0) + 7
    assert bench.pins[due + 3].sync_out, "an armed frame keeps its length"
    await bench.expect(faults=Fault.SYNC, armed=0, sync_locked=slip is not None)


@test
async def a_sync_that_is_not_followed_moves_no_frame(dut: Any) -> None:
    bench = Bench(dut)
    bench.sync = lambda clock: clock % (bench.frame + 5) == 0
    await bench.start()
    await bench.run(3)
    await bench.expect(sync_period=bench.frame + 5, sync_locked=0, armed=1)
    edges = bench.changes("sync_out")
    assert edges[2:] == [edge + bench.frame for edge in edges[:-2]] and edges[1] == edges[0] + 1
    bench.check_both()
