"""A queue that takes so many block RAMs that they lie all over the chip."""

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out
from amaranth.utils import exact_log2

from .memories import SmallStore, block_ram, local_copy, write
from .pipeline import Pipeline, Timed

# At this depth an ECP5's block RAM is four bits wide, and needs no multiplexer behind it.
_BANK_DEPTH = 4096
# A word that has been asked for comes many clocks later, so this many places are kept for them.
_LANDING_WORDS = 16


class DeepQueue(wiring.Component):
    """Takes an entry of several words in any clock, and gives a word every other clock.

    The memory is in banks. Each has its own copy of the addresses and the entry, and its words come
    back through a tree of registers, so no signal crosses the chip and meets logic in one clock.

    The writer keeps within the depth, by `used`. After an entry that is marked `last` it waits
    until the queue is `empty`. That entry's final word is then marked `last` too.
    """

    # Clocks from a `put` until `used` and `empty` show it.
    LEVEL_DELAY = 2

    def __init__(self, bits: int, words: int, depth: int, bank_depth: int = _BANK_DEPTH) -> None:
        self.bits, self.words, self.depth = bits, words, depth
        self.bank_depth = min(depth, bank_depth)
        super().__init__(
            {
                "put": In(1),  # store `entry`
                "entry": In(words * bits),  # its first word is in its low bits
                "last": In(1),  # with `put`
                "used": Out(range(2 * depth)),  # entries; beyond the depth, some were overwritten
                "empty": Out(1, init=1),
                "o": Out(stream.Signature(data.StructLayout({"word": bits, "last": 1}))),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m, part_bits = Module(), exact_log2(self.words)
        p = Pipeline(m)
        # Each pointer has a bit more than its address. `written` counts entries, the others words.
        written, closed = Signal.like(self.used), Signal()
        fetched = Signal(len(written) + part_bits)
        with m.If(self.put):
            m.d.sync += [written.eq(written + 1), closed.eq(self.last)]
        m.d.sync += [
            self.used.eq(written - fetched[part_bits:]),
            self.empty.eq(written == fetched[part_bits:]),
        ]

        # What follows from `fetched` is a clock late, so a fetch is never followed by another.
        stored, ends = p.at(Timed(written, 0), 1) << part_bits, p.at(Timed(closed, 0), 1)
        sent = Signal(range(2 * _LANDING_WORDS))
        under_way = (fetched - sent)[: len(sent)]
        fetch, final, following = Signal(), Signal(), Signal.like(fetched)
        m.d.comb += following.eq(fetched + 1)
        m.d.sync += [
            fetch.eq(~fetch & (stored != fetched) & (under_way < _LANDING_WORDS)),
            final.eq(ends & (stored == following)),
        ]
        with m.If(fetch):
            m.d.sync += fetched.eq(following)

        word = self._memory(p, written[:-1], fetched[:-1])
        arriving, last = (p.at(Timed(flag, 0), word.time) for flag in (fetch, final))
        self._land(m, Cat(word.value, last), arriving, sent)
        return m

    def _memory(self, p: Pipeline, written: Value, fetched: Value) -> Timed:
        """Stores the entry that is `put` at `written`, and gives the word at `fetched`."""
        m, part_bits = p.m, exact_log2(self.words)
        row_bits = exact_log2(self.bank_depth)
        row, bank = fetched[part_bits:][:row_bits], fetched[part_bits:][row_bits:]
        words = []
        for k in range(self.depth // self.bank_depth):
            memory = block_ram(m, f"bank_{k}", len(self.entry), self.bank_depth)
            writing = written[:row_bits], self.entry, self.put & (written[row_bits:] == k)
            write(m, memory, *(local_copy(m, value) for value in writing))
            entry = p.read(memory, Timed(local_copy(m, row), 1))
            words += [
                Timed(entry.value.word_select(i, self.bits), entry.time) for i in range(self.words)
            ]
        for bit in Cat(fetched[:part_bits], bank):
            upper = Timed(bit, 0)
            pairs = zip(words[::2], words[1::2], strict=True)
            words = [p.stage("chosen", Mux, upper, odd, even) for even, odd in pairs]
        return words[0]

    def _land(self, m: Module, payload: Value, arriving: Value, sent: Signal) -> None:
        """Keeps the words that arrive until `o` takes them, and counts those as `sent`."""
        landing, landed = SmallStore(m, "landing", len(payload), _LANDING_WORDS), Signal.like(sent)
        landing.write(landed[:-1], payload, arriving)
        m.d.sync += landed.eq(landed + arriving)
        with m.If(~self.o.valid):
            m.d.sync += self.o.payload.eq(landing[sent[:-1]])
            with m.If(landed != sent):
                m.d.sync += [self.o.valid.eq(1), sent.eq(sent + 1)]
        with m.Elif(self.o.ready):
            m.d.sync += self.o.valid.eq(0)
