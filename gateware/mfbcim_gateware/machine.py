"""The whole machine, ready for a bridge: registers, pipes, core and bench interface."""

from collections.abc import Mapping

from amaranth import ClockDomain, ClockSignal, DomainRenamer, Module, ResetSignal
from amaranth.lib import stream, wiring
from amaranth.lib.cdc import ResetSynchronizer
from amaranth.lib.wiring import In, Out, connect, flipped

from mfbcim.chip.builds import WORD_BITS, Build
from mfbcim.chip.formats import SAMPLE
from mfbcim.chip.recording import recorder_samples
from mfbcim.chip.registers.core import CONTROLLER, EMULATOR, RUN
from mfbcim.chip.registers.system import MAGIC, MAP_VERSION, SYSTEM

from .bench.interface import Bench
from .bench.options import BenchOptions
from .bench.pins import pins
from .bus.crossing import BusCrossing
from .bus.pipes import Pipes
from .bus.register_file import RegisterFile
from .bus.signatures import Bus
from .core.core import Core
from .lib.ports import share


class Machine(wiring.Component):
    """`sync` is the control clock. The core runs on it too, unless the bench selects the laser's.

    The streams are the same pipes as the registers of their names; use one or the other.
    `bench_options` are the fields of `BenchOptions`; `coding` sets both codings, and `safe_code`
    both safe codes. A build whose arithmetic cannot drive a bench has no bench interface.
    """

    def __init__(
        self,
        build: Build,
        clock_hz: int,
        bench: bool = True,
        bench_options: Mapping[str, int] | None = None,
        simulated: bool = False,
    ) -> None:
        self.build, self.clock_hz, self.simulated = build, clock_hz, simulated
        self.core = Core(build)
        options = BenchOptions.of(bench_options, clock_hz)
        has_bench = bench and build.arithmetic.drives_bench
        self.bench = Bench(build, clock_hz, options) if has_bench else None
        words = stream.Signature(WORD_BITS)
        super().__init__(
            {
                "bus": In(Bus),
                "weights": In(words),  # J, packed
                "samples": In(words),  # stream mode's, sign-extended
                "feedback": Out(words),  # and its answers
                "feedback_last": Out(1),  # with the last word of a round trip, or of a recording
                **({"pins": Out(pins(build))} if self.bench else {}),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m, core, bench = Module(), self.core, self.bench
        m.domains.core = ClockDomain(local=True)
        if getattr(platform, "family", None) != "ecp5":  # which resets the whole chip at once
            m.submodules.core_reset = ResetSynchronizer(ResetSignal(), domain="core")
        near = RegisterFile(SYSTEM, *([bench.control_block] if bench else []))
        constants = self.build.arithmetic.constants
        blocks = [block.with_constants(constants) for block in (CONTROLLER, EMULATOR, RUN)]
        far = RegisterFile(*blocks, *(bench.core_blocks if bench else ()))
        m.submodules.crossing = crossing = BusCrossing()
        m.submodules.control_registers = near
        m.submodules.core_registers = DomainRenamer("core")(far)
        m.submodules.pipes = pipes = Pipes()
        m.submodules.core = DomainRenamer("core")(core)
        connect(m, flipped(self.bus), crossing.bus)
        connect(m, crossing.control, near.bus)
        connect(m, crossing.core, far.bus)
        share(m, near.registers, pipes.registers)
        share(m, far.registers, core.registers)
        self._wire_pipes(m, pipes)
        self._describe(m, near.registers, identity=getattr(platform, "identity", 0))
        if bench is None:
            m.d.comb += ClockSignal("core").eq(ClockSignal())
            return m
        m.submodules.bench = bench
        share(m, near.registers, bench.control_registers)
        share(m, far.registers, bench.core_registers)
        connect(m, bench.pins, flipped(self.pins))
        connect(m, bench.loop, core.loop)
        m.d.comb += ClockSignal("core").eq(bench.core_clock)
        return m

    def _wire_pipes(self, m: Module, pipes: Pipes) -> None:
        connect(m, flipped(self.weights), pipes.weights)
        connect(m, flipped(self.samples), pipes.samples)
        connect(m, pipes.feedback, flipped(self.feedback))
        m.d.comb += [
            self.feedback_last.eq(pipes.feedback_last),
            self.core.flush.eq(pipes.core_flush),
        ]
        connect(m, pipes.core_weights, self.core.weights)
        connect(m, pipes.core_samples, self.core.samples)
        connect(m, self.core.feedback, pipes.core_feedback)

    def _describe(self, m: Module, r: wiring.PureInterface, identity: int) -> None:
        m.d.comb += [
            r.magic.eq(MAGIC),
            r.map_version.eq(MAP_VERSION),
            r.build_spins.eq(self.build.spins),
            r.build_weight_bits.eq(self.build.weight_bits),
            r.build_samples_per_clock.eq(self.build.samples_per_clock),
            r.build_clocks_per_sample.eq(self.build.clocks_per_sample),
            r.build_lean.eq(self.build.lean),
            r.build_sample_bits.eq(SAMPLE.bits),
            r.build_has_bench.eq(self.bench is not None),
            r.build_clock_hz.eq(self.clock_hz),
            r.build_latency.eq(self.core.latency),
            r.build_turnaround.eq(self.core.turnaround),
            r.build_coupling_bits.eq(self.build.arithmetic.coupling_bits),
            r.build_recorder.eq(recorder_samples(self.build)),
            r.build_identity.eq(identity),
            r.build_simulated.eq(self.simulated),
        ]
        if self.bench:
            m.d.comb += [
                r.build_laser_hz.eq(self.bench.options.max_laser_hz),
                r.build_dac_coding.eq(self.bench.options.dac_coding),
                r.build_dac_safe.eq(self.bench.options.dac_safe_code),
                r.build_pump_dac_safe.eq(self.bench.options.pump_safe_code),
            ]
        m.d.sync += r.control_clocks.eq(r.control_clocks + 1)
