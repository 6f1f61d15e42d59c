"""Driving a virtual bench by hand from Python, with no calibration."""

from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest

import mfbcim
from mfbcim import DeviceError, InputError
from mfbcim.bench.outputs import code_of, word
from mfbcim.chip.builds import Build
from mfbcim.chip.registers.pilots import SLOW_OUTPUTS
from mfbcim.jobs.calibration import Calibration, Setup
from mfbcim_sim.virtual_bench.description import Description
from mfbcim_sim.virtual_bench.link import BenchLink

OFFSET, DELAY, LOSS, CODING = 0.05, 6, 0.2, 0x2000
# It is quiet and hardly saturates, so that one shot gives its loss.
BENCH = Description(24, DELAY, OFFSET, 1.0, 1.0, False, dt=LOSS / 2, g2=1e-6, full_scale=1.0)
LIMITS = {"dac_high": 0.5, "pump_low": -0.25, "pump_high": 0.25, "slow_low": -0.75}


@contextmanager
def by_hand(build="int8-32", bench=BENCH, **options):
    link = BenchLink(Build.named(build), bench)
    with mfbcim.open(link).by_hand(**options) as manual:  # the link stays open, to show its pins
        yield link, manual


def lit(samples):
    """The slots that are brighter than the noise, each with its sign."""
    light = samples - OFFSET
    return {int(slot): int(np.sign(light[slot])) for slot in np.flatnonzero(np.abs(light) > 0.03)}


def settled(manual):
    return manual.capture_round_trips(40)[-1]


@pytest.fixture(scope="module")
def shared():
    codings = {"adc_coding": CODING, "dac_coding": CODING}
    with by_hand(bench=replace(BENCH, coding=CODING), **codings, **LIMITS) as (link, manual):
        manual.drive(pump=0.125, steady={1: 0.1})
        assert not manual.outputs().armed and link.pins().last_armed == 0
        manual.arm()
        yield link, manual
    assert (link.pins().armed, link.pins().dac, link.pins().pump_dac) == (0, CODING, CODING)
    with pytest.raises(InputError, match="block has ended"):
        manual.arm()


@pytest.fixture
def manual(shared):
    """Armed, and dark."""
    _, manual = shared
    slow = dict.fromkeys(range(SLOW_OUTPUTS), 0)
    manual.drive(pulse={}, steady={}, bias=0, pump=0, slow=slow, pulse_trips=1, ramp_trips=256)
    settled(manual)
    return manual


def test_a_capture_arms_nothing_and_needs_a_laser():
    link = BenchLink(Build.named("int8-32"), BENCH)
    with mfbcim.open(link) as machine:
        samples = machine.capture()
        assert samples.shape == (2048,) and samples.mean() == pytest.approx(OFFSET, abs=0.002)
        with machine.by_hand():
            assert len(machine.capture(7)) == 7
            for other_work in (machine.calibrate, lambda: machine.solve(np.eye(2)[::-1])):
                with pytest.raises(InputError, match="is being driven by hand"):
                    other_work()
        link.inject("stop-clock")
        link.idle(1000)
        with pytest.raises(DeviceError, match="no steady clock from the laser"):
            machine.capture()
        assert len(machine.capture(5, clock="own")) == 5
        with pytest.raises(InputError, match="samples must be at most 2048"):
            machine.capture(2049)
        assert link.pins().last_armed == 0
    with mfbcim.open("twin") as twin, pytest.raises(InputError, match="has no converters"):
        twin.capture()


@pytest.mark.parametrize(("slot", "trips", "pump"), [(0, 1, 0), (21, 9, 0), (3, 1, 0.25)])
def test_a_pulse_rings_down_with_the_cavitys_loss_less_the_pumps_gain(manual, slot, trips, pump):
    manual.drive(pulse={slot: -0.1}, pulse_trips=trips, pump=pump)
    ring = manual.ring_down(round_trips=48, shots=2)
    assert ring.slot == (slot + DELAY) % BENCH.slots
    assert ring.loss == pytest.approx(LOSS - 4 * pump * BENCH.dt, rel=0.06)
    assert manual.ring_down(ring.slot + 1, round_trips=48).loss is None


def test_a_steady_pattern_stays_and_a_pulse_comes_only_when_asked_for(manual):
    manual.drive(steady={22: 0.02, 23: -0.02, 1: 0.02}, pulse={9: 0.2})
    steady = {4: 1, 5: -1, 7: 1}
    assert lit(settled(manual)) == steady
    before, after, _ = manual.capture_round_trips(3, pulse=True)
    assert (lit(before), lit(after)) == (steady, steady | {15: 1})
    manual.drive(steady={10: -0.02}, pulse={})
    assert lit(settled(manual)) == {16: -1}
    assert manual.capture_slot(16, 8, every=3) == pytest.approx([OFFSET - 0.1] * 8, abs=0.01)


def test_a_ramp_shows_the_fringe_and_stops_at_a_level(manual):
    manual.drive(steady={2: 0.04}, slow={1: (0.75, -0.75)})
    fringe = manual.fringe()
    assert (fringe.slot, fringe.output, fringe.levels.max()) == (2 + DELAY, 1, 0.75)
    assert (fringe.swing, fringe.period) == pytest.approx((2 * 0.04 / LOSS, 1), rel=0.06)
    assert fringe.levels[fringe.fitted.argmax()] == pytest.approx(0, abs=0.03)
    manual.drive(slow={1: 0.5})
    assert lit(settled(manual)) == {2 + DELAY: -1} and manual.outputs().slow[:2] == (0, 0.5)


