"""Proofs, by induction, that the DAC pins are safe.

The claims that have long premises are also tried a little tighter, where a trace must refute them,
to show that they do not hold vacuously.
"""

import pytest
from amaranth import Cat, ClockDomain, Module, Mux, ResetSignal, Signal
from amaranth.asserts import AnySeq
from amaranth.hdl import Assert
from bench_rig import BehindRegisters
from proofs import assert_proved, assert_refuted, for_steps, held, past, steady, step_ago

from mfbcim.chip.builds import Build
from mfbcim.chip.registers import REGISTERS
from mfbcim_gateware.bench.clocking import RateLimit
from mfbcim_gateware.bench.interface import Bench
from mfbcim_gateware.bench.options import BenchOptions
from mfbcim_gateware.bench.safety import Safety
from mfbcim_gateware.bench.servo import SigmaDelta
from mfbcim_gateware.bench.watchdog import Watchdog
from mfbcim_gateware.lib.cdc import BusSynchronizer

POWER_UP = 0x1FFF
OPTIONS = BenchOptions.of({"coding": POWER_UP}, 10**8)
OUTPUTS = {"dac": POWER_UP, "pump_dac": POWER_UP, "slow": 0x2000}  # and their codes at reset
FRAME = 8  # clocks in a round trip, where a property spans one
SLOWEST_LASER = 8  # control clocks in its period


def converters(wanted, tighter=0):
    """The whole laser-clocked side, with any traffic on its bus and any controller behind it."""
    m = Module()
    m.submodules.dut = top = BehindRegisters(Build.named("int8-8"), POWER_UP, POWER_UP)
    dut = top.converters
    value, loop, bus, armed = dut.registers, dut.loop, top.file.bus, dut.safety.armed_pin
    reset = ResetSignal()
    claims = {}
    for name, power_up in OUTPUTS.items():
        guard = getattr(dut.safety, name)
        low, high, coding, safe = guard.low.o, guard.high.o, guard.coding.o, guard.safe.o
        limits_set = past(m, steady(m, Cat(low, high), 1) & past(m, low <= high))
        settings = Cat(low, high, coding)
        claims[f"{name} is fixed"] = (
            ~past(m, dut.safety.armed) | past(m, reset) | (settings == past(m, settings))
        )
        at_rest = Mux(held(m, ~reset, 2), past(m, safe, 2), power_up)
        lanes = [guard.codes.word_select(lane, len(safe)) for lane in range(guard.width)]
        levels = [(code ^ past(m, coding, 2)).as_signed() for code in lanes]
        inside = Cat((past(m, low, 2) <= x) & (x <= past(m, high, 2)) for x in levels).all()
        claims[f"{name} limits"] = ~(armed & limits_set) | inside
        claims[f"{name} rests"] = armed | Cat(code == at_rest for code in lanes).all()

    def safe_after(name, cause, clocks):
        claims[name] = ~(past(m, cause, clocks - tighter) & armed)

    written = bus.strobe & bus.write & (bus.address == REGISTERS["arm"].address)
    # The bus holds a request after its strobe.
    arming = past(m, written) & bus.wdata[0]
    disarming = past(m, written) & ~bus.wdata[0]
    claims["only arming arms"] = ~(armed & ~past(m, armed)) | past(m, arming, 5)
    safe_after("reset", reset, 1)
    safe_after("disarm", disarming, 5)
    safe_after("clock", ~dut.clocked, 3)
    safe_after("host", ~dut.leased, 3)

    # The remaining causes take a round trip to show, in which the host leaves the timing alone.
    calm = (value.frame_clocks == FRAME) & ~dut.safety.arm & ~reset
    following = held(m, calm & value.sync_follow, FRAME + 8)
    rise = dut.frame.sync_in & ~past(m, dut.frame.sync_in)
    overdue = ~rise & held(m, ~rise, FRAME - 1)
    early = rise & ~held(m, ~rise, FRAME - 1)
    claims["sync"] = ~(following & past(m, overdue | early, 7 - tighter) & armed)

    timed = calm & (value.sample_at == 0) & (value.dac_at == FRAME - 4) & (value.spins == 1)
    unanswered = held(m, ~(loop.feedback_valid & loop.feedback_first), FRAME + 5)
    began = past(m, loop.sample_valid & past(m, dut.sweep.mark), FRAME + 1 - tighter)
    claims["late"] = ~(held(m, timed, FRAME + 7) & began & unanswered & armed)
    passed_by = past(m, past(m, dut.sweep.mark) & ~dut.sweep.mark & ~loop.ready)
    in_mid_trial = dut.safety.armed & loop.active & loop.ready & ~loop.fresh
    safe_after("busy", passed_by & in_mid_trial, 4)

    m.d.sync += [Assert(claims[name], name) for name in wanted]
    inputs = [bus.strobe, bus.write, bus.address, bus.wdata, dut.adc.as_value(), dut.frame.sync_in]
    inputs += [dut.scheduler.trigger_in]
    inputs += [dut.clocked, dut.leased, loop.active, loop.ready, loop.fresh, top.spins]
    inputs += [loop.feedback_valid, loop.feedback_first, loop.feedback.as_value(), loop.pump]
    return m, inputs


