"""Records every sample of a run's first trials. `chip/recording.py` describes the words."""

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from mfbcim.chip import formats as f
from mfbcim.chip.builds import WORD_BITS, Build
from mfbcim.chip.recording import SAMPLES_PER_WORD, entry_samples

from ...lib.arithmetic import as_word, unpacked
from ...lib.deep_queue import DeepQueue
from ...lib.pipeline import Pipeline, Timed
from ...lib.ports import beat_of, registers
from ..layouts import STREAM_REPLY, status_layout, tag_layout
from ..tables import crossing_clocks

# Entries that a trial's end adds, and that a late count may not yet show.
_SPARE_ENTRIES = 4


class SampleRecorder(wiring.Component):
    """Queues the samples of the first `record_trials` trials, and sends them on as words.

    While it is `recording`, the sequencer runs one trial at a time, and asks before each round
    trip. A trial `may_begin` once the last one has left and the host has permitted it. It
    `may_go_on` while there is room for a round trip. A bench cannot wait for that, so there the
    host sees to it that a trial fits. Reset begins a run.
    """

    def __init__(self, build: Build, capacity: int) -> None:
        self.build, self.capacity = build, capacity  # in samples
        self._queue = DeepQueue(
            bits=SAMPLES_PER_WORD * f.SAMPLE.bits,
            words=entry_samples(build) // SAMPLES_PER_WORD,
            depth=capacity // entry_samples(build),
        )
        super().__init__(
            {
                "registers": In(registers("record_trials", "record_permits", "record_overflowed")),
                "tag": In(tag_layout(build)),  # a beat that has been measured,
                "samples": In(beat_of(f.SAMPLE, build)),  # and its samples
                "status": In(status_layout(build)),
                "recording": Out(1),  # falls two clocks after the last such trial's status
                "may_begin": Out(1),  # falls in the clock after each such trial's last status
                "may_go_on": Out(1),
                "o": Out(stream.Signature(STREAM_REPLY)),  # `last` marks the end of a trial
            }
        )

    def elaborate(self, platform: object) -> Module:
        m, r, queue = Module(), self.registers, self._queue
        m.submodules.queue = queue
        ended = self.recording & self.status.valid & self.status.done
        self._store(m, ended)

        recorded = Signal.like(r.record_trials)
        # A bit of `closing` is set from a trial's end until the queue's level shows that.
        closing = Signal(self._store_time + DeepQueue.LEVEL_DELAY)
        m.d.sync += [recorded.eq(recorded + ended), closing.eq(closing << 1 | ended)]

        # A stage has no reset, so these are right from the first clock of a run.
        p, trip_entries = Pipeline(m), -(-self.build.spins // entry_samples(self.build))

        def registered(name: str, value: Value) -> Value:
            return p.stage(name, lambda x: x, Timed(value, 0)).value

        recording = registered("recording", recorded < r.record_trials)
        permitted = registered("permitted", recorded < r.record_permits)
        drained = queue.empty & ~ended & ~closing.any()
        roomy = queue.used <= queue.depth - trip_entries - _SPARE_ENTRIES
        m.d.comb += [
            self.recording.eq(recording),
            self.may_begin.eq(registered("may_begin", ~recording | permitted & drained)),
            self.may_go_on.eq(registered("may_go_on", ~recording | roomy)),
        ]
        with m.If(queue.used > queue.depth):
            m.d.sync += r.record_overflowed.eq(1)

        halves = unpacked(queue.o.payload.word, f.SAMPLE.bits)
        m.d.comb += [
            self.o.payload.word.eq(Cat(as_word(x, WORD_BITS // SAMPLES_PER_WORD) for x in halves)),
            self.o.payload.last.eq(queue.o.payload.last),
            self.o.valid.eq(queue.o.valid),
            queue.o.ready.eq(self.o.ready),
        ]
        return m

    @property
    def _store_time(self) -> int:
        """The clocks from a beat, or from a trial's end, until the queue is given its entry."""
        return 2 + crossing_clocks(self.build)

    def _store(self, m: Module, ended: Value) -> None:
        """Put each beat into an entry, and end a trial with whatever part of an entry is left."""
        p, queue, time = Pipeline(m), self._queue, self._store_time - 1
        wanted = p.at(Timed(self.tag.valid & self.recording, 0), time)
        beat = p.at(Timed(self.samples.as_value(), 0), time)
        ended = p.at(Timed(ended, 0), time)
        m.d.sync += queue.last.eq(ended)
        if self.build.is_wide:
            m.d.sync += [queue.put.eq(wanted | ended), queue.entry.eq(beat)]
            return
        second = Signal()  # the entry has its first sample
        m.d.sync += [
            queue.put.eq(wanted & second | ended),
            second.eq(Mux(ended, 0, second ^ wanted)),
        ]
        with m.If(wanted):
            m.d.sync += queue.entry.word_select(second, f.SAMPLE.bits).eq(beat)
