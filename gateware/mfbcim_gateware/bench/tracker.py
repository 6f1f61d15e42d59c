"""Follows a drifting bench: the ADC's baseline, the modulator's null, the gain and two phases."""

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from mfbcim.chip.formats import SAMPLE
from mfbcim.chip.registers.pilots import PILOT_SUM, PILOTS, RELOCK_SHIFT, SLOW_OUTPUTS

from ..lib.arithmetic import saturated
from ..lib.pipeline import Pipeline, Timed
from ..lib.ports import registers, share
from .pilots import SUMS, GainMonitor
from .receiver import BASELINE, FINE
from .safety import LEVEL, WORD
from .servo import DITHER_BITS, FINE_LEVEL, FRACTION, Integrator, PhaseLock, scaled

# The slow outputs' codes are read back from beyond their guard, which is not part of this block.
_REGISTERS = [entry.name for entry in PILOTS if not entry.name.endswith("_code")]


class Tracker(wiring.Component):
    """A loop whose sum has no pilots stays where the host set it."""

    def __init__(self) -> None:
        super().__init__(
            {
                "registers": In(registers(*_REGISTERS)),
                "active": In(1),  # the pilots are being driven
                "valid": In(1),  # a round trip's sums are here
                "sums": In(SUMS),
                "in_trial": In(1),  # a relock now would spoil one
                "slow_low": In(LEVEL),  # the limits of the slow outputs
                "slow_high": In(LEVEL),
                "baseline": Out(BASELINE),
                "slow": Out(data.ArrayLayout(WORD, SLOW_OUTPUTS)),  # their levels, dithered
                "sagged": Out(1),  # for as long as it lasts
                "slipped": Out(1),  # these two are pulses
                "relocked": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m, valid = Module(), self.valid & self.active
        m.submodules.monitor = monitor = GainMonitor()
        share(m, self.registers, monitor.registers)
        m.d.comb += [
            monitor.active.eq(self.active),
            monitor.valid.eq(valid),
            monitor.sum.eq(self.sums.gain),
            self.sagged.eq(monitor.sagged),
            self.slipped.eq(monitor.slipped),
        ]
        self._baseline(m, valid)
        self._null(m, valid)
        self._locks(m, valid)
        return m

    def _join(self, m: Module, name: str, integrator: Integrator, low: Value, high: Value) -> None:
        level, setter, shift = (
            getattr(self.registers, each) for each in (name, f"set_{name}", f"{name}_shift")
        )
        m.d.comb += [
            level.eq(integrator.level.shift_right(FRACTION)),
            integrator.load.eq(setter.strobe),
            integrator.start.eq(setter.data),
            integrator.shift.eq(shift),
            integrator.low.eq(low),
            integrator.high.eq(high),
        ]

    def _baseline(self, m: Module, valid: Value) -> None:
        """The equaliser's tail is a second integrator in this loop, which the lead term damps."""
        m.submodules.baseline = integrator = Integrator(PILOT_SUM.bits)
        self._join(m, "baseline", integrator, SAMPLE.low, SAMPLE.high)
        m.d.comb += [integrator.valid.eq(valid), integrator.error.eq(self.sums.dark)]
        p, lead = Pipeline(m), Signal(FINE_LEVEL)
        step = scaled(p, Timed(self.sums.dark, 0), self.registers.baseline_lead)
        due = p.at(Timed(valid, 0), step.time)
        with m.If(~self.active):
            m.d.sync += lead.eq(0)
        with m.Elif(due):
            m.d.sync += lead.eq(step.value)
        total = p.stage("total", lambda x: x + lead, Timed(integrator.level, 0)).value
        m.d.sync += self.baseline.eq(saturated(total.shift_right(FRACTION - FINE), BASELINE.width))

    def _null(self, m: Module, valid: Value) -> None:
        """The leak's sign follows the loop's, so it means nothing while the gain is low."""
        r, imbalance, floor = self.registers, self.sums.imbalance, Signal(LEVEL, reset_less=True)
        m.submodules.null = integrator = Integrator(PILOT_SUM.bits + 1)
        self._join(m, "null", integrator, floor, r.null_limit)
        m.d.sync += [
            floor.eq(-r.null_limit),
            integrator.valid.eq(valid & ~self.sagged),
            integrator.error.eq(Mux(r.flipped, -imbalance, imbalance)),
        ]

    def _locks(self, m: Module, valid: Value) -> None:
        """One dither has twice the other's period, so to first order neither shows in the other."""
        r, trips, relocked = self.registers, Signal(DITHER_BITS), []
        with m.If(~self.active):
            m.d.sync += trips.eq(0)
        with m.Elif(valid):
            m.d.sync += trips.eq(trips + 1)
        for k in range(SLOW_OUTPUTS):
            m.submodules[f"lock_{k}"] = lock = PhaseLock()
            # Between trials the limits draw in, so that is when nearly every relock comes.
            turn = getattr(r, f"slow_{k}_turn")
            low, high, margin = (Signal(LEVEL, reset_less=True) for _ in range(3))
            m.d.sync += margin.eq(Mux(self.in_trial, 0, turn >> RELOCK_SHIFT))
            m.d.sync += [low.eq(self.slow_low + margin), high.eq(self.slow_high - margin)]
            self._join(m, f"slow_{k}", lock.integrator, low, high)
            side, inside = (Signal(DITHER_BITS, reset_less=True) for _ in range(2))
            m.d.sync += [
                side.eq(1 << k << r.dither_trips),
                inside.eq(Cat(bit <= k or r.dither_trips >= bit - k for bit in range(DITHER_BITS))),
                lock.upper.eq((trips & side).any()),
                lock.closing.eq((trips | ~inside).all()),
            ]
            m.d.comb += [
                lock.valid.eq(valid),
                lock.sum.eq(self.sums[f"lock_{k}"]),
                lock.idle.eq(~self.active),
                lock.dither.eq(getattr(r, f"slow_{k}_dither")),
                lock.integrator.bounce.eq(turn),
                self.slow[k].eq(lock.word),
            ]
            relocked.append(lock.integrator.limited & lock.integrator.bounce.any())
        m.d.sync += self.relocked.eq(Cat(relocked).any())
