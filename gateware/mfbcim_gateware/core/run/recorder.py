"""Keeps each trial's best spins, and queues results and low-lying states for the host."""

from amaranth import Array, Cat, Module, Mux, Signal, signed
from amaranth.lib import data, wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from mfbcim.chip import formats as f
from mfbcim.chip.builds import WORD_BITS, Build, words_for
from mfbcim.chip.registers.core import CROWDED_WORDS, QUEUE_DEPTHS, RECORD_HEADER

from ...lib.memories import READ_LATENCY, SmallStore, block_ram, read, write
from ...lib.pipeline import Pipeline, Timed
from ...lib.ports import registers
from ...lib.queues import Queue
from ..layouts import COUNT_BITS, status_layout, tag_layout
from .turn import Turn

# A trial's signs rotate through four buffers, so that the best, the one being copied and the one
# being filled are never the same.
_BUFFER_BITS = 2
_ENTRY = data.StructLayout(
    {
        "buffer": _BUFFER_BITS,
        "trial": COUNT_BITS,
        "energy": signed(f.ENERGY.bits),
        "round_trip": COUNT_BITS,
    }
)
_Source = tuple[SmallStore, Signal]  # each context's entry, and whether it is due
_RESULT_WORDS, _STATE_WORDS = QUEUE_DEPTHS["results"], QUEUE_DEPTHS["states"]


