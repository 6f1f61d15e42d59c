"""Everything on the sample clock: controller, emulator, sequencer and recorders."""

from amaranth import Cat, Module, Mux, ResetInserter, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out, connect, flipped

from mfbcim.chip.arithmetic import FULL, Arithmetic
from mfbcim.chip.builds import WORD_BITS, Build
from mfbcim.chip.lean import LEAN
from mfbcim.chip.recording import recorder_samples
from mfbcim.chip.registers.core import CONTROLLER, EMULATOR, RUN, SAMPLE_LEAD, Mode

from ..lib.loop import BenchLoop
from ..lib.memories import local_copy
from ..lib.pipeline import Pipeline, Timed
from ..lib.ports import registers, share
from .controller.controller import Controller
from .controller.loader import Loader
from .emulator.cavity import CavityEmulator
from .emulator.emulator import Emulator
from .layouts import STREAM_REPLY, TURNAROUND
from .lean.controller import LeanController
from .lean.emulator import LeanEmulator
from .run.control import RunControl
from .run.histogram import Histogram
from .run.meters import EventCounters, Meters
from .run.recorder import Recorder
from .run.sample_recorder import SampleRecorder
from .run.sequencer import Sequencer
from .run.streamer import Streamer
from .run.tracer import Tracer

CONTROLLERS = {FULL: Controller, LEAN: LeanController}
EMULATORS: dict[Arithmetic, type[Emulator]] = {FULL: CavityEmulator, LEAN: LeanEmulator}


