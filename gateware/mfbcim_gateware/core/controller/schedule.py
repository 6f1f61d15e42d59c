"""A value that follows straight segments through a trial. `chip/schedules.py` defines them."""

from amaranth import Cat, Const, Module, Mux, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out
from amaranth.utils import exact_log2

from mfbcim.chip import formats as f
from mfbcim.chip.builds import Build
from mfbcim.chip.schedules import MAX_SEGMENTS, SEGMENT_STRIDE, Segment

from ...lib.memories import SmallStore
from ...lib.pipeline import Timed
from ...lib.ports import TABLE_WRITE, fixed, shape_of
from ..layouts import COUNT_BITS, tag_layout
from .drive import ramp_word
from .trial_pipeline import TrialPipeline

WORD = fixed(f.PUMP)  # every scheduled word is as wide as the pump
_SHAPES = {"step": fixed(f.RAMP), "until": COUNT_BITS, "end": WORD}
_INDEX = shape_of("pump_length")
_HALF_A_PLACE = Const(f.RAMP.one // 2, f.RAMP.fraction)


class Schedule(wiring.Component):
    """As a round trip ends, gives the word for that trial's next.

    Each overlapped trial has its own value, and its own place among the segments.
    """

    TRIPS_TIME = 2
    DELAY = 6

    def __init__(self, build: Build) -> None:
        self.build = build
        super().__init__(
            {
                "start": In(fixed(f.RAMP)),  # these three are its registers and its window
                "length": In(_INDEX),
                "segments": In(TABLE_WRITE),
                "tag": In(tag_layout(build)),  # at clock 0; valid once a round trip
                "trips": In(COUNT_BITS),  # at TRIPS_TIME: so far, this one included
                "word": Out(WORD),  # at DELAY, as is the next
                "overflow": Out(1),  # the value saturated
            }
        )

    def _tables(self, p: TrialPipeline) -> dict[str, SmallStore]:
        """A store for each field of the segments, which the host fills through the window."""
        load, field_bits = p.at(Timed(self.segments, 0), 1), exact_log2(SEGMENT_STRIDE)
        tables = {}
        for field, name in enumerate(Segment._fields):
            tables[name] = store = SmallStore(p.m, name, _SHAPES[name], MAX_SEGMENTS)
            wanted = load.valid & (load.index[:field_bits] == field)
            store.write(load.index[field_bits:], load.word, wanted)
        return tables

    def elaborate(self, platform: object) -> Module:
        m = Module()
        p = TrialPipeline(m, Timed(self.tag, 0), self.build.overlapped_trials)
        tables = self._tables(p)

        def look_up(name: str, index: Timed) -> Timed:
            return p.stage(name, lambda k: tables[name][k], index)

        index, keep_index = p.recall("index", _INDEX, 0, self.TRIPS_TIME - 1)
        going = p.stage("going", lambda k: k < self.length, index)
        until, trips = look_up("until", index), Timed(self.trips, self.TRIPS_TIME)
        ending = p.stage("ending", lambda on, last, n: on & (last == n), going, until, trips)
        keep_index(p.stage("new_index", lambda k, on: (k + on)[: _INDEX.width], index, ending))

        def base(ends: Value, end: Value, value: Value) -> Value:
            return Mux(ends, Cat(_HALF_A_PLACE, end).as_signed(), value)

        def change(ends: Value, on: Value, step: Value) -> Value:
            return Mux(on & ~ends, step, 0)

        index = p.later(index, ending.time - 1)
        value, keep_value = p.recall("value", fixed(f.RAMP), self.start, ending.time)
        value = p.stage("base", base, ending, look_up("end", index), value)
        step = p.stage("change", change, ending, going, look_up("step", index))
        value = p.saturated(
            "new_value", p.stage("stepped", lambda x, y: x + y, value, step), f.RAMP
        )
        (overflow,) = p.overflows
        m.d.comb += [
            self.word.eq(ramp_word(p.at(keep_value(value), self.DELAY))),
            self.overflow.eq(p.at(overflow, self.DELAY)),
        ]
        return m