class Recorder(wiring.Component):
    """A context is `blocking` from the clock after its status until its records are queued, but a
    trial's result may still be waiting while the next makes its first round trip.

    A result always waits for room. A state waits only if it `may_stall`, and is otherwise `lost`.
    """

    def __init__(self, build: Build) -> None:
        self.build = build
        self._longest = len(RECORD_HEADER) + words_for(build.spins)
        self.results, self.states = Queue(1, _RESULT_WORDS), Queue(1, _STATE_WORDS)
        super().__init__(
            {
                "registers": In(
                    registers(
                        *("spins", "record_states", "state_window"),
                        *("results", "results_level", "results_from"),
                        *("states", "states_level", "states_from"),
                    )
                ),
                "launch": In(tag_layout(build)),  # a beat that is starting,
                "trial": In(COUNT_BITS),  # and its trial's index
                "tag": In(tag_layout(build)),  # a beat that has been measured,
                "negative": In(build.samples_per_clock),  # and its spins that are -1
                "status": In(status_layout(build)),
                "may_stall": In(1),  # a state may wait for room
                "blocking": Out(build.overlapped_trials),  # a bit for each context
                "pending": Out(1),  # some record is not yet queued
                "crowded": Out(1),  # the host should empty a queue
                "result_room": Out(1),  # for two more
                "lost": Out(1),  # a state found no room
            }
        )

    def elaborate(self, platform: object) -> Module:
        m, r, contexts = Module(), self.registers, self.build.overlapped_trials
        m.submodules.results, m.submodules.states = self.results, self.states
        self.results.serve(m, r.results, r.results_level, r.results_from)
        self.states.serve(m, r.states, r.states_level, r.states_from)
        p = Pipeline(m)
        word_bits = (words_for(self.build.spins) - 1).bit_length()
        signs = block_ram(m, "signs", WORD_BITS, contexts << _BUFFER_BITS + word_bits)
        filling = Array(Signal(_BUFFER_BITS, name="filling") for _ in range(contexts))
        keeping = Array(Signal(_BUFFER_BITS, name="keeping") for _ in range(contexts))
        self._pack(p, signs, filling, word_bits)

        trials = SmallStore(m, "trials", COUNT_BITS, contexts)
        trials.write(self.launch.context, self.trial, self.launch.valid)
        status = Timed(self.status, 0)
        entry = p.stage(
            "entry",
            lambda v: Cat(filling[v.context], trials[v.context], v.energy, v.trips),
            status,
        ).value
        near = p.stage("near", lambda v: v.rise <= r.state_window, status).value
        # Successive trials of a context keep their results in two places by turns.
        odd, ended = Signal(contexts), Signal(contexts)
        v = p.at(status, 1)
        kept = p.stage("kept", lambda v: keeping[v.context], status).value
        place = p.stage(
            "place", lambda v: Cat(v.context, odd.bit_select(v.context, 1)), status
        ).value
        mine = p.stage("mine", lambda v: Mux(v.valid, 1 << v.context, 0)[:contexts], status).value
        latest, best = (
            SmallStore(m, "latest", _ENTRY, contexts),
            SmallStore(m, "best", _ENTRY, 2 * contexts),
        )
        latest.write(v.context, entry, v.valid)
        best.write(place, entry, v.valid & v.improved)
        state_due, result_due = Signal(contexts), Signal(2 * contexts)
        self._copy(m, signs, word_bits, (latest, state_due), (best, result_due), odd)
        filled = entry[:_BUFFER_BITS]
        following = (filled + 1)[:_BUFFER_BITS]
        following += ~v.improved & (following == kept)
        blocking = []
        for k in range(contexts):
            dues = result_due[k], result_due[contexts + k]
            with m.If(mine[k]):
                m.d.sync += [filling[k].eq(following), state_due[k].eq(near & r.record_states)]
                m.d.sync += [ended[k].eq(v.done), odd[k].eq(odd[k] ^ v.done)]
                with m.If(v.improved):
                    m.d.sync += keeping[k].eq(filled)
                with m.If(v.done & odd[k]):
                    m.d.sync += dues[1].eq(1)
                with m.Elif(v.done):
                    m.d.sync += dues[0].eq(1)
            own, other = Mux(odd[k], dues[1], dues[0]), Mux(odd[k], dues[0], dues[1])
            scored = mine[k] | self.status.valid & (self.status.context == k)
            blocking.append(scored | state_due[k] | own | other & ~ended[k])
        m.d.sync += [
            self.blocking.eq(Cat(blocking)),
            self.pending.eq(Cat(self.status.valid, v.valid, state_due, result_due).any()),
            self.crowded.eq(
                (self.results.used >= CROWDED_WORDS) | (self.states.used >= CROWDED_WORDS)
            ),
        ]
        m.d.sync += self.result_room.eq(self.results.used <= _RESULT_WORDS - 3 * self._longest)
        return m

    def _pack(self, p: Pipeline, signs: Memory, filling: Array, word_bits: int) -> None:
        """Gather the signs into words as they stream past."""
        m, t, width = p.m, self.tag, self.build.samples_per_clock
        place_bits = (WORD_BITS // width - 1).bit_length()
        word, place = Signal(WORD_BITS, reset_less=True), t.beat[:place_bits]
        here = Cat((place == i).replicate(width) for i in range(WORD_BITS // width))
        arrived = (self.negative & t.present).replicate(WORD_BITS // width)
        starting, arriving, valid = (
            p.at(Timed(value, 0), 1) for value in (place == 0, here & arrived, t.valid)
        )
        with m.If(valid):
            m.d.sync += word.eq(Mux(starting, 0, word) | arriving)
        address = Signal(word_bits + _BUFFER_BITS + len(t.context), reset_less=True)
        m.d.sync += address.eq(Cat(t.beat[place_bits:], filling[t.context], t.context))
        write(m, signs, p.at(Timed(address, 1), 2), word, p.at(Timed(valid, 1), 2))

    def _copy(
        self, m: Module, signs: Memory, word_bits: int, state: _Source, result: _Source, odd: Signal
    ) -> None:
        """Copy one record at a time, a word a clock."""
        (latest, state_due), (best, result_due) = state, result
        evens, odds = result_due[: len(odd)], result_due[len(odd) :]
        turn, entry, is_state = Turn(m, len(odd)), Signal(_ENTRY), Signal()
        side = Signal()  # which of a context's two results
        state_room, result_room = Signal(), Signal()
        # `used` lags the writes, so leave room for the record that may still be arriving.
        m.d.sync += [
            state_room.eq(self.states.used <= _STATE_WORDS - 2 * self._longest),
            result_room.eq(self.results.used <= _RESULT_WORDS - 2 * self._longest),
            self.lost.eq(0),
        ]
        index, last_index = Signal(word_bits), Signal(word_bits)
        m.d.sync += last_index.eq((self.registers.spins - 1) // WORD_BITS)
        header, copying, field = Signal(), Signal(), Signal(range(len(RECORD_HEADER)))

        def finish() -> None:
            with m.If(is_state):
                turn.mark(state_due, 0)
            with m.Elif(side):
                turn.mark(odds, 0)
            with m.Else():
                turn.mark(evens, 0)
            m.next = "look"

        with m.FSM():
            with m.State("look"):
                m.d.sync += is_state.eq(turn.of(state_due))
                # Of two, the older goes first: it is in the place that is next to be used.
                m.d.sync += side.eq(turn.of(odds & ~(evens & ~odd)))
                with m.If(turn.of(state_due | evens | odds)):
                    m.next = "fetch"
                with m.Else():
                    turn.pass_on()
            with m.State("fetch"):
                m.d.sync += [
                    entry.eq(Mux(is_state, latest[turn.index], best[Cat(turn.index, side)])),
                    index.eq(0),
                    field.eq(0),
                ]
                with m.If(Mux(is_state, state_room, result_room)):
                    m.next = "header"
                with m.Elif(is_state & ~self.may_stall):
                    m.d.sync += self.lost.eq(1)
                    finish()
            with m.State("header"):
                m.d.comb += header.eq(1)
                m.d.sync += field.eq(field + 1)
                with m.If(field == len(RECORD_HEADER) - 1):
                    m.next = "spins"
            with m.State("spins"):
                m.d.comb += copying.eq(1)
                m.d.sync += index.eq(index + 1)
                with m.If(index == last_index):
                    finish()

        p = Pipeline(m)
        heading = Signal(signed(WORD_BITS), reset_less=True)
        m.d.sync += heading.eq(Array(getattr(entry, name) for name in RECORD_HEADER)[field])
        spins = Timed(read(m, signs, Cat(index, entry.buffer, turn.index)), READ_LATENCY)
        word = p.stage("word", Mux, Timed(header, 0), Timed(heading.as_unsigned(), 1), spins)
        for queue, wanted in ((self.states, is_state), (self.results, ~is_state)):
            put = p.at(Timed((header | copying) & wanted, 0), word.time)
            m.d.comb += [queue.entry.eq(word.value), queue.put.eq(put)]