def test_pins_are_safe_whatever_the_host_and_controller_do(tmp_path):
    kinds = ("limits", "is fixed", "rests")
    claims = [f"{name} {kind}" for name in OUTPUTS for kind in kinds]
    claims += ["only arming arms", "reset", "disarm", "clock", "host", "busy"]
    assert_proved(tmp_path, *converters(claims), depth=8)


@pytest.mark.parametrize("claim", ["sync", "late"])
def test_a_slipped_sync_or_late_feedback_makes_the_pins_safe(tmp_path, claim):
    assert_proved(tmp_path, *converters([claim]), depth=FRAME + 10)
    assert_refuted(tmp_path, *converters([claim], tighter=1), depth=5 * FRAME)


def test_an_induction_that_does_not_close_is_neither_a_proof_nor_a_refutation(tmp_path):
    m, count = Module(), Signal(8)
    m.d.sync += [count.eq(count + 1), Assert(count != 200)]
    for check in (assert_proved, assert_refuted):
        with pytest.raises(AssertionError, match="DONE"):
            check(tmp_path, m, [], depth=3)


def test_no_upset_on_the_lasers_clock_outlasts_a_few_good_pulses(tmp_path):
    """Induction starts from any state at all, as a runt pulse might leave behind."""
    m = Module()
    m.submodules.dut = dut = Safety(1, OPTIONS)
    r, clocks = dut.registers, BusSynchronizer.DELAY + 2
    for guard, safe in (
        (dut.dac, r.dac_safe),
        (dut.pump_dac, r.pump_dac_safe),
        (dut.slow, r.slow_safe.as_unsigned() ^ 0x2000),
    ):
        unleased = held(m, dut.causes.any() & ~ResetSignal(), clocks + 1)
        restored = ~dut.armed_pin & (guard.codes == past(m, safe).replicate(guard.width))
        m.d.sync += Assert(~(unleased & steady(m, safe, clocks)) | restored)
    drives = [r.slow_safe, *(getattr(dut, name).words.as_value() for name in OUTPUTS)]
    inputs = [dut.arm, dut.disarm, dut.causes, r.dac_safe, r.pump_dac_safe, r.dac_coding, *drives]
    assert_proved(tmp_path, m, inputs, depth=clocks + 2)


def test_a_slow_pin_is_high_for_exactly_its_codes_share_of_the_clocks(tmp_path):
    """What it has been asked for and has not yet given stays under three clocks' worth."""
    m = Module()
    m.submodules.dut = dut = SigmaDelta()
    owed, whole = Signal(18), 1 << len(dut.code)
    m.d.sync += owed.eq(owed + dut.code - (dut.pin << 14))
    m.d.sync += [Assert(owed == dut.total + (dut.pin << 14)), Assert(owed < 3 * whole)]
    assert_proved(tmp_path, m, [dut.code], depth=3)


