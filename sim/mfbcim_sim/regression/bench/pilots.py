"""The pilots on the pins, and each loop that they feed, closed through a plain stand-in."""

from collections.abc import Callable
from typing import Any

import cocotb
import numpy as np
from cocotb.triggers import First, Timer

from mfbcim.bench.pilots import Pilot, pilot_word
from mfbcim.chip.formats import SAMPLE
from mfbcim.chip.registers.bench import Span
from mfbcim.chip.registers.pilots import (
    MAX_PILOTS,
    PILOT_SUMS,
    RELOCK_SHIFT,
    SCAN_STEP,
    SERVO_BOOST,
    Event,
)

from ..board import CONTROL_PS, Board
from ..ports import RESET_CLOCKS, reset, unpack
from .harness import (
    BITS,
    DARK,
    DELAY,
    FIRST_TRIAL,
    KEY,
    LASER_PS,
    PACE,
    SPARE,
    Bench,
    narrow,
    timing_of,
)

_SPINS = 2
_GAIN = [{"level": 1000, "alternates": 1, "gain": 1}, {"level": -1000, "alternates": 1, "gain": -1}]


class Looped(Bench):
    """The ADC shows `through` of the level that the DAC had DELAY slots before."""

    def __init__(self, dut: Any, pattern: list[Pilot], pace: int = PACE) -> None:
        spare = timing_of(99, slot_clocks=pace, pilots=len(pattern)).spare_slots(DELAY)
        super().__init__(dut, _SPINS, timing_of(_SPINS + spare, slot_clocks=pace))
        self.pattern, self.adc = pattern, self._adc
        self.through: Callable[[int], float] = lambda level: level

    def _adc(self, clock: int) -> int:
        then = self.pins[max(clock - DELAY * self.pace, 0)]
        return round(self.through(unpack(then.dac ^ self.coding, BITS, 1)[0] * then.armed))

    async def begin(self, **registers: int) -> None:
        await self.start(**{"pilots": len(self.pattern), "dac_offset": 0} | registers)
        unused = {"level": 321, "alternates": 1, "pumped": 1, **dict.fromkeys(PILOT_SUMS, 1)}
        await self.load("pattern", 0, [pilot_word(pilot) for pilot in (*self.pattern, unused)])
        await self.write(arm=1)

    async def signed(self, name: str) -> int:
        return unpack(await self.read(name), 32, 1)[0]

    def slow(self, output: int, clocks: int) -> float:
        """A slow pin's mean over the last clocks, as a level."""
        return (2 * np.mean([p.slow >> output & 1 for p in self.pins[-clocks:]]) - 1) * SAMPLE.one


@narrow
@cocotb.parametrize(pace=(PACE, PACE + 2))
async def the_pilots_follow_the_spins_on_both_dacs_and_raise_the_gate(dut: Any, pace: int) -> None:
    pattern = [{"level": 700, "alternates": 1}, {"level": -20, "pumped": 1}, {}, {"level": 5}]
    bench = Looped(dut, pattern, pace)
    await bench.begin(dac_offset=DARK["dac"] - 4, set_null=4, null_limit=99, pilot_pump=-333)
    await bench.run(3)
    starts = range(bench.frame_start(0) - bench.frame, bench.now, bench.frame)
    first = bench.shown("dac")[bench.first_word("dac", bench.starts[0]) + _SPINS * pace]
    sign = np.sign(unpack(int(first) ^ bench.coding, BITS, 1)[0])
    for dac in ("dac", "pump_dac"):
        trips = {}
        for start in starts:
            k = (start - bench.starts[0]) // bench.frame
            spins = bench.answer(dac, k) if 0 <= k < 3 else DARK[dac]
            pilots = [-700 * sign * (-1) ** (k % 2), -20, 0, 5] if dac == "dac" else [0, -333, 0, 0]
            trips[start] = [*np.broadcast_to(spins, _SPINS), *np.add(pilots, DARK[dac])]
        bench.check(dac, trips)
    rise = bench.starts[0] + _SPINS * pace + 1
    assert [rise, rise + 4 * pace] == [t for t in bench.changes("pilot_gate") if t >= rise][:2]


