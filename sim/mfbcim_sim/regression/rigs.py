"""The top levels of the core's two testbenches."""

import os
from types import SimpleNamespace

from amaranth import Module
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out, connect, flipped

from mfbcim.chip.builds import MAX_SPINS, Build
from mfbcim.chip.lean import LEAN
from mfbcim.chip.registers.bench import BENCH
from mfbcim.chip.registers.core import CONTROLLER, EMULATOR, RUN
from mfbcim.chip.registers.pilots import PILOTS
from mfbcim.chip.registers.schema import Access
from mfbcim_gateware.bench.clocking import RateLimit
from mfbcim_gateware.bench.emphasis import DacNoise
from mfbcim_gateware.bench.flags import Flags
from mfbcim_gateware.bench.pilots import PilotSums
from mfbcim_gateware.bench.scan import Scan
from mfbcim_gateware.bench.scheduler import Scheduler
from mfbcim_gateware.bench.servo import SigmaDelta
from mfbcim_gateware.bench.tracker import Tracker
from mfbcim_gateware.bus.signatures import Bus
from mfbcim_gateware.core.controller.energy import Energy
from mfbcim_gateware.core.controller.error_field import ErrorField
from mfbcim_gateware.core.controller.feedback import Feedback
from mfbcim_gateware.core.controller.law import Law
from mfbcim_gateware.core.controller.loader import Loader
from mfbcim_gateware.core.controller.magnitude import Magnitude
from mfbcim_gateware.core.controller.product import Product
from mfbcim_gateware.core.controller.samples import CouplingInput, RemoveOffset, Smooth
from mfbcim_gateware.core.controller.self_feedback import SelfFeedback
from mfbcim_gateware.core.emulator.noise import NoiseSource
from mfbcim_gateware.core.emulator.optics import Homodyne, Oscillator
from mfbcim_gateware.core.framer import Framer
from mfbcim_gateware.core.lean.controller import LeanGeometry
from mfbcim_gateware.core.lean.emulator import Forgetful, LeanNoise, PlainHomodyne
from mfbcim_gateware.core.run.control import RunControl
from mfbcim_gateware.core.run.histogram import Histogram
from mfbcim_gateware.core.run.meters import EventCounters, Meters
from mfbcim_gateware.core.run.recorder import Recorder
from mfbcim_gateware.core.run.sample_recorder import SampleRecorder
from mfbcim_gateware.core.run.sequencer import Sequencer
from mfbcim_gateware.core.run.streamer import Streamer
from mfbcim_gateware.core.run.tracer import Tracer
from mfbcim_gateware.lib.arithmetic import counter
from mfbcim_gateware.lib.deep_queue import DeepQueue
from mfbcim_gateware.lib.loop import BenchLoop
from mfbcim_gateware.lib.ports import registers, share
from mfbcim_gateware.lib.queues import Queue
from mfbcim_gateware.machine import Machine

from ..link import CLOCK_HZ

BUILD_VARIABLE = "MFBCIM_REGRESSION_BUILD"
LONG_RECORDS = Build(128, 2, 4)  # four words of spins, in few beats
FOLDED = Build(16, 8, 1, 4)
TICKS_ALLOWED = 0.25  # in a clock
_MAP = (CONTROLLER, EMULATOR, RUN, BENCH, PILOTS)
SETTINGS = [r for block in _MAP for r in block.registers if r.access is Access.SETTING]


def build_under_test() -> Build:
    return Build.named(os.environ[BUILD_VARIABLE])


class _ShortCounter(wiring.Component):
    def __init__(self) -> None:
        super().__init__({"amount": In(2), "count": Out(4)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.d.comb += self.count.eq(counter(m, self.amount, len(self.count)))
        return m


def blocks_of(build: Build) -> SimpleNamespace:
    if build.arithmetic == LEAN:
        return SimpleNamespace(
            noise=LeanNoise(),
            homodyne=PlainHomodyne(),
            forgetful=Forgetful(),
            feedback=Feedback(LeanGeometry(build).sum_bits, LEAN),
            error_field=ErrorField(LEAN),
        )
    product = Product(build)
    return SimpleNamespace(
        remove_offset=RemoveOffset(),
        coupling_input=CouplingInput(),
        smooth=Smooth(),
        loader=Loader(build),
        product=product,
        energy=Energy(build, product.local_field_bits),
        magnitude=Magnitude(build),
        law=Law(build),
        feedback=Feedback(product.sum_bits),
        self_feedback=SelfFeedback(),
        error_field=ErrorField(),
        noise=NoiseSource(),
        homodyne=Homodyne(),
        oscillator=Oscillator(),
        control=RunControl(),
        histogram=Histogram(),
        meters=Meters(build),
        counters=EventCounters(build),
        streamer=Streamer(build),
        tracer=Tracer(build),
        tracker=Tracker(),
        scan=Scan(),
        pilot_sums=PilotSums(),
        sigma_delta=SigmaDelta(),
        scheduler=Scheduler(),
        flags=Flags(),
        dac_noise=DacNoise(),
        rate_limit=RateLimit(TICKS_ALLOWED),
        # These reach limits that the build's own would not.
        largest_energy=Energy(Build(MAX_SPINS, 2), 2),
        recorder=Recorder(LONG_RECORDS),
        sequencer=Sequencer(LONG_RECORDS),
        framer=Framer(FOLDED),
        sample_recorder=SampleRecorder(
            build, capacity=max(128, 4 << (build.spins - 1).bit_length())
        ),
        deep_queue=DeepQueue(bits=9, words=2, depth=32, bank_depth=8),
        short_counter=_ShortCounter(),
        short_queue=Queue(words=2, depth=4),
    )


class BlockRig(wiring.Component):
    """Every block side by side. Ports are `BLOCK__PORT`, and registers `r__NAME`."""

    def __init__(self, build: Build) -> None:
        self.blocks = blocks_of(build)
        members = {"r": In(registers(*_MAP))}
        for name, block in vars(self.blocks).items():
            ports = {k: v for k, v in block.signature.members.items() if k != "registers"}
            members[name] = Out(wiring.Signature(ports))
        super().__init__(members)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        for name, block in vars(self.blocks).items():
            m.submodules[name] = block
            share(m, block, flipped(getattr(self, name)))
            if "registers" in block.signature.members:
                share(m, self.r, block.registers)
        return m


class LoopRig(wiring.Component):
    """The machine, with the testbench in the bench interface's place."""

    def __init__(self, build: Build) -> None:
        self.machine = Machine(build, CLOCK_HZ, bench=False)
        super().__init__({"bus": In(Bus), "loop": In(BenchLoop(build)), "feedback_last": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.machine = self.machine
        connect(m, flipped(self.bus), self.machine.bus)
        connect(m, flipped(self.loop), self.machine.core.loop)
        m.d.comb += self.feedback_last.eq(self.machine.feedback_last)
        return m
