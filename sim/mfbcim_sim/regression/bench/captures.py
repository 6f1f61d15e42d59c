"""From the ADC's pins to a capture, and to the count of clipped samples."""

from typing import Any

import numpy as np

from mfbcim.chip.registers.bench import CAPTURE_SAMPLES, PILOT_LEAD, Source, Span
from mfbcim.chip.registers.pilots import Event

from .harness import DARK, HIGH, LOW, PACE, STEP, WIDTH, Bench, test


@test
async def the_converters_count_beats_with_a_spin_at_a_rail(dut: Any) -> None:
    bench = Bench(dut, WIDTH + 1)
    bench.trial_trips = 1
    await bench.start()
    await bench.run(0)
    first = (bench.frame_start(0) + bench.lead) * WIDTH
    last = PACE * WIDTH
    for level, slots, beats in (
        (HIGH - 1, range(2 * last), 0),
        (LOW + 1, range(2 * last), 0),
        (HIGH, [0], 1),
        (LOW, [WIDTH - 1, last], 2),
        (LOW, range(last + 1, (bench.frame - PACE + 1) * WIDTH), 0),
    ):
        bench.adc = lambda k, x=level, at=slots: (
            x if (k - first) % (bench.frame * WIDTH) in at else 0
        )
        await bench.run(1)
        await bench.expect(adc_clipped=beats)
        trial = await bench.read("driven_trial")
        assert await bench.fetch("flags", trial, 1) == [Event.CLIPPED if beats else 0]


async def _capture(bench: Bench, count: int, **settings: int) -> tuple[int, list[int]]:
    """The first sample of the frame in which it began, and what was captured."""
    await bench.write(**settings, capture_start=0)
    await bench.frames(2 + count // bench.spins)
    assert count <= await bench.read("captured")
    began = bench.changes("trigger")[-2]
    assert bench.frame_start(began) == began == bench.changes("trigger")[-1] - bench.frame
    return (began + bench.lead) * WIDTH, await bench.captured(0, count)


@test
async def a_capture_has_the_slots_asked_for(dut: Any) -> None:
    bench = Bench(dut, 2 * WIDTH)
    bench.adc = lambda sample: sample % 8000 - 4000
    await bench.start()
    await bench.expect(captured=0)
    for skip, spins_only in ((0, 0), (1, 1), (3, 0), (0, 1)):
        first, seen = await _capture(bench, 3 * WIDTH, capture_skip=skip, capture_span=spins_only)
        slots = np.arange(3 * WIDTH) + skip * WIDTH
        if spins_only:
            slots = slots // bench.spins * bench.timing.slots + slots % bench.spins
        assert seen == bench.adc(first + slots * PACE).tolist()


@test
async def a_capture_passes_over_round_trips(dut: Any) -> None:
    bench = Bench(dut, 2 * WIDTH)
    bench.adc = lambda sample: sample % 8000 - 4000
    await bench.start()
    for every in (2, 1):
        await bench.write(capture_every=every, capture_span=Span.SPINS, capture_start=0)
        await bench.frames(3 + 2 * (every + 1))
        first = (bench.changes("trigger")[-2] + bench.lead) * WIDTH
        trips, slots = np.divmod(np.arange(3 * bench.spins), bench.spins)
        slots += trips * (every + 1) * bench.timing.slots
        assert await bench.captured(0, len(slots)) == bench.adc(first + slots * PACE).tolist()


@test
async def a_capture_stops_when_it_is_full(dut: Any) -> None:
    bench = Bench(dut)
    bench.adc = lambda sample: sample % 8000 - 4000
    await bench.start()
    first, seen = await _capture(bench, 1)
    await bench.clocks(CAPTURE_SAMPLES * PACE // WIDTH)
    await bench.expect(captured=CAPTURE_SAMPLES)
    ends = [*await bench.captured(0, 1), *await bench.captured(CAPTURE_SAMPLES - 1, 1)]
    assert ends == [*seen, bench.adc(first + (CAPTURE_SAMPLES - 1) * PACE)]


@test
async def a_capture_of_the_stored_words_saturates_them(dut: Any) -> None:
    bench, levels = Bench(dut, 4), [HIGH + 1, HIGH, LOW + 9, -5]
    bench.feedback = lambda trip, spin: (levels[spin % 4] - DARK["dac"]) * STEP
    await bench.start()
    await bench.run(1)
    await bench.write(dac_at=(bench.timing.sample_at + 1 - PILOT_LEAD) % bench.frame * WIDTH)
    _, seen = await _capture(bench, 4, capture_source=Source.WORDS, capture_span=Span.SPINS)
    assert seen == [HIGH, *levels[1:]]