class Core(wiring.Component):
    """Feeds the controller from the source that `mode` names, and records what comes of it.

    The sources are the emulator, the host's stream, and a bench on `loop`. `latency` is the clocks
    from a last sample on `loop` to the first feedback there. `turnaround` is the clocks from the
    announcement of that sample until `ready`.
    """

    def __init__(self, build: Build) -> None:
        self.build = build
        self.controller, self.loader = CONTROLLERS[build.arithmetic](build), Loader(build)
        self.emulator, self.streamer = EMULATORS[build.arithmetic](build), Streamer(build)
        self.control, self.sequencer = RunControl(), Sequencer(build)
        self.recorder, self.histogram, self.tracer = Recorder(build), Histogram(), Tracer(build)
        self.sample_recorder = SampleRecorder(build, recorder_samples(build))
        self.meters, self.counters = Meters(build), EventCounters(build)
        self.emulating, self.streaming, self.benched = (Signal(name=m.name.lower()) for m in Mode)
        self.latency = 1 + self.controller.feedback_time - SAMPLE_LEAD
        self.turnaround = 2 + self.controller.status_time + TURNAROUND
        assert 1 + self.controller.feedback_time + self.emulator.relaunch < self.turnaround
        super().__init__(
            {
                "registers": In(registers(CONTROLLER, EMULATOR, RUN)),
                "flush": In(1),  # abandon any run
                "weights": In(stream.Signature(WORD_BITS)),  # J, packed
                "samples": In(stream.Signature(WORD_BITS)),  # stream mode's, sign-extended
                "feedback": Out(stream.Signature(STREAM_REPLY)),  # its answers, or a recording
                "loop": In(BenchLoop(build)),  # bench mode's samples and answers
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        lasting = ("controller", "loader", "emulator", "control", "histogram")
        # These start each run from their reset state.
        cleared = (
            *("sequencer", "recorder", "sample_recorder", "streamer"),
            *("tracer", "meters", "counters"),
        )
        for name in (*lasting, *cleared):
            block = getattr(self, name)
            share(m, self.registers, block.registers)
            if name in cleared:
                block = ResetInserter(local_copy(m, self.control.clearing, init=1))(block)
            m.submodules[name] = block
        m.d.sync += [
            self.emulating.eq(self.registers.mode == Mode.EMULATE),
            self.streaming.eq(self.registers.mode == Mode.STREAM),
            self.benched.eq(self.registers.mode == Mode.BENCH),
        ]
        self._wire_controller(m)
        self._wire_emulator(m)
        self._wire_stream(m)
        self._wire_bench(m)
        self._wire_sequencing(m)
        self._wire_records(m)
        self._wire_recording(m)
        self._wire_counts(m)
        return m

    def _wire_controller(self, m: Module) -> None:
        controller, emulator, sequencer = self.controller, self.emulator, self.sequencer
        p = Pipeline(m)
        connect(m, flipped(self.weights), self.loader.i)
        emulated = p.at(Timed(emulator.tag, 0), 1)
        m.d.comb += [
            controller.clear.eq(local_copy(m, self.control.clearing)),
            controller.store.eq(self.loader.store),
            controller.tag.eq(Mux(self.emulating, emulated, sequencer.tag)),
        ]
        # On a folded build a sample is held through its beat.
        wanted = p.at(Timed(sequencer.ready | sequencer.wanting, 0), SAMPLE_LEAD)
        outside = Mux(self.streaming, self.streamer.samples, self.loop.samples)
        with m.If(self.emulating | wanted if self.build.is_folded else 1):
            m.d.sync += controller.samples.eq(Mux(self.emulating, emulator.samples, outside))

    def _wire_emulator(self, m: Module) -> None:
        controller, emulator, sequencer = self.controller, self.emulator, self.sequencer
        m.d.comb += [
            emulator.launch.eq(sequencer.tag),
            emulator.trial.eq(sequencer.trial),
            emulator.trip.eq(sequencer.trip),
            emulator.feedback_tag.eq(controller.feedback_tag),
            emulator.feedback.eq(controller.feedback),
            emulator.pump.eq(controller.pump),
        ]

    def _wire_stream(self, m: Module) -> None:
        controller, streamer, sequencer = self.controller, self.streamer, self.sequencer
        connect(m, flipped(self.samples), streamer.i)
        m.d.comb += [
            streamer.enable.eq(self.streaming & self.control.enable),
            streamer.taken.eq(sequencer.ready | sequencer.wanting),
            streamer.tag.eq(controller.feedback_tag),
            streamer.feedback.eq(controller.feedback),
            streamer.status.eq(controller.status),
        ]

    def _wire_bench(self, m: Module) -> None:
        loop, sequencer, answer = self.loop, self.sequencer, self.controller.feedback_tag
        m.d.comb += [
            loop.active.eq(self.benched & self.control.enable),
            loop.ready.eq(self.benched & sequencer.ready),
            loop.fresh.eq(sequencer.fresh),
            loop.trial.eq(sequencer.trial),
            # A stream's answers reach the bench's store too, though no DAC: that tests it.
            loop.feedback_valid.eq(~self.emulating & answer.valid),
            loop.feedback_first.eq(answer.first),
            loop.feedback_last.eq(answer.last),
            loop.feedback.eq(self.controller.feedback),
            loop.pump.eq(self.controller.pump),
        ]

    def _wire_sequencing(self, m: Module) -> None:
        control, sequencer, recorder, loop = self.control, self.sequencer, self.recorder, self.loop
        paced = Signal()
        m.d.comb += [
            control.flush.eq(self.flush),
            control.abort.eq(loop.active & loop.abort),
            control.finished.eq(sequencer.finished),
            control.busy.eq(recorder.pending | self.controller.feedback_tag.valid),
            sequencer.enable.eq(control.enable),
            sequencer.emulating.eq(self.emulating),
            sequencer.blocked.eq(Mux(self.emulating, recorder.blocking, 0)),
            sequencer.result_room.eq(recorder.result_room),
            sequencer.trace_room.eq(self.tracer.room),
            sequencer.status.eq(self.controller.status),
            sequencer.offered.eq(paced | self.streamer.offered),
        ]
        m.d.sync += paced.eq(self.emulating | self.benched & loop.sample_valid)
        crowded = recorder.crowded | self.tracer.crowded
        m.d.sync += self.registers.unattended.eq(self.registers.running & ~crowded)

    def _wire_records(self, m: Module) -> None:
        controller, recorder, status = self.controller, self.recorder, self.controller.status
        m.d.comb += [
            recorder.launch.eq(self.sequencer.tag),
            recorder.trial.eq(self.sequencer.trial),
            recorder.tag.eq(controller.sign_tag),
            recorder.negative.eq(controller.negative),
            recorder.status.eq(status),
            recorder.may_stall.eq(self.emulating & self.registers.lossless & self.control.enable),
            self.histogram.wipe.eq(local_copy(m, self.control.clearing)),
            self.histogram.valid.eq(status.valid),
            self.histogram.energy.eq(status.energy),
            self.tracer.status.eq(status),
            self.tracer.tag.eq(controller.feedback_tag),
            self.tracer.pulses.eq(controller.probes),
        ]

    def _wire_recording(self, m: Module) -> None:
        """A stream's host has the samples already, so its replies and a recording share a pipe."""
        recorder, controller, sequencer = self.sample_recorder, self.controller, self.sequencer
        replies, recorded = self.streamer.o, recorder.o
        m.d.comb += [
            recorder.tag.eq(controller.sample_tag),
            recorder.samples.eq(controller.measured),
            recorder.status.eq(controller.status),
            sequencer.alone.eq(recorder.recording),
            sequencer.may_begin.eq(recorder.may_begin),
            sequencer.may_go_on.eq(recorder.may_go_on),
            self.feedback.valid.eq(Mux(self.streaming, replies.valid, recorded.valid)),
            self.feedback.payload.eq(Mux(self.streaming, replies.payload, recorded.payload)),
            replies.ready.eq(self.feedback.ready),
            recorded.ready.eq(self.feedback.ready),
        ]

    def _wire_counts(self, m: Module) -> None:
        controller, emulator, counters = self.controller, self.emulator, self.counters
        emulated = Mux(self.emulating, emulator.sample_overflows, 0)
        m.d.comb += [
            self.meters.working.eq(self.control.enable & ~self.sequencer.finished),
            self.meters.trip_done.eq(controller.status.valid),
            self.meters.sample_tag.eq(controller.tag),
            self.meters.feedback_tag.eq(controller.feedback_tag),
            counters.state_lost.eq(self.recorder.lost),
            counters.row_lost.eq(self.sequencer.trace_lost),
            counters.sample.eq(Cat(emulated, controller.sample_overflows, self.streamer.overflow)),
            counters.feedback.eq(controller.feedback_overflows),
            counters.error.eq(controller.error_overflows),
            counters.optics.eq(Mux(self.emulating, emulator.optics_overflows, 0)),
        ]