def test_a_lease_of_any_length_ends_on_time_unless_its_own_key_renews_it(tmp_path):
    m = Module()
    m.domains.sync = sync = ClockDomain(reset_less=True)
    m.submodules.dut = dut = Watchdog()
    r, since = dut.registers, Signal(33)
    key, span = past(m, r.lease.data, 2), Signal.like(r.watchdog)
    renewed = past(m, r.keep_alive.strobe & (r.keep_alive.data == dut.key))
    m.d.sync += since.eq(Mux(renewed | ~r.leased, 0, since + 1))
    with m.If(~r.leased):
        m.d.sync += span.eq(dut.span)
    began = r.leased & ~past(m, r.leased)
    m.d.sync += [
        Assert(~began | past(m, r.lease.strobe, 2) & (dut.key == key), "only a claim begins one"),
        Assert(~began | (dut.span == past(m, r.watchdog, 2))),
        Assert(~r.leased | began | (dut.key == past(m, dut.key)), "its key stays"),
        Assert(~r.leased | (dut.span == span), "and its span"),
        Assert(~r.leased | (dut.left.as_signed() + since == span)),
        Assert(~r.leased | (since <= span + 1), "it ends on time"),
    ]
    strobes = [sync.clk, r.lease.strobe, r.keep_alive.strobe, r.flush.strobe]
    assert_proved(tmp_path, m, [*strobes, r.lease.data, r.keep_alive.data, r.watchdog], depth=6)


class TwoClocks:
    """The whole bench interface. A solver step is half a control clock, and the laser is free."""

    def __init__(self, monkeypatch, timeout):
        def any_outcome(limit, platform):
            m = Module()
            m.d.comb += limit.exceeded.eq(AnySeq(1))
            return m

        monkeypatch.setattr(RateLimit, "elaborate", any_outcome)
        self.m = m = Module()
        m.domains.sync = sync = ClockDomain(reset_less=True)
        m.domains.core = core = ClockDomain(reset_less=True)
        m.submodules.dut = self.dut = dut = Bench(Build.named("int8-8"), 10**8, OPTIONS)
        self.r = r = dut.control_registers
        laser, arm = dut.pins.laser_clock, dut.core_registers.arm
        m.d.comb += [
            sync.clk.eq(~step_ago(m, sync.clk)),
            core.clk.eq(dut.core_clock),
            r.laser_timeout.eq(timeout),
            r.lease.data.eq(1),
            r.keep_alive.data.eq(1),
        ]
        self.stopped = laser == step_ago(m, laser)
        self.clock_runs = core.clk != step_ago(m, core.clk)
        self.inputs = [laser, arm.strobe, arm.data, r.select_laser.strobe, r.select_laser.data]
        self.inputs += [r.lease.strobe, r.keep_alive.strobe, r.flush.strobe]


def stopped_laser(monkeypatch, bound):
    rig = TwoClocks(monkeypatch, timeout=4)
    rig.m.d.comb += rig.r.watchdog.eq(1000)
    safe = ~rig.dut.pins.armed & rig.clock_runs
    rig.m.d.comb += Assert(~for_steps(rig.m, rig.stopped, 2 * (4 + bound)) | safe)
    return rig.m, rig.inputs


def test_pins_are_safe_after_the_laser_stops(tmp_path, monkeypatch):
    assert_proved(tmp_path, *stopped_laser(monkeypatch, 17), depth=48, multiclock=True)


def ended_lease(monkeypatch, bound):
    """The laser may have any rate down to the slowest, and change it at will."""
    rig = TwoClocks(monkeypatch, timeout=REGISTERS["laser_timeout"].default)
    m, r = rig.m, rig.r
    m.d.comb += r.watchdog.eq(8)
    stalled = rig.stopped & for_steps(m, rig.stopped, SLOWEST_LASER - 1)
    # The switch itself takes two of the laser's periods.
    running = for_steps(m, r.on_laser & ~stalled, 2 * (bound + 2 * SLOWEST_LASER) + 4)
    m.d.comb += Assert(~(running & for_steps(m, ~r.leased, 2 * bound + 1)) | ~rig.dut.pins.armed)
    return m, rig.inputs


def test_pins_are_safe_after_a_lease_ends_on_any_allowed_laser(tmp_path, monkeypatch):
    bound = 5 * SLOWEST_LASER
    assert_proved(tmp_path, *ended_lease(monkeypatch, bound), depth=2 * bound + 44, multiclock=True)
    # Ten clocks would do only if the two clocks were equal.
    assert_refuted(tmp_path, *ended_lease(monkeypatch, 10), depth=90, multiclock=True)