@narrow
async def pilots_that_do_not_fit_give_way_to_the_spins(dut: Any) -> None:
    bench = Looped(dut, _GAIN)
    await bench.begin(pilots=MAX_PILOTS)
    await bench.frames(2)
    assert [pins.pilot_gate for pins in bench.pins[-bench.frame :]].count(0) == _SPINS * PACE


@narrow
@cocotb.parametrize(late=range(12))
async def a_reset_leaves_no_step_of_a_loop_under_way(dut: Any, late: int) -> None:
    """It comes so many clocks after the last pilot."""
    bench = Looped(dut, [{"level": 900, **dict.fromkeys(PILOT_SUMS, 1)}])
    await bench.begin(null_limit=4000, baseline_shift=SERVO_BOOST + 4, null_shift=SERVO_BOOST + 4)
    await bench.frames(3)
    assert await bench.read("baseline") and await bench.read("null")
    await dut.pins__pilot_gate.falling_edge
    await bench.clocks(late)
    await reset(dut, RESET_CLOCKS)
    await bench.idle(9)
    await bench.expect(baseline=0, null=0, slow_0=0, slow_1=0, pilot_gain=0, events=0)


@narrow
async def a_pilot_is_set_upright_even_once_the_next_round_trip_is_driven(dut: Any) -> None:
    bench = Looped(dut, [{}] * 40 + _GAIN)
    await bench.begin()
    await bench.frames(7)
    assert await bench.signed("pilot_gain") == 2000


@narrow
@cocotb.parametrize(lead=(31, SERVO_BOOST + 3))
async def the_tracker_moves_the_baseline_by_the_dark_sum(dut: Any, lead: int) -> None:
    bench = Looped(dut, [{"dark": 1}, {"level": 900}, {"dark": 1}])
    bench.feedback, bench.through = lambda trip, spin: 0, lambda level: level - 1024
    bench.trips = 12
    await bench.begin(baseline_shift=SERVO_BOOST + 2, baseline_lead=lead)
    await bench.frames(16)
    total = baseline = 0.0
    wanted = []
    for _ in range(13):
        wanted.append(-1024 - baseline)
        total += 2 * wanted[-1] / 4
        baseline = total + 2 * wanted[-1] * 2.0 ** (SERVO_BOOST - lead)
    heard = np.array(bench.heard[::_SPINS])
    late = int(heard[0] > -1000)  # the pilots may have come by once before the first trial
    assert np.abs(heard - wanted[late:][:12]).max() < 2
    assert abs(await bench.signed("baseline") + 1024) < 9


@narrow
@cocotb.parametrize((("leak", "wanted"), [(300, -300), (-300, 300), (500, -400), (-500, 400)]))
async def the_tracker_moves_the_null_within_its_limit(dut: Any, leak: int, wanted: int) -> None:
    bench = Looped(dut, [{"level": 50, "imbalance": -1}, {"level": -50, "imbalance": -1}])
    bench.through = lambda level: level + leak
    await bench.begin(null_shift=SERVO_BOOST + 2, null_limit=400)
    await bench.frames(24)
    assert abs(await bench.signed("null") - wanted) <= (abs(leak) < 400)


