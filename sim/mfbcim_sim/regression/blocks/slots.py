"""The bench interface's bookkeeping, in states that its pins can seldom tell apart."""

from typing import Any

import numpy as np
from cocotb.triggers import ClockCycles, FallingEdge

from mfbcim.chip.formats import SAMPLE
from mfbcim.chip.registers.pilots import Event

from ..ports import play, power_up, record
from ..rigs import TICKS_ALLOWED
from .harness import configure, test

_FRAME = 8


async def _frames(dut: Any, count: int, **levels: int) -> list[int]:
    """The frames in which the scheduler let a round trip begin, with these inputs."""
    for name, level in levels.items():
        dut[f"scheduler__{name}"].value = level
    marks = {dut.scheduler__sample_mark: range(3, count * _FRAME, _FRAME)}
    (changes,) = await record(dut, marks, [dut.scheduler__trip_begins], count * _FRAME)
    return [clock // _FRAME for clock in changes[::2]]


@test
async def the_scheduler_never_resumes_a_trial_that_has_missed_a_round_trip(dut: Any) -> None:
    await power_up(dut)
    await configure(dut, dark_trips=0)
    assert await _frames(dut, 1, armed=1, active=1, ready=1, fresh=1) == [0]
    assert await _frames(dut, 2, fresh=0) == [0, 1]
    assert await _frames(dut, 1, ready=0) == [] and not dut.scheduler__missed.value
    assert await _frames(dut, 2, ready=1) == [] and dut.scheduler__missed.value
    for idle in ("armed", "active"):
        assert await _frames(dut, 2, **{"armed": 1, "fresh": 1, idle: 0}) == []
        assert await _frames(dut, 1, **{idle: 1}) == [0]
        assert await _frames(dut, 1, **{"fresh": 0, idle: 0}) == []
        assert not dut.scheduler__missed.value


@test
async def the_scheduler_waits_for_the_gain_before_each_trial_but_not_for_ever(dut: Any) -> None:
    await power_up(dut)
    await configure(dut, dark_trips=2, sag_trips=3)
    await _frames(dut, 1, armed=0, active=0, ready=1, fresh=1, sagged=0)
    assert await _frames(dut, 9, armed=1, active=1) == [2, 5, 8]
    await configure(dut, dark_trips=2, sag_trips=4)
    await _frames(dut, 1, active=0, sagged=1)
    assert await _frames(dut, 14, active=1) == [6, 13]
    await _frames(dut, 3)
    await _frames(dut, 2, active=0)
    assert await _frames(dut, 7, active=1) == [6], "each run has its whole patience"


@test
async def flags_gather_events_only_while_their_trial_is_open(dut: Any) -> None:
    await power_up(dut)
    await configure(dut, flag_trips=0)
    begin, events = {"trip_begins": (0, [1])}, {"events": (0, [Event.SAGGED, 0, Event.CLIPPED, 0])}
    dut.flags__trial.value = dut.r__flags__index.value = 3
    await play(dut, "flags", begin | {"trial_begins": (0, [1])}, {})
    await play(dut, "flags", events, {})
    for still_open in (1, 0):
        await play(dut, "flags", {"mark": (0, [1, 0, 0])}, {})
        assert dut.flags__open.value == still_open
    await play(dut, "flags", {"events": (0, [Event.SLIPPED, 0, 0])}, {})
    await play(dut, "flags", begin, {})
    await ClockCycles(dut.clk, 4, FallingEdge)
    assert dut.r__flags__data.value == Event.SAGGED | Event.CLIPPED
    assert dut.r__events.value == Event.SAGGED | Event.CLIPPED | Event.SLIPPED


@test
async def the_dacs_noise_is_marsaglias_xorshift(dut: Any) -> None:
    await power_up(dut)
    await configure(dut, dac_noise=SAMPLE.bits)
    state, wanted = 0x9E3779B9, []
    for _ in range(60):
        wanted.append(state % SAMPLE.one - (state >> 31) * SAMPLE.one)
        state ^= (state << 13) % 2**32
        state ^= state >> 17
        state ^= (state << 5) % 2**32
    drawn = []
    for _ in range(40):
        await FallingEdge(dut.clk)
        drawn.append(dut.dac_noise__noise.value.to_signed())
    assert drawn == wanted[wanted.index(drawn[0]) :][: len(drawn)]


@test
async def clockings_bucket_overflows_at_four_ticks_and_forgives_when_empty(dut: Any) -> None:
    await power_up(dut)
    random = np.random.default_rng(0)
    ticks = random.random(900) < np.repeat(random.choice([0, 0.2, 0.3, 1], 30), 30)
    unknown = np.arange(len(ticks)) % 300 == 0
    level, exceeded, expected = 0.0, True, []
    for tick, forget in zip(ticks, unknown, strict=True):
        if forget or level >= 4:
            level, exceeded = 2, True
        else:
            level, exceeded = max(level, 0) + tick - TICKS_ALLOWED, exceeded and level >= 0
        expected.append(exceeded)
    inputs = {"tick": (0, ticks), "unknown": (0, unknown)}
    assert (await play(dut, "rate_limit", inputs, {"exceeded": 1}))["exceeded"] == expected
    assert np.diff(expected).sum() > 9
