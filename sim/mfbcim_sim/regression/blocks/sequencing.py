"""The sequencer and its framer, with a stand-in for the controller that answers at once."""

from collections import Counter
from typing import Any

import numpy as np
from cocotb.triggers import ClockCycles, FallingEdge

from mfbcim_gateware.core.layouts import MIN_SPACING, status_layout, tag_layout

from ..ports import play, power_up, record, reset
from ..rigs import FOLDED, LONG_RECORDS
from .harness import configure, packed, test

_TAG, _STATUS = tag_layout(LONG_RECORDS), status_layout(LONG_RECORDS)


async def _begin(dut: Any, trace_room: int = 1, **settings: int) -> None:
    dut.sequencer__enable.value = dut.sequencer__status.value = 0
    dut.sequencer__emulating.value = dut.sequencer__offered.value = 1
    dut.sequencer__may_begin.value = dut.sequencer__may_go_on.value = 1
    dut.sequencer__alone.value = 0
    dut.sequencer__trace_room.value = trace_room
    await configure(dut, spins=1, lossless=1, **settings)
    await reset(dut)
    await ClockCycles(dut.clk, 9, FallingEdge)


async def _launches(dut: Any, trips: int, clocks: int, delay: int = 1) -> list[tuple[int, int]]:
    """The clock and the trial of each round trip. None may be traced, or lost to the trace."""
    dut.sequencer__enable.value = 1
    launches, made, due = [], Counter[int](), {}
    for clock in range(clocks):
        await FallingEdge(dut.clk)
        tag, trial = _TAG.from_bits(int(dut.sequencer__tag.value)), int(dut.sequencer__trial.value)
        if tag.valid:
            assert not tag.traced and dut.sequencer__trip.value == made[trial]
            launches.append((clock, trial))
            made[trial] += 1
            status = {"context": tag.context, "trips": made[trial], "done": made[trial] == trips}
            due[clock + delay] = status | {"valid": 1}
        dut.sequencer__status.value = packed(_STATUS, [due.get(clock, {})])[0]
        assert not dut.sequencer__trace_lost.value
    return launches


@test
async def the_sequencers_turn_passes_over_contexts_that_have_no_trial_left(dut: Any) -> None:
    await power_up(dut)
    for trials in range(1, LONG_RECORDS.overlapped_trials + 1):
        for delay in (1, 1 + (trials - 1) * MIN_SPACING):
            await _begin(dut, trials=trials, trace_every=0, trace_room=trials % 2)
            clocks, order = np.transpose(await _launches(dut, 4, 30 * trials + 20, delay))
            assert order.tolist() == [*range(trials)] * 4 and dut.sequencer__finished.value
            assert set(np.diff(clocks[trials:])) == {MIN_SPACING}


@test
async def the_sequencer_does_nothing_unless_it_is_enabled(dut: Any) -> None:
    await power_up(dut)
    await _begin(dut, trials=0)
    assert not dut.sequencer__finished.value
    await configure(dut, spins=1, trials=1, first_trial=5)
    assert [trial for _, trial in await _launches(dut, 1, 20)] == [5]
    for clocks in range(1, 4):
        await _begin(dut, trials=1)
        dut.sequencer__offered.value = 0
        enabled = {dut.sequencer__enable: range(clocks)}
        (changes,) = await record(dut, enabled, [dut.sequencer__ready], 9)
        assert changes == ([2, clocks + 1] if clocks > 1 else [])


@test
async def a_framer_holds_each_beat_and_abandons_a_round_trip_when_cleared(dut: Any) -> None:
    await power_up(dut)
    await configure(dut, spins=3)
    layout, pace = tag_layout(FOLDED), FOLDED.clocks_per_sample
    whole = [(phase == 0, beat, phase) for beat in range(3) for phase in range(pace)]
    for cleared in range(len(whole) + 1):
        inputs = {"start": (0, [1]), "step": (0, [1] * 20), "clear": (cleared, [1])}
        seen = await play(dut, "framer", inputs, {"tag": 1, "free": 1})
        tags = [layout.from_bits(bits) for bits in seen["tag"]]
        assert [(t.valid, t.beat, t.phase) for t in tags if t.held or t.valid] == whole[:cleared]
        assert seen["free"].index(1) == min(cleared, len(whole) - 1)


@test
async def the_sequencer_runs_recorded_trials_alone_and_waits_for_their_room(dut: Any) -> None:
    await power_up(dut)
    await _begin(dut, trials=3)
    dut.sequencer__alone.value = 1
    assert [trial for _, trial in await _launches(dut, 2, 60)] == [0, 0, 1, 1, 2, 2]
    for may_begin, emulating, launches in ((0, 1, 0), (1, 1, 1), (1, 0, 2)):
        await _begin(dut, trials=1)
        dut.sequencer__may_begin.value, dut.sequencer__may_go_on.value = may_begin, 0
        dut.sequencer__emulating.value, dut.sequencer__result_room.value = emulating, 1
        assert len(await _launches(dut, 2, 30)) == launches
    dut.sequencer__result_room.value = 0
