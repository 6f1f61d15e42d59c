"""The bench interface as a whole: pins on one side, the controller on the other."""

from amaranth import DomainRenamer, Module
from amaranth.lib import wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.wiring import In, Out

from mfbcim.chip.builds import Build
from mfbcim.chip.registers.bench import BENCH, INTERLOCK
from mfbcim.chip.registers.pilots import PILOTS

from ..lib.loop import BenchLoop
from ..lib.ports import registers, share
from .clocking import ClockSwitch
from .converters import Converters
from .options import BenchOptions
from .pins import pins
from .watchdog import Watchdog


class Bench(wiring.Component):
    """All that decides whether the outputs may be driven, and what they show if not, is kept on
    the control clock. The laser's side only follows it, so a bad laser pulse cannot change it.

    The controller's latency is not built in: feedback is kept until its pulses come by, and is
    checked to be on time in every round trip.
    """

    def __init__(self, build: Build, clock_hz: int, options: BenchOptions) -> None:
        self.options = options
        self.control_block = INTERLOCK.with_defaults(
            watchdog=int(clock_hz),
            dac_coding=options.dac_coding,
            dac_safe=options.dac_safe_code,
            pump_dac_safe=options.pump_safe_code,
        )
        defaults = {"adc_coding": options.adc_coding, "slot_clocks": build.clocks_per_sample}
        self.core_blocks = BENCH.with_defaults(**defaults), PILOTS
        self.switch, self.watchdog = ClockSwitch(options.max_laser_hz / clock_hz), Watchdog()
        self.converters = Converters(build, options)
        super().__init__(
            {
                "control_registers": In(registers(INTERLOCK, "flush")),  # in `sync`
                "core_registers": In(registers(self.converters)),  # in `core`, as `loop` is
                "core_clock": Out(1),  # the control clock or the laser's
                "pins": Out(pins(build)),
                "loop": Out(BenchLoop(build)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m, r, converters, pins = Module(), self.control_registers, self.converters, self.pins
        m.submodules.switch, m.submodules.watchdog = self.switch, self.watchdog
        m.submodules.converters = DomainRenamer("core")(converters)
        share(m, r, self.switch.registers, self.watchdog.registers, converters.safety.registers)
        share(m, self.core_registers, converters.registers)
        wiring.connect(m, wiring.flipped(self.loop), converters.loop)
        m.submodules.clocked = FFSynchronizer(
            self.switch.clocked, converters.clocked, o_domain="core"
        )
        m.submodules.leased = FFSynchronizer(r.leased, converters.leased, o_domain="core")
        m.d.comb += [
            self.switch.laser_clock.eq(pins.laser_clock),
            self.core_clock.eq(self.switch.clock),
            converters.adc.eq(pins.adc),
            converters.frame.sync_in.eq(pins.sync_in),
            converters.scheduler.trigger_in.eq(pins.trigger_in),
            pins.dac.eq(converters.safety.dac.codes),
            pins.pump_dac.eq(converters.safety.pump_dac.codes),
            pins.armed.eq(converters.safety.armed_pin),
            pins.sample_clock.eq(self.switch.clock),
            pins.dac_clock.eq(~self.switch.clock),
            pins.sync_out.eq(converters.frame.sync_out),
            pins.trigger.eq(converters.trigger),
            pins.slow.eq(converters.slow),
            pins.pilot_gate.eq(converters.pilot_gate),
        ]
        return m
