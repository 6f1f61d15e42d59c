"""The converters' side of the bench interface."""

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.data import View
from amaranth.lib.wiring import In, Out

from mfbcim.chip.builds import Build
from mfbcim.chip.formats import PUMP, SAMPLE
from mfbcim.chip.registers.bench import BENCH, PUMP_GAIN, Fault
from mfbcim.chip.registers.core import BENCH_LEAD
from mfbcim.chip.registers.pilots import PILOTS, SLOW_OUTPUTS, Event, has_pilots

from ..lib.arithmetic import saturated
from ..lib.loop import BenchLoop
from ..lib.pipeline import Pipeline, Timed
from ..lib.ports import beat_of, registers, share
from .capture import Capture
from .channel import Channel, output_settings
from .emphasis import DacNoise, Emphasis
from .flags import Flags
from .frame import Frame, Sweep
from .options import BenchOptions
from .pilots import PilotSums, look_up
from .receiver import Receiver
from .safety import CODE, Guard, Safety
from .scan import Scan
from .scheduler import Scheduler
from .servo import SigmaDelta
from .shaper import FeedbackStore, Scaler
from .tracker import Tracker


class Converters(wiring.Component):
    """Everything that runs on the laser's clock."""

    def __init__(self, build: Build, options: BenchOptions) -> None:
        self.build = build
        self.safety = Safety(build.samples_per_clock, options)
        self.frame, self.sweep, self.scheduler = Frame(), Sweep(build), Scheduler()
        self.receiver, self.capture, self.flags = Receiver(build), Capture(build), Flags()
        self.store, self.dac, self.pump_dac = FeedbackStore(build), Channel(build), Channel(build)
        self.modulators = [SigmaDelta() for _ in range(SLOW_OUTPUTS)]
        self.events = {event: Signal(name=str(event.name).lower()) for event in Event}
        super().__init__(
            {
                "registers": In(registers(BENCH, PILOTS, "spins")),
                "loop": Out(BenchLoop(build)),
                "adc": In(beat_of(CODE, build)),  # codes, from the pins
                "clocked": In(1),  # this clock is the laser's, or the host has done without
                "leased": In(1),  # the host's lease holds
                "trigger": Out(1),  # these three are for the pins of those names
                "pilot_gate": Out(1),
                "slow": Out(SLOW_OUTPUTS),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m, r, safety, scheduler = Module(), self.registers, self.safety, self.scheduler
        m.submodules.safety, m.submodules.scheduler = safety, scheduler
        m.submodules.frame, m.submodules.sweep = self.frame, self.sweep
        m.submodules.receiver, m.submodules.capture = self.receiver, self.capture
        m.submodules.flags, m.submodules.store = self.flags, self.store
        m.submodules.dac, m.submodules.pump_dac = self.dac, self.pump_dac
        users = self.frame, self.sweep, scheduler, self.receiver, self.capture, self.flags
        share(m, r, *(user.registers for user in (*users, self.store, self.dac, self.pump_dac)))
        self._interlock(m)
        self._timing(m)
        self._input(m)
        self._feedback(m)
        self._pump(m)
        self._output(m, "dac", self.dac, safety.dac, scheduler.feedback_due)
        self._output(m, "pump_dac", self.pump_dac, safety.pump_dac, scheduler.pump_due)
        m.d.sync += safety.pump_dac.words.eq(self.pump_dac.levels)
        self._count(m, r.dac_clipped, safety.dac.clipped)
        self._count(m, r.pump_dac_clipped, safety.pump_dac.clipped)
        for k, modulator in enumerate(self.modulators):
            m.submodules[f"sigma_delta_{k}"] = modulator
            code = safety.slow.codes.word_select(k, SAMPLE.bits)
            m.d.comb += [modulator.code.eq(code), getattr(r, f"slow_{k}_code").eq(code)]
        m.d.comb += self.slow.eq(Cat(modulator.pin for modulator in self.modulators))
        if has_pilots(self.build):
            self._shape(m)
            self._track(m, self._pilots(m))
        else:
            m.d.comb += [self.dac.offset.eq(r.dac_offset), self.store.offset.eq(r.dac_offset)]
            m.d.sync += safety.dac.words.eq(self.dac.levels)
        return m

    def _count(self, m: Module, count: Signal, event: Value) -> None:
        """Count from arming, and stop at the top bit."""
        seen = Signal()
        m.d.sync += seen.eq(event)
        with m.If(self.safety.arm):
            m.d.sync += count.eq(0)
        with m.Elif(seen & ~count[-1]):
            m.d.sync += count.eq(count + 1)

    def _interlock(self, m: Module) -> None:
        r, safety = self.registers, self.safety
        causes = {
            Fault.CLOCK: ~self.clocked,
            Fault.SYNC: self.frame.slipped,
            Fault.DEADLINE: self.scheduler.missed,
            Fault.HOST: ~self.leased,
        }
        m.d.comb += [
            safety.causes.eq(Cat(causes[fault] for fault in sorted(Fault))),
            r.armed.eq(safety.armed),
            r.faults.eq(safety.faults),
        ]
        m.d.sync += [
            safety.arm.eq(r.arm.strobe & r.arm.data),
            safety.disarm.eq(r.arm.strobe & ~r.arm.data),
            self.loop.abort.eq(self.loop.active & ~safety.armed),
        ]
        with m.If(self.scheduler.trial_begins):
            m.d.sync += r.driven_trial.eq(self.loop.trial)
        self._count(m, r.driven_trips, self.dac.mark & self.scheduler.feedback_due)

    def _timing(self, m: Module) -> None:
        loop, frame, sweep, scheduler = self.loop, self.frame, self.sweep, self.scheduler
        m.d.comb += [
            frame.armed.eq(self.safety.armed),
            sweep.position.eq(frame.position),
            sweep.at.eq(self.registers.sample_at),
            scheduler.armed.eq(self.safety.armed),
            scheduler.active.eq(loop.active),
            scheduler.ready.eq(loop.ready),
            scheduler.fresh.eq(loop.fresh),
            scheduler.probe.eq(self.capture.probe),
            scheduler.sample_mark.eq(sweep.mark),
            scheduler.sample_step.eq(sweep.step),
            scheduler.dac_mark.eq(self.dac.mark),
            scheduler.pump_mark.eq(self.pump_dac.mark),
            scheduler.stored.eq(self.store.stored),
            loop.sample_valid.eq(scheduler.sample_valid),
        ]
        with m.If(sweep.mark | scheduler.trial_begins):
            m.d.sync += self.trigger.eq(scheduler.trial_begins | self.capture.begins)

    def _input(self, m: Module) -> None:
        p, sweep, receiver, capture = Pipeline(m), self.sweep, self.receiver, self.capture
        m.d.comb += [
            receiver.adc.eq(self.adc),
            receiver.tick.eq(sweep.tick),
            receiver.left.eq(sweep.left),
            self.loop.samples.eq(receiver.samples),
            capture.raw.eq(receiver.raw),
            capture.samples.eq(receiver.samples),
            capture.mark.eq(sweep.mark),
            capture.tick.eq(sweep.tick),
            capture.spinning.eq(sweep.spinning),
            capture.piloting.eq(sweep.piloting),
        ]
        clipped = p.stage(
            "clipped",
            lambda valid, spins, railed: valid & (spins & railed).any(),
            Timed(self.loop.sample_valid, 0),
            Timed(sweep.lanes, 1),
            Timed(receiver.railed, BENCH_LEAD + 1),
        )
        self._count(m, self.registers.adc_clipped, clipped.value)
        m.d.comb += [
            self.events[Event.CLIPPED].eq(clipped.value),
            self.flags.events.eq(Cat(self.events[event] for event in sorted(Event))),
            self.flags.mark.eq(sweep.mark),
            self.flags.trip_begins.eq(self.scheduler.trip_begins),
            self.flags.trial_begins.eq(self.scheduler.trial_begins),
            self.flags.trial.eq(self.registers.driven_trial),
        ]

    def _feedback(self, m: Module) -> None:
        m.d.comb += [
            self.store.valid.eq(self.loop.feedback_valid),
            self.store.first.eq(self.loop.feedback_first),
            self.store.feedback.eq(self.loop.feedback),
            self.store.beat.eq(self.dac.beat),
            self.dac.words.eq(self.store.words),
            self.capture.words.eq(self.store.words),
        ]

    def _pump(self, m: Module) -> None:
        """One level serves a whole round trip, however its sweep lies against the feedback's."""
        shift = PUMP.fraction + PUMP_GAIN.fraction - SAMPLE.fraction
        m.submodules.pump_scaler = scaler = Scaler(shift)
        newest, current = (Signal.like(scaler.word, reset_less=True) for _ in range(2))
        scaled, sweep_begins = Signal(), Signal()
        m.d.sync += [scaled.eq(self.store.stored), sweep_begins.eq(self.pump_dac.mark)]
        with m.If(scaled):
            m.d.sync += newest.eq(scaler.word)
        with m.If(sweep_begins):
            m.d.sync += current.eq(newest)
        m.d.comb += [
            self.pump_dac.offset.eq(self.registers.pump_dac_offset),
            scaler.value.eq(self.loop.pump),
            scaler.gain.eq(self.registers.pump_dac_gain),
            scaler.offset.eq(self.registers.pump_dac_offset),
            self.pump_dac.words.eq(current.replicate(self.build.samples_per_clock)),
        ]

    def _output(self, m: Module, name: str, channel: Channel, guard: Guard, due: Value) -> None:
        settings = output_settings(self.registers, name)
        m.d.comb += [
            channel.position.eq(self.frame.position),
            channel.at.eq(settings.at),
            channel.due.eq(due),
            channel.probing.eq(self.scheduler.probing),
            channel.probe.eq(settings.probe),
            channel.spare.eq(settings.spare),
            settings.code.eq(guard.staged),
        ]

    def _shape(self, m: Module) -> None:
        """The feedback DAC's null, polarity, noise and pre-emphasis."""
        p, r, dac = Pipeline(m), self.registers, self.dac
        m.submodules.emphasis, m.submodules.noise = emphasis, noise = Emphasis(), DacNoise()
        share(m, r, emphasis.registers, noise.registers)

        def total(a: Value, b: Value) -> Value:
            exact = p.stage("exact", lambda x: x + b, Timed(a, 0))
            return p.stage("offset", lambda x: saturated(x, SAMPLE.bits), exact).value

        m.d.comb += [
            dac.offset.eq(total(r.dac_offset, r.null)),
            dac.flipped.eq(r.flipped),
            self.store.offset.eq(total(dac.offset, noise.noise)),
            self.store.flipped.eq(r.flipped),
            emphasis.tick.eq(dac.tick),
            emphasis.i.eq(dac.levels[0]),
            self.safety.dac.words.eq(emphasis.o),
        ]

    def _pilots(self, m: Module) -> PilotSums:
        r, sweep, dac, pump = self.registers, self.sweep, self.dac, self.pump_dac
        m.submodules.sums = sums = PilotSums()
        share(m, r, sums.registers)
        odd = Signal()
        m.d.sync += [odd.eq(odd ^ dac.mark), self.pilot_gate.eq(sweep.piloting)]
        with m.If(sweep.mark):
            m.d.sync += sums.odd.eq(odd)
        driven = look_up(m, "pilot_levels", r.pattern, dac.pilot, "level", "alternates", "pulsed")
        pumped = look_up(m, "pilot_pumps", r.pattern, pump.pilot, "pumped").pumped
        m.d.comb += [
            dac.pilot_level.eq(driven.level),
            dac.pilot_flipped.eq(driven.alternates & odd),
            dac.pilot_pulsed.eq(driven.pulsed),
            pump.pilot_level.eq(Mux(pumped, r.pilot_pump, 0)),
            sums.tick.eq(sweep.tick),
            sums.piloting.eq(sweep.piloting),
            sums.pilot.eq(sweep.pilot),
            sums.sample.eq(self.receiver.samples[0]),
        ]
        return sums

    def _track(self, m: Module, sums: PilotSums) -> None:
        r, slow = self.registers, self.safety.slow
        m.submodules.tracker = tracker = Tracker()
        share(m, r, tracker.registers)
        m.d.sync += tracker.active.eq(self.safety.armed & r.pilots.any())
        m.d.comb += [
            tracker.valid.eq(sums.valid),
            tracker.sums.eq(sums.sums),
            tracker.in_trial.eq(self.flags.open),
            tracker.slow_low.eq(slow.low.o),
            tracker.slow_high.eq(slow.high.o),
            self.receiver.baseline.eq(tracker.baseline),
            self.receiver.restoring.eq(tracker.active),
            self.scheduler.sagged.eq(tracker.sagged),
            self.events[Event.SAGGED].eq(tracker.sagged),
            self.events[Event.SLIPPED].eq(tracker.slipped),
            self.events[Event.RELOCKED].eq(tracker.relocked),
        ]
        self._scan(m, tracker.slow)

    def _scan(self, m: Module, levels: View) -> None:
        """The slow outputs are the tracker's levels, plus the scan."""
        m.submodules.scan = scan = Scan()
        share(m, self.registers, scan.registers)
        m.d.comb += [
            scan.armed.eq(self.safety.armed),
            scan.mark.eq(self.sweep.mark),
            self.capture.scan_restarting.eq(scan.restarting),
        ]
        for word, level, term in zip(self.safety.slow.words, levels, scan.terms, strict=True):
            m.d.sync += word.eq(level + term)
