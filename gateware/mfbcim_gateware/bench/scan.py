"""A triangular scan of the slow outputs, for finding a fringe or a resonance by hand."""

from amaranth import Module, Mux, Signal, signed
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from mfbcim.chip.formats import SAMPLE
from mfbcim.chip.registers.pilots import SCAN_STEP, SLOW_OUTPUTS

from ..lib.pipeline import Pipeline, Timed
from ..lib.ports import registers

# A scan may cross a slow output's whole range, which is two full scales.
TERM = signed(SAMPLE.bits + 1)
_FINE_PLACES = SCAN_STEP.fraction - SAMPLE.fraction


class Scan(wiring.Component):
    """Each output's term starts at 0, gains its step in each of `scan_trips` round trips, and then
    goes back the same way. The terms are 0 while the outputs are not armed.
    """

    def __init__(self) -> None:
        steps = (f"slow_{k}_scan" for k in range(SLOW_OUTPUTS))
        super().__init__(
            {
                "registers": In(registers("scan_trips", *steps)),
                "armed": In(1),
                "mark": In(1),  # a round trip begins; at most once in four clocks
                "restarting": Out(1),  # a mark in the next clock would begin a scan, from 0
                "terms": Out(data.ArrayLayout(TERM, SLOW_OUTPUTS)),  # from the clock after a mark
            }
        )

    def elaborate(self, platform: object) -> Module:
        m, r = Module(), self.registers
        p = Pipeline(m)
        # At rest it is as in the last round trip of a scan: on the way back, with none left.
        wanted, running, outward, turning = Signal(), Signal(), Signal(), Signal(init=1)
        left = Signal.like(r.scan_trips)
        m.d.sync += [
            wanted.eq(self.armed & r.scan_trips.any()),
            running.eq(wanted),
            turning.eq(left == 0),
        ]
        m.d.comb += self.restarting.eq(wanted & turning & ~outward)
        with m.If(~running):
            m.d.sync += [outward.eq(0), left.eq(0)]
        with m.Elif(self.mark):
            m.d.sync += [
                outward.eq(outward ^ turning),
                left.eq(Mux(turning, r.scan_trips, left) - 1),
            ]

        for k, term in enumerate(self.terms):
            fine = Signal(signed(TERM.width + _FINE_PLACES), name=f"fine_{k}")
            step = Timed(getattr(r, f"slow_{k}_scan"), 0)
            step = p.stage("step", lambda x: Mux(outward, x, -x), step)
            moved = p.stage("moved", lambda x, now=fine: now + x, step)
            held, _ = p.saturate("held", moved, len(fine))
            with m.If(~running | self.mark & self.restarting):
                m.d.sync += fine.eq(0)
            with m.Elif(self.mark):
                m.d.sync += fine.eq(held.value)
            m.d.comb += term.eq(fine.shift_right(_FINE_PLACES))
        return m
