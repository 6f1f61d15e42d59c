"""What each round trip of the cavity is used for, and whether the controller kept up."""

from amaranth import Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from ..lib.pipeline import Pipeline, Timed
from ..lib.ports import registers


class Scheduler(wiring.Component):
    """At each `sample_mark`, begins a round trip of a trial, of a probe, or of darkness.

    A deadline is missed if a trial's round trip passed without the controller, or if its feedback
    is not `stored` by the `dac_mark` that follows its samples.
    """

    def __init__(self) -> None:
        super().__init__(
            {
                "registers": In(
                    registers(
                        *("dark_trips", "sag_trips", "probe_trips"),
                        *("triggered", "awaiting_trigger"),
                    )
                ),
                "trigger_in": In(1),  # from the pin, on no clock of ours
                "armed": In(1),
                "active": In(1),  # these three are the loop's
                "ready": In(1),
                "fresh": In(1),
                "sagged": In(1),  # the loop's gain is low, so a trial should wait
                "probe": In(1),  # with a `sample_mark`: begin a probe
                "sample_mark": In(1),  # a round trip's first beat may be announced next
                "sample_step": In(1),  # any of its beats may be now
                "dac_mark": In(1),  # the feedback DAC's sweep begins
                "pump_mark": In(1),  # the pump DAC's does
                "stored": In(1),  # the controller's answer is in the store
                "sample_valid": Out(1),  # for the loop
                "trip_begins": Out(1),  # one clock after the first beat of a trial's round trip,
                "trial_begins": Out(1),  # and of its first
                "probing": Out(1),  # this round trip is a probe's
                "feedback_due": Out(1),  # an answer waits for the feedback DAC's mark
                "pump_due": Out(1),  # and for the pump's
                "missed": Out(1),  # a deadline was
            }
        )

    def _await_trigger(self, m: Module, running: Value, prepared: Value) -> Value:
        """Whether the trigger lets a trial begin. An edge counts only while one is `prepared`."""
        r, fired = self.registers, Signal()
        # The first register lies in the pin's I/O cell, and the second lets it settle.
        p, pin = Pipeline(m), Timed(self.trigger_in, 0)
        rise = p.at(pin, 2) & ~p.at(pin, 3)
        m.d.sync += r.awaiting_trigger.eq(r.triggered & prepared & ~fired)
        with m.If(self.trial_begins | ~running):
            m.d.sync += fired.eq(0)
        with m.Elif(rise & r.awaiting_trigger):
            m.d.sync += fired.eq(1)
        return fired | ~r.triggered

    def elaborate(self, platform: object) -> Module:
        m, r = Module(), self.registers
        running = self.armed & self.active
        first, may_begin, may_go_on, rested = Signal(), Signal(), Signal(), Signal()
        taking, taken, skipped, waiting = Signal(), self.trip_begins, Signal(), Signal()
        take = self.ready & Mux(self.fresh, may_begin, may_go_on)
        cued = self._await_trigger(m, running, running & rested & self.ready & self.fresh)
        m.d.comb += self.sample_valid.eq(take | (taking & self.sample_step))
        m.d.sync += [
            first.eq(self.sample_mark),
            may_begin.eq(self.sample_mark & running & rested & cued),
            may_go_on.eq(self.sample_mark & running & ~skipped),
            taken.eq(take),
            self.trial_begins.eq(take & self.fresh),
        ]
        with m.If(self.sample_mark):
            m.d.sync += taking.eq(0)
        with m.Elif(first):
            m.d.sync += [taking.eq(take), skipped.eq(~take)]

        dark, patience, held = Signal.like(r.dark_trips), Signal.like(r.sag_trips), Signal()
        m.d.sync += [rested.eq(dark == 0), held.eq(self.sagged & patience.any())]
        with m.If(taken | ~running):
            m.d.sync += patience.eq(r.sag_trips)
        with m.Elif(first & held):
            m.d.sync += patience.eq(patience - 1)
        with m.If(taken | self.probing | held | ~self.armed):
            m.d.sync += dark.eq(r.dark_trips)
        with m.Elif(first & ~rested):
            m.d.sync += dark.eq(dark - 1)

        probes_left, more = Signal.like(r.probe_trips), Signal()
        m.d.sync += more.eq(probes_left > 1)
        with m.If(~self.armed | self.active):
            m.d.sync += self.probing.eq(0)
        with m.Elif(self.sample_mark):
            m.d.sync += self.probing.eq(self.probe | (self.probing & more))
        with m.If(self.sample_mark):
            m.d.sync += probes_left.eq(Mux(self.probe, r.probe_trips, probes_left - 1))

        with m.If(self.dac_mark):
            m.d.sync += self.feedback_due.eq(0)
        with m.If(self.pump_mark):
            m.d.sync += self.pump_due.eq(0)
        with m.If(self.stored & waiting):
            m.d.sync += [waiting.eq(0), self.feedback_due.eq(1), self.pump_due.eq(1)]
        with m.If(taken):
            m.d.sync += waiting.eq(1)
        with m.If(~self.armed):
            m.d.sync += [waiting.eq(0), self.feedback_due.eq(0), self.pump_due.eq(0)]

        late = self.dac_mark & waiting
        passed_by = self.active & skipped & self.ready & ~self.fresh
        m.d.sync += self.missed.eq(self.armed & (late | passed_by))
        return m
