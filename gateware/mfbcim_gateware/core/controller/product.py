"""The streaming matrix-vector product, built from banks."""

from amaranth import Cat, Const, Module, Mux, Signal, Value, signed
from amaranth.lib import data, wiring
from amaranth.lib.data import View
from amaranth.lib.wiring import In, Out

from mfbcim.chip import formats as f
from mfbcim.chip.builds import WORD_BITS, Build

from ...lib.export import Target, repeated
from ...lib.memories import SmallStore
from ...lib.pipeline import Timed, tree_depth
from ...lib.ports import beat_of
from ..lanes import BeatPipeline
from ..layouts import tag_layout
from ..tables import crossing_clocks
from .bank import Bank
from .geometry import Geometry
from .samples import ConditionStage


def store_layout(build: Build) -> data.StructLayout:
    """One word of J on its way to a bank."""
    g = Geometry(build)
    return data.StructLayout(
        {
            "valid": 1,
            "column": range(build.spins),
            "part": range(g.banks * g.words * build.clocks_per_sample),  # word within the column
            "word": WORD_BITS,
        }
    )


class Product(wiring.Component):
    """Multiplies the samples by J as they arrive, and gives the terms of the energy.

    Sample k is multiplied by column k of J, and added into all N sums before the next beat comes.
    So the sums are complete as soon as the last sample is in, whatever N is. The work is shared
    among `Bank`s.

    Times count from `tag`. After the last beat, `sums` gives J m a beat at a time from `sum_time`.
    Each beat's `pair_terms` come at `pair_time`: for sample k, the sum of J_ik s_i over i < k. A
    folded build gives that in parts, one for each clock of the beat.
    """

    SAMPLE_TIME = ConditionStage.SAMPLE_TIME
    SIGN_TIME = ConditionStage.AMPLITUDE_TIME
    _ARITY = 3  # of the tree that adds the banks' pair terms

    geometry_class: type[Geometry] = Geometry
    bank_class: type[Bank] = Bank

    def __init__(self, build: Build) -> None:
        self.build = build
        self.geometry = g = self.geometry_class(build)
        crossing = crossing_clocks(build)  # for each way across the chip, on the widest builds
        self._signs_arrive = self.SIGN_TIME + crossing
        # The clock at which the banks get the samples. A folded build first fetches their signs.
        self._bank_time = self._signs_arrive + (1 if build.is_folded else 0)
        self.sum_time = self._bank_time + g.sum_time + crossing
        self.pair_time = self._bank_time + g.pair_time + crossing + tree_depth(g.banks, self._ARITY)
        self.sum_bits = g.sum_bits + g.dropped
        self.local_field_bits = g.sum_bits - g.sample_bits + 1
        super().__init__(
            {
                "clear": In(1),  # zero the sums
                "store": In(store_layout(build)),
                "tag": In(tag_layout(build)),
                "levels": In(beat_of(f.SAMPLE, build)),  # at SAMPLE_TIME: m, clipped and rounded
                "negative": In(build.samples_per_clock),  # at SIGN_TIME: the spins that are -1
                "sums": Out(beat_of(signed(self.sum_bits), build)),  # scaled as a sample
                "pair_terms": self._pair_terms_port(),  # in J's integer units
            }
        )

    def _pair_terms_port(self) -> wiring.Member:
        return Out(beat_of(signed(self.local_field_bits), self.build))

    def elaborate(self, platform: Target) -> Module:
        m, g, now = Module(), self.geometry, self._bank_time
        p = BeatPipeline(m, self.build, self.tag)

        def present_samples(t: View, words: View) -> Value:
            kept = (word[g.dropped :][: g.sample_bits] for word in words)
            return Cat(Mux(t.held & t.present[lane], word, 0) for lane, word in enumerate(kept))

        samples = Timed(self.levels, self.SAMPLE_TIME)
        samples = p.stage("spread", present_samples, p.tag(samples.time), samples)
        early = p.tag(now - g.ADDRESS_LEAD).value
        # `last` passes a register here and another in the bank, to meet the accumulators.
        control = p.tag(now + g.accumulate_time - 2).value
        last = Signal(reset_less=True)
        m.d.sync += last.eq(control.held & control.last | self.clear)
        negative, earlier = self._signs(p)
        stores, store_address, store_word = self._stores(p)

        banks = [g.signature().create(path=(f"bank_{index}",)) for index in range(g.banks)]
        for index, bank in enumerate(banks):
            m.submodules[f"bank_{index}"] = repeated(
                platform, f"bank_{self.build.name}", lambda: self.bank_class(g), bank
            )
            m.d.comb += [
                bank.store.eq(stores[index]),
                bank.store_address.eq(store_address),
                bank.store_word.eq(store_word),
                bank.address.eq(Cat(early.phase, early.beat)),
                bank.samples.eq(p.at(samples, now)),
                bank.negative.eq(negative.word_select(index, g.rows)),
                bank.earlier.eq(Cat(mask.word_select(index, g.rows) for mask in earlier)),
                bank.last.eq(last),
                bank.sums_in.eq(banks[index + 1].sums if index + 1 < g.banks else 0),
            ]
        if self.build.is_folded:
            self._control_phases(p, banks)
        for out, total in zip(self.sums, banks[0].sums, strict=True):
            total = p.at(Timed(total, now + g.sum_time), self.sum_time)
            m.d.comb += out.eq(total.shift_left(g.dropped))
        self._gather_pair_terms(p, banks)
        return m

    def _gather_pair_terms(self, p: BeatPipeline, banks: list[wiring.PureInterface]) -> None:
        for lane, out in enumerate(self.pair_terms):
            shares = [bank.pair_terms[lane] for bank in banks]
            p.m.d.comb += out.eq(self._over_banks(p, shares, self.local_field_bits))

    def _over_banks(self, p: BeatPipeline, shares: list[Value], bits: int) -> Value:
        """The sum of one pair term from each bank, at `pair_time`."""
        ready = self._bank_time + self.geometry.pair_time
        terms = [p.later(Timed(x, ready), ready + crossing_clocks(self.build)) for x in shares]
        return p.at(p.total("pair_terms", terms, self._ARITY, bits), self.pair_time)

    def _stores(self, p: BeatPipeline) -> tuple[list[Value], Value, Value]:
        """Each bank's write enables, then the address and the word that all of them see."""
        g, store = self.geometry, Timed(self.store, 0)
        lane_bits = (g.width - 1).bit_length()
        part_bits = (g.banks * g.words - 1).bit_length()

        def enables(s: View) -> Value:
            return Cat(
                s.valid
                & (s.column[:lane_bits] == lane)
                & (s.part[:part_bits] == bank * g.words + part)
                for bank in range(g.banks)
                for lane in range(g.width)
                for part in range(g.words)
            )

        flat, late = p.at(p.stage("store", enables, store), 2), p.at(store, 2)
        each = [flat.word_select(bank, g.width * g.words) for bank in range(g.banks)]
        return each, Cat(late.part[part_bits:], late.column[lane_bits:]), late.word

    def _signs(self, p: BeatPipeline) -> tuple[Value, list[Value]]:
        """Each row's spin, and for each sample of the beat a mask of the rows before it."""
        m, g, size, time = p.m, self.geometry, self.build.accumulators, self._signs_arrive
        arriving = p.at(Timed(self.negative, self.SIGN_TIME), time)
        t, place_bits = p.tag(time).value, (size // g.width - 1).bit_length()
        # `reached` has a one for each row whose spin is in, this beat's included. It starts afresh
        # with each *lap* of the accumulators: once a round trip, or more on a folded build.
        reached, negative, lap = (Signal(n, reset_less=True) for n in (size, size, 1))
        m.d.sync += lap.eq(p.tag(time - 1).value.beat[:place_bits] == 0)
        kept = Mux(lap, 0, reached)
        with m.If(t.valid):
            m.d.sync += [
                reached.eq(Cat(Const(-1, g.width), kept)),
                negative.eq(negative & kept | arriving.replicate(size // g.width) & ~kept),
            ]
        if self.build.is_folded:
            return self._signs_by_phase(p, negative, reached, place_bits)
        # Shifting `reached` down takes out the sample's own row, and the later ones of its beat.
        shifts = [g.width - lane for lane in range(g.width)]
        return negative, [Cat(reached[shift:], Const(0, shift)) for shift in shifts]

    def _signs_by_phase(
        self, p: BeatPipeline, negative: Value, reached: Value, place_bits: int
    ) -> tuple[Value, list[Value]]:
        """The same for a folded build, where phase k serves the rows that arrived in lap k.

        With 64 accumulators, pulses 0 to 63 are lap 0 and pulses 64 to 127 are lap 1. While pulse
        70 is held, phase 0 serves rows 0 to 63, which all came before it; their signs are kept in
        `laps`. Phase 1 serves the current lap, of which rows 64 to 69 came before it. No row of a
        later phase did. A beat here is one pulse: its low `place_bits` are its place in its lap.
        """
        m, size, t = p.m, len(negative), p.tag(self._signs_arrive + 1).value
        laps = SmallStore(m, "laps", size, self.build.clocks_per_sample)
        laps.write(t.beat[place_bits:], negative, t.valid)
        current, past = Signal(reset_less=True), Signal(reset_less=True)
        sooner = p.tag(self._signs_arrive).value
        m.d.sync += [
            current.eq(sooner.phase == sooner.beat[place_bits:]),
            past.eq(sooner.phase < sooner.beat[place_bits:]),
        ]
        signs, earlier = Signal.like(negative), Signal.like(reached)
        m.d.sync += [
            signs.eq(Mux(current, negative, laps[t.phase])),
            earlier.eq(Mux(current, reached[1:], past.replicate(size))),
        ]
        return signs, [earlier]

    def _control_phases(self, p: BeatPipeline, banks: list[wiring.PureInterface]) -> None:
        """Step a folded build's sums through their memories, and shift one out in each beat."""
        m, g = p.m, self.geometry
        time = self._bank_time + g.accumulate_time - 1
        t, phase_bits = p.tag(time).value, len(self.tag.phase)
        # `count` is the answer's clock. The chain is loaded once a lap, and shifted once a beat.
        lap_bits = phase_bits + (self.build.accumulators - 1).bit_length()
        count = Signal(range(g.depth), reset_less=True)
        m.d.sync += count.eq(Mux(t.valid & t.last, 0, count + 1))
        load, shift = Signal(reset_less=True), Signal(reset_less=True)
        m.d.sync += [
            load.eq(t.valid & t.last | count[:lap_bits].all()),
            shift.eq(count[:phase_bits].all()),
        ]
        for bank in banks:
            m.d.comb += [bank.first.eq(t.held & t.first), bank.phase.eq(t.phase)]
            m.d.comb += [bank.out_phase.eq(count[lap_bits:]), bank.load.eq(load)]
            m.d.comb += bank.shift.eq(shift)
