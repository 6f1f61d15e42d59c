"""A record of samples, for lining up the optics and for calibration."""

from amaranth import Array, Cat, Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out
from amaranth.utils import exact_log2

from mfbcim.chip.builds import WORD_BITS, Build
from mfbcim.chip.registers.bench import CAPTURE_SAMPLES, Source, Span
from mfbcim.chip.registers.core import BENCH_LEAD

from ..lib.arithmetic import as_word, saturated, unpacked
from ..lib.memories import block_ram, read, write
from ..lib.ports import beat_of, registers
from .safety import LEVEL, WORD


class Capture(wiring.Component):
    """After `capture_start`, records from the beat that the next `mark` announces.

    To span a slow scan, it can wait for that to start, and keep only one round trip in so many.
    """

    def __init__(self, build: Build) -> None:
        self.build = build
        super().__init__(
            {
                "registers": In(
                    registers(
                        *("capture_span", "capture_source", "capture_skip", "capture_start"),
                        *("capture_every", "capture_on_scan", "captured", "capture"),
                    )
                ),
                "mark": In(1),  # these four are the sweep's
                "tick": In(1),
                "spinning": In(1),
                "piloting": In(1),
                "scan_restarting": In(1),  # a mark in the next clock would begin a scan
                "raw": In(beat_of(LEVEL, build)),  # BENCH_LEAD clocks after them
                "samples": In(beat_of(LEVEL, build)),  # likewise
                "words": In(beat_of(WORD, build)),  # the store's, one clock before the samples
                "begins": Out(1),  # with the `mark` that starts a capture,
                "probe": Out(1),  # and if it asked for a probe
            }
        )

    def elaborate(self, platform: object) -> Module:
        m, r = Module(), self.registers
        layout, lane_bits = self.samples.shape(), exact_log2(self.build.samples_per_clock)
        waiting, recording, offered = Signal(), Signal(), Signal()
        beats = Signal(len(r.captured) - lane_bits)
        to_skip = Signal(len(r.capture_skip) + 1)  # counts down through zero, to set its top bit
        coming, keep, with_probe = Signal(BENCH_LEAD), Signal(), Signal()
        words, held, kept = (Signal(layout.size, reset_less=True) for _ in range(3))
        in_time = Signal()
        m.d.sync += in_time.eq(self.scan_restarting | ~r.capture_on_scan)
        m.d.comb += [
            self.begins.eq(waiting & in_time & self.mark),
            self.probe.eq(self.begins & with_probe),
        ]
        spans = {Span.ALL: 1, Span.SPINS: self.spinning, Span.PILOTS: self.piloting}
        sources = {Source.WORDS: words, Source.CONDITIONED: self.samples.as_value()}
        inside = Array([spans[span] for span in Span])[r.capture_span]
        sampled = self.tick | (r.capture_source == Source.CLOCKS)
        wanted = recording & self._keeps_trip(m) & inside & sampled
        m.d.sync += [
            Cat(coming, offered).eq(Cat(wanted, coming)),
            words.eq(Cat(saturated(word, LEVEL.width) for word in self.words)),
            held.eq(Array([sources.get(s, self.raw.as_value()) for s in Source])[r.capture_source]),
            kept.eq(held),
            keep.eq(offered),
        ]
        with m.If(self.begins):
            m.d.sync += [waiting.eq(0), recording.eq(1)]
        with m.If(r.capture_start.strobe):
            m.d.sync += [waiting.eq(1), Cat(recording, coming, offered, keep).eq(0)]
            m.d.sync += with_probe.eq(r.capture_start.data)

        writing = keep & to_skip[-1] & ~beats[-1]
        self._store(m, beats, kept, writing)
        m.d.comb += r.captured.eq(beats << lane_bits)
        with m.If(waiting):
            m.d.sync += [beats.eq(0), to_skip.eq(r.capture_skip)]
        with m.Else():
            with m.If(offered & ~to_skip[-1]):
                m.d.sync += to_skip.eq(to_skip - 1)
            with m.If(writing):
                m.d.sync += beats.eq(beats + 1)
        return m

    def _keeps_trip(self, m: Module) -> Signal:
        """High in a capture's first round trip, and again after each `capture_every` more."""
        keeps, to_pass, passed = Signal(), Signal.like(self.registers.capture_every), Signal()
        m.d.sync += passed.eq(to_pass == 0)
        with m.If(self.begins | self.mark & passed):
            m.d.sync += [keeps.eq(1), to_pass.eq(self.registers.capture_every)]
        with m.Elif(self.mark):
            m.d.sync += [keeps.eq(0), to_pass.eq(to_pass - 1)]
        return keeps

    def _store(self, m: Module, beat: Signal, samples: Signal, writing: Signal) -> None:
        """Even and odd beats lie apart, so that a word can hold two samples at any width."""
        window, width = self.registers.capture, self.build.samples_per_clock
        pair_bits, found = exact_log2(width), []
        for half in range(2):
            memory = block_ram(m, f"memory_{half}", len(samples), CAPTURE_SAMPLES // width // 2)
            write(m, memory, beat[1:], samples, writing & (beat[0] == half))
            found += unpacked(read(m, memory, window.index[pair_bits:]), LEVEL.width)
        halves = Cat(as_word(sample, WORD_BITS // 2) for sample in found)
        m.d.comb += window.data.eq(halves.word_select(window.index[:pair_bits], WORD_BITS))
