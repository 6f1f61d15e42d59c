"""The recorder of samples and its queue, which are small here so that their limits are near."""

from typing import Any

import cocotb
import numpy as np
from cocotb.triggers import ClockCycles, FallingEdge

from mfbcim.chip.formats import SAMPLE
from mfbcim.chip.recording import entry_samples, trial_words
from mfbcim_gateware.core.layouts import STREAM_REPLY, status_layout, tag_layout

from ..ports import pack, play, power_up, reset, unpack, words
from .harness import BLOCKS, BUILD, configure, packed, test

_WIDTH = BUILD.samples_per_clock
_SETTLING = 20  # clocks, which is more than any count here lags


async def _drain(dut: Any, block: str, clocks: int, eagerness: float = 1) -> list[int]:
    """The payloads that a block's `o` gives in so many clocks, if it is ready so often."""
    random, taken = np.random.default_rng(0), []
    for _ in range(clocks):
        await FallingEdge(dut.clk)
        dut[f"{block}__o__ready"].value = ready = int(random.random() < eagerness)
        if ready and dut[f"{block}__o__valid"].value:
            taken.append(int(dut[f"{block}__o__payload"].value))
    await FallingEdge(dut.clk)
    dut[f"{block}__o__ready"].value = 0
    return taken


@test
@cocotb.parametrize(eagerness=(1, 0.2))
async def the_deep_queue_keeps_its_order_round_all_its_banks(dut: Any, eagerness: float) -> None:
    await power_up(dut)
    queue, random = BLOCKS.deep_queue, np.random.default_rng(1)
    for count in (1, queue.depth, 5, queue.depth - 1):
        entries = random.integers(0, 1 << queue.bits, (count, queue.words))
        inputs = {
            "put": (0, [1] * count),
            "entry": (0, [pack(entry, queue.bits) for entry in entries]),
            "last": (0, np.arange(count) == count - 1),
        }
        assert dut.deep_queue__empty.value and dut.deep_queue__used.value == 0
        clocks = _SETTLING + round(3 * entries.size / eagerness)
        reader = cocotb.start_soon(_drain(dut, "deep_queue", clocks, eagerness))
        await play(dut, "deep_queue", inputs, {})
        wanted = entries.ravel().tolist()
        wanted[-1] |= 1 << queue.bits
        assert await reader == wanted


@test
async def the_deep_queue_gives_a_word_every_other_clock(dut: Any) -> None:
    await power_up(dut)
    queue = BLOCKS.deep_queue
    seen = await play(dut, "deep_queue", {"put": (0, [1] * queue.depth)}, {"empty": 1, "used": 2})
    assert seen["empty"][:2] == [1, 0] and seen["used"][:2] == [1, 2]
    clocks = 2 * queue.depth * queue.words
    assert len(await _drain(dut, "deep_queue", clocks)) == clocks // 2


async def _beats(dut: Any, samples: np.ndarray) -> None:
    beats = [pack(beat, SAMPLE.bits) for beat in samples.reshape(-1, _WIDTH)]
    tags = packed(tag_layout(BUILD), [{"valid": 1}] * len(beats))
    await play(dut, "sample_recorder", {"tag": (0, tags), "samples": (0, beats)}, {})
    await ClockCycles(dut.clk, _SETTLING, FallingEdge)


async def _end_trial(dut: Any) -> dict[str, list[int]]:
    """Ends a round trip, and then a trial. Returns the outputs from the clock after the second."""
    statuses = [{"valid": 1}, {"done": 1}, {"valid": 1, "done": 1}, *[{}] * _SETTLING]
    inputs = {"status": (0, packed(status_layout(BUILD), statuses))}
    return await play(dut, "sample_recorder", inputs, {"may_begin": 3, "recording": 3})


@test
async def the_recorder_sends_each_of_its_trials_whole_and_no_other(dut: Any) -> None:
    await power_up(dut)
    random, lengths = np.random.default_rng(2), (1, 2, 7, 6)
    for trial, beats in enumerate(lengths):
        await configure(dut, record_trials=len(lengths), record_permits=trial)
        assert dut.sample_recorder__recording.value and not dut.sample_recorder__may_begin.value
        await configure(dut, record_trials=len(lengths), record_permits=trial + 1)
        assert dut.sample_recorder__may_begin.value
        await _beats(dut, samples := words(random, beats * _WIDTH, SAMPLE.bits))
        seen = await _end_trial(dut)
        more = trial + 1 < len(lengths)
        assert seen["recording"][:3] == [1, more, more]
        assert seen["may_begin"][:4] == [0, 0, not more, not more]
        sent = [STREAM_REPLY.from_bits(x) for x in await _drain(dut, "sample_recorder", 99)]
        assert [word.last for word in sent] == [0] * (trial_words(BUILD, _WIDTH, beats) - 1) + [1]
        halves = [half for reply in sent for half in unpack(reply.word, 16, 2)]
        assert halves[: len(samples)] == samples.tolist()
    await _beats(dut, samples)
    assert all((await _end_trial(dut))["may_begin"])
    assert not await _drain(dut, "sample_recorder", _SETTLING)


@test
async def the_recorder_lets_no_trial_begin_until_the_last_has_left(dut: Any) -> None:
    await power_up(dut)
    await configure(dut, record_trials=2, record_permits=2)
    await _beats(dut, np.zeros(BLOCKS.sample_recorder.capacity // 2, int))
    assert not any((await _end_trial(dut))["may_begin"])
    await _drain(dut, "sample_recorder", BLOCKS.sample_recorder.capacity)
    assert dut.sample_recorder__may_begin.value


@test
async def the_recorder_has_room_while_it_says_so_and_owns_to_an_overflow(dut: Any) -> None:
    await power_up(dut)
    await configure(dut, record_trials=1, record_permits=1)
    capacity, entry, stored = BLOCKS.sample_recorder.capacity, entry_samples(BUILD), 0
    while not dut.r__record_overflowed.value:
        if dut.sample_recorder__may_go_on.value:
            last_promise = stored
        await _beats(dut, np.arange(stored, stored + entry) % SAMPLE.one)
        stored += entry
    assert capacity < stored, "it holds all that it says"
    assert capacity // 2 < last_promise <= stored - BUILD.spins - 2 * entry

    # One entry fewer is no overflow, and comes back whole.
    await reset(dut, _SETTLING)
    await _beats(dut, np.zeros(capacity // 4, int))
    await _beats(dut, samples := np.arange(capacity // 4, stored - entry) % SAMPLE.one)
    sent = await _drain(dut, "sample_recorder", 2 * stored)
    halves = [half for word in sent for half in unpack(word, 16, 2)]
    assert halves == [0] * (capacity // 4) + samples.tolist()
    assert not dut.r__record_overflowed.value