@narrow
@cocotb.parametrize(smoothing=(0, 2))
async def the_gain_ignores_an_offset_and_sags_just_below_its_limit(
    dut: Any, smoothing: int
) -> None:
    bench = Looped(dut, _GAIN[:1])
    bench.through = lambda level: level + 555
    await bench.begin(gain_smoothing=smoothing)
    await bench.frames(7)
    early = await bench.signed("pilot_gain")
    assert early == 1000 if not smoothing else 400 < early < 800
    await bench.frames(30 * smoothing // 2)
    gain = await bench.signed("pilot_gain")
    assert 999 <= gain <= 1000
    for low, events in (gain, 0), (gain + 1, Event.SAGGED), (0, 0):
        await bench.write(gain_low=low)
        await bench.write(capture_start=0)
        await bench.frames(1)
        await bench.expect(events=events, flipped=0)


@narrow
@cocotb.parametrize((("gain", "flips"), [(-1, 1), (-0.36, 1), (-0.34, 0)]))
async def a_slip_is_flagged_and_undone(dut: Any, gain: float, flips: int) -> None:
    """It comes in the second trial's last round trip."""
    bench = Looped(dut, [*_GAIN, {"level": 0, "imbalance": 1}])
    bench.trial_trips, bench.through = 3, lambda level: level
    await bench.begin(gain_low=1400, dark_trips=6, flag_trips=4, sag_trips=20, null_shift=31)
    bench.trips = 9
    while len(bench.starts) < 6:
        await bench.clocks(1)
    bench.through = lambda level: gain * level
    await bench.frames(38)
    await bench.expect(flipped=flips, driven_trips=9)
    slipped = Event.SAGGED | Event.SLIPPED if flips else Event.SAGGED
    sagged = 0 if gain == -1 else Event.SAGGED
    assert await bench.fetch("flags", FIRST_TRIAL, 3) == [0, slipped, sagged]
    # While the gain is low the dark round trips start again, until `sag_trips` are used up.
    waited = (bench.starts[6] - bench.starts[5]) // bench.frame
    assert 10 <= waited <= 15 if gain == -1 else 26 <= waited <= 30
    first = bench.first_word("dac", bench.starts[7])
    shown = unpack(int(bench.shown("dac")[first]) ^ bench.coding, BITS, 1)[0]
    assert shown == (-1) ** flips * (bench.answer("dac", 6)[0] - DARK["dac"])
    spare = bench.first_word("dac", bench.starts[7]) - 1
    shown = unpack(int(bench.shown("dac")[spare]) ^ bench.coding, BITS, 1)[0]
    assert bench.timing.slots == _SPINS + 3 or shown == (-1) ** flips * (SPARE["dac"] - DARK["dac"])


@narrow
@cocotb.parametrize(flag_trips=(0, 3))
async def a_trial_stays_open_for_flag_trips(dut: Any, flag_trips: int) -> None:
    bench = Looped(dut, _GAIN)
    bench.trial_trips = 1
    await bench.begin(dark_trips=7, flag_trips=flag_trips)
    for after in (flag_trips, flag_trips + 2):
        bench.trips += 1
        while len(bench.starts) < bench.trips:
            await bench.clocks(1)
        await bench.clocks(after * bench.frame + 1)
        await bench.write(gain_low=9999)
        await bench.write(gain_low=0)
    await bench.frames(1)
    assert await bench.fetch("flags", FIRST_TRIAL, 2) == [Event.SAGGED, 0]


@narrow
async def the_slow_outputs_rest_at_their_safe_level_and_keep_their_limits(dut: Any) -> None:
    bench = Looped(dut, _GAIN)
    await bench.start(
        slow_safe=-2048, slow_low=-4096, slow_high=1024, set_slow_0=7000, set_slow_1=-3072
    )
    for arm, wanted in (0, [-2048, -2048]), (1, [1024, -3072]), (0, [-2048, -2048]):
        await bench.write(arm=arm)
        await bench.clocks(8 + 64)
        assert [bench.slow(k, 64) for k in (0, 1)] == wanted


@narrow
async def a_slow_pin_at_its_lowest_level_never_rises(dut: Any) -> None:
    await (board := Board(dut)).power_up(LASER_PS)
    lowest = dict.fromkeys(("slow_safe", "slow_low", "set_slow_0", "set_slow_1"), SAMPLE.low)
    await board.write(**lowest, own_clock=1, lease=KEY)
    for arm in (0, 1):
        await board.write(arm=arm)
        await board.expect(armed=arm)
        period = Timer(CONTROL_PS << SAMPLE.bits, "ps")
        assert not dut.pins__slow.value
        assert await First(dut.pins__slow.value_change, period) is period


@narrow
@cocotb.parametrize(output=(0, 1), peak=(1500, -1500, 9000, -9000, 9001))
async def a_lock_climbs_to_the_peak_and_relocks_at_a_limit(
    dut: Any, output: int, peak: int
) -> None:
    """First its dither on the slope must not move the other lock, which is then held still."""
    bench = Looped(dut, [{"level": 1000, "lock_0": 1, "lock_1": 1}], max(PACE, 2))
    bench.through = lambda level: level and 3000 + bench.slow(output, 16) * peak / 2**16
    dithers = {f"slow_{k}_dither": 2048 for k in (0, 1)}
    own, other = (f"slow_{k}" for k in (output, 1 - output))
    shifts = {f"{own}_shift": 31, f"{other}_shift": SERVO_BOOST}
    limits = {"slow_low": -4000, "slow_high": 4000, f"slow_{output}_turn": 3000}
    await bench.begin(**dithers, **shifts, **limits, dither_trips=1, capture_start=0)
    bench.trips = 999 * (peak % 2)
    await bench.frames(10)
    before, levels = await bench.signed(other), []
    await bench.frames(24)
    assert abs(await bench.signed(other) - before) < 100
    bench.through = lambda level: level and 3000 - (bench.slow(output, 16) - peak) ** 2 / 2**17
    await bench.write(**{f"{own}_shift": SERVO_BOOST + output - 1, f"{other}_shift": 31})
    for _ in range(12):
        await bench.frames(4 << output)
        levels.append(await bench.signed(own) * np.sign(peak))
    await bench.expect(events=Event.RELOCKED if abs(peak) > 4000 else 0)
    if abs(peak) < 4000:
        assert abs(levels[-1] - abs(peak)) < 600
    else:
        limit = 4000 - (0 if bench.trips else 3000 >> RELOCK_SHIFT)
        assert max(levels) <= limit and limit - 3000 in levels


@narrow
async def a_pulsed_pilot_is_driven_only_in_a_probe(dut: Any) -> None:
    bench = Looped(dut, [{"level": 700, "pulsed": 1}, {"level": -20}])
    await bench.begin()
    await bench.frames(2)
    await bench.write(probe_trips=2, capture_span=Span.PILOTS, capture_start=1)
    await bench.frames(7)
    assert await bench.captured(0, 10) == [0, -20, 700, -20, 700, -20, 0, -20, 0, -20]


@narrow
async def a_scan_moves_a_slow_output_within_its_limits_and_starts_a_capture(dut: Any) -> None:
    bench, half, step = Looped(dut, []), 6, 300
    await bench.begin(slow_low=-999, slow_high=1500, set_slow_0=100, set_slow_1=-7)
    await bench.write(capture_on_scan=1, capture_start=0)
    await bench.frames(2)
    assert not bench.changes("trigger"), "with no scan, the capture waits"
    await bench.write(slow_0_scan=step * SCAN_STEP.one // SAMPLE.one, scan_trips=half)
    await bench.frames(2)
    await bench.write(capture_start=0)
    await bench.frames(2 * half + 1)
    first, second = bench.changes("trigger")[::2]
    assert second - first == 2 * half * bench.frame
    levels = set()
    while bench.now < second + 6 * half * bench.frame:
        levels.add(await bench.read("slow_0_code") - SAMPLE.one)
    assert levels == {min(100 + step * k, 1500) for k in range(half + 1)}
    await bench.expect(slow_0=100, slow_1_code=SAMPLE.one - 7)
