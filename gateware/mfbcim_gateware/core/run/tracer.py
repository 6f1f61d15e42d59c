"""The trace: a row for each traced round trip, and the chosen beats' pulses."""

from amaranth import Cat, Module
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from mfbcim.chip.builds import WORD_BITS, Build
from mfbcim.chip.registers.core import QUEUE_DEPTHS, TRACE_HEADER, probe_depth

from ...lib.arithmetic import as_word
from ...lib.pipeline import Pipeline, Timed
from ...lib.ports import beat_of, registers
from ...lib.queues import Queue
from ..layouts import PROBE, status_layout, tag_layout
from ..tables import table


class Tracer(wiring.Component):
    """There is `room` while both queues can take two more round trips, as one may be under way."""

    def __init__(self, build: Build) -> None:
        self.build = build
        self.rows = Queue(len(TRACE_HEADER), QUEUE_DEPTHS["trace"])
        self.probes = Queue(build.samples_per_clock, probe_depth(build))
        super().__init__(
            {
                "registers": In(
                    registers(
                        *("traced", "trace", "trace_level", "trace_from"),
                        *("probes", "probes_level", "probes_from"),
                    )
                ),
                "status": In(status_layout(build)),
                "tag": In(tag_layout(build)),
                "pulses": In(beat_of(PROBE, build)),  # with the tag
                "room": Out(1),  # for a traced round trip
                "crowded": Out(1),  # the host should empty the queues
            }
        )

    def elaborate(self, platform: object) -> Module:
        m, r, v = Module(), self.registers, self.status
        m.submodules.rows, m.submodules.probes = rows, probes = self.rows, self.probes
        rows.serve(m, r.trace, r.trace_level, r.trace_from)
        probes.serve(m, r.probes, r.probes_level, r.probes_from)
        row = {"round_trip": v.trips, "energy": v.energy, "pump": v.pump, "target": v.target}
        p, tag = Pipeline(m), Timed(self.tag, 0)
        flags = table(m, "flags", 1, self.build.beats, r.traced)
        chosen = p.read(flags, tag.map(lambda t: t.beat))
        put = p.stage("put", lambda t, chosen: t.valid & t.traced & chosen, tag, chosen)
        m.d.comb += [
            rows.put.eq(v.valid & v.traced),
            rows.entry.eq(Cat(as_word(row[name], WORD_BITS) for name in TRACE_HEADER)),
            probes.put.eq(put.value),
            probes.entry.eq(p.at(Timed(self.pulses, 0), put.time)),
        ]
        m.d.sync += self.room.eq(
            (rows.used <= rows.depth - 2) & (probes.used <= probes.depth - 2 * self.build.beats)
        )
        quarter = (rows.used >= rows.depth // 4) | (probes.used >= probes.depth // 4)
        m.d.sync += self.crowded.eq(quarter)
        return m