def test_the_pins_are_read_back(shared, manual):
    manual.drive(bias=-0.125, pump=0.25, slow={0: -0.5})
    outputs, pins = manual.outputs(), shared[0].pins()
    assert (outputs.armed, outputs.feedback, outputs.pump, outputs.slow[0]) == (
        1,
        -0.125,
        0.25,
        -0.5,
    )
    assert (outputs.feedback_code, outputs.pump_code) == (pins.dac, pins.pump_dac)
    assert pins.pump_dac == code_of(word(0.25), CODING)


@pytest.mark.parametrize(
    ("changes", "why"),
    [
        ({"pump": 0.26}, "the pump must be within its limits, -0.25 to 0.25, not 0.26"),
        ({"bias": float("nan")}, "the bias must be a finite number"),
        ({"pulse": {0: 0.4}, "bias": 0.2}, "slot 0, with the bias, must be within its limits"),
        ({"pulse": {24: 0.1}}, "a slot in pulse must be at most 23"),
        ({"pulse": [0.1]}, "must be a mapping"),
        ({"pulse": {3: 0.1}, "steady": {3: 0.1}}, "slot 3 cannot have both"),
        ({"steady": dict.fromkeys(range(24), 0.1)}, "within 23 in a row"),
        ({"pulse_trips": 0}, "pulse_trips must be at least 1"),
        ({"slow": {0: (-0.8, 0)}}, "the ramp of slow output 0 must be within its limits"),
        ({"slow": {0: (0, 0.001)}, "ramp_trips": 10**6}, "too slow to move"),
        ({"slow": {0: (0, 0.1, 0.2)}}, "two ends"),
        ({"slow": {SLOW_OUTPUTS: 0}}, "a slow output in slow must be at most"),
    ],
)
def test_a_bad_drive_changes_nothing(shared, changes, why):
    link, manual = shared
    before = manual.driving, link.pins().pump_dac
    with pytest.raises(InputError, match=why):
        manual.drive(**{"pump": -0.2, **changes})
    assert (manual.driving, link.pins().pump_dac) == before and link.pins().armed


def test_a_fault_is_raised_once_and_nothing_but_arm_arms_again():
    known = Calibration(24, DELAY, False, 1, OFFSET, 0.002, LOSS, 1, 0, setup=Setup(locks="off"))
    bench = replace(BENCH, samples_per_pulse=2)
    with pytest.raises(DeviceError, match="the host was silent"):  # as the block ends
        with by_hand(bench=bench, calibration=known, slot_clocks=2) as (link, manual):
            with pytest.raises(InputError, match="within its limits, 0 to 0"):
                manual.drive(slow={0: 0.1})
            manual.drive(pulse={5: 0.2})
            manual.arm()
            ring = manual.ring_down(round_trips=32)
            assert (ring.slot, ring.loss) == (5, pytest.approx(LOSS, rel=0.1))

            link.inject("slip-sync")
            with pytest.raises(DeviceError, match=r"sync slipped.*safe codes"):
                manual.wait(600)
            manual.drive(pump=0.1)
            assert len(manual.capture(8)) == 8 and not link.pins().armed
            with pytest.raises(InputError, match="needs armed outputs"):
                manual.ring_down()

            manual.arm()
            assert link.pins().pump_dac == word(0.1)
            registers = manual._driver.registers
            registers["watchdog"] = 1000
            registers["lease"] = registers.heartbeat[1]
            link.idle(2000)


def test_with_no_sync_the_first_ring_down_measures_the_round_trip():
    with by_hand(bench=replace(BENCH, slots=37, sync=False)) as (_, manual):
        assert "length is unknown" in manual.cautions[0]
        manual.drive(pulse={2: 0.2})
        manual.arm()
        ring = manual.ring_down(round_trips=32)
        assert (manual.slots, manual.cautions, ring.slot) == (37, [], 2 + DELAY)
        assert ring.loss == pytest.approx(LOSS, rel=0.1)


def test_a_wide_build_sends_one_block_and_says_what_it_lacks():
    with by_hand("ternary-32x4", replace(BENCH, slots=48)) as (_, manual):
        assert "has no pilots and no slow outputs" in manual.cautions[0]
        for changes in (
            {"pulse": {1: 0.1, 3: 0.1}},
            {"steady": {1: 0.1, 2: -0.1}},
            {"pulse": {1: 0.1}, "steady": {2: 0.1}},
            {"slow": {0: 0.1}},
        ):
            with pytest.raises(InputError, match="has no pilots"):
                manual.drive(**changes)
        manual.drive(steady=dict.fromkeys([46, 47, 0], -0.02))
        manual.arm()
        assert lit(settled(manual)) == {4: -1, 5: -1, 6: -1}
        for first in range(4):
            manual.drive(steady={}, pulse=dict.fromkeys(range(first, first + 5), 0.2))
            ring = manual.ring_down(round_trips=32)
            assert (ring.slot, ring.loss) == (first + DELAY, pytest.approx(LOSS, rel=0.1))
