"""Takes trial after trial without the host."""

from amaranth import Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from mfbcim.chip.builds import Build

from ...lib.memories import SmallStore
from ...lib.ports import registers, share
from ..framer import Framer
from ..layouts import COUNT_BITS, MIN_SPACING, status_layout, tag_layout
from .turn import Turn


class Sequencer(wiring.Component):
    """Deals round trips to the overlapped trials in turn, and tags their beats.

    While `emulating` it sets the pace, and trials overlap unless they are to run `alone`.
    Otherwise one trial runs at a time, and each `offered` beat is tagged in the next clock: a
    round trip's first is taken while `ready`, and the rest while `wanting`. Reset begins a run.
    """

    def __init__(self, build: Build) -> None:
        self.build = build
        super().__init__(
            {
                "registers": In(
                    registers("spins", "first_trial", "trials", "trace_every", "lossless")
                ),
                "enable": In(1),  # round trips may start
                "emulating": In(1),  # the samples need no waiting for
                "alone": In(1),  # one trial at a time, all in the first context
                "may_begin": In(1),  # the recording of samples can take a new trial,
                "may_go_on": In(1),  # or another round trip of an emulated one
                "blocked": In(build.overlapped_trials),  # trials that must wait for the recorder
                "result_room": In(1),  # a new trial's result would find room
                "trace_room": In(1),  # and a row of the trace
                "status": In(status_layout(build)),  # its trial is ready TURNAROUND clocks later
                "offered": In(1),  # a beat is announced; always, while emulating
                "ready": Out(1),  # a round trip may start,
                "fresh": Out(1),  # and would be a trial's first
                "wanting": Out(1),  # one is under way, and its next beat may come
                "tag": Out(tag_layout(build)),
                "trial": Out(COUNT_BITS),  # of the tagged beat, and from the clock after `ready`,
                "trip": Out(COUNT_BITS),  # which follows this many round trips
                "trace_lost": Out(1),  # a round trip that was due in the trace found no room
                "finished": Out(1),  # every trial is over
            }
        )

    def elaborate(self, platform: object) -> Module:
        m, r, contexts = Module(), self.registers, self.build.overlapped_trials
        m.submodules.framer = framer = Framer(self.build)
        share(m, r, framer.registers)
        trials, trips = (SmallStore(m, name, COUNT_BITS, contexts) for name in ("trials", "trips"))
        # A context is `live` while its trial lasts, and `busy` from a launch to its status.
        live, busy = Signal(contexts), Signal(contexts)
        turn, upcoming = Turn(m, contexts), Signal(tag_layout(self.build))
        begun, index, more = Signal(COUNT_BITS), Signal(COUNT_BITS), Signal(init=1)
        m.d.sync += [index.eq(r.first_trial + begun), more.eq(begun < r.trials)]

        status = self.status
        trips.write(status.context, status.trips, status.valid)
        with m.If(status.valid):
            m.d.sync += [
                busy.bit_select(status.context, 1).eq(0),
                live.bit_select(status.context, 1).eq(~status.done),
            ]

        # The first trial, which is the one traced, lives in context 0.
        tracing, countdown, due = Signal(init=1), Signal(COUNT_BITS), Signal()
        with m.If(status.valid & status.done & (status.context == 0) | (r.trace_every == 0)):
            m.d.sync += tracing.eq(0)
        m.d.sync += due.eq(countdown == 0)
        watched = tracing & turn.mask[0]
        may_stall = self.emulating & r.lossless

        # All that follows from a start waits for the clock after it, in which its first beat shows.
        pause, started = Signal(MIN_SPACING - 2), Signal()
        m.d.sync += started.eq(framer.start)
        m.d.sync += [pause.eq(pause >> 1), self.trace_lost.eq(0)]
        # Once every trial has begun, the turn passes over the contexts after the last live one.
        later = Signal()
        m.d.sync += later.eq(self.emulating & ~self.alone & (more | turn.any_after(live | busy)))
        trial, trip = Signal(COUNT_BITS, reset_less=True), Signal(COUNT_BITS, reset_less=True)
        trials.write(self.tag.context, self.trial, self.tag.valid)
        offering = Signal()
        m.d.comb += self.ready.eq(offering & framer.free)
        with m.FSM():
            with m.State("wait"):
                m.d.sync += [upcoming.context.eq(turn.index), upcoming.fresh.eq(~turn.of(live))]
                with m.If(self.enable & ~turn.of(busy | self.blocked)):
                    m.next = "choose"
            with m.State("choose"):
                m.d.sync += [
                    trial.eq(Mux(upcoming.fresh, index, trials[upcoming.context])),
                    trip.eq(Mux(upcoming.fresh, 0, trips[upcoming.context])),
                    upcoming.traced.eq(watched & due & self.trace_room),
                ]
                with m.If(upcoming.fresh & ~more):
                    turn.pass_on(later)
                    m.next = "wait"
                with m.Elif(
                    (self.result_room | self.emulating | ~upcoming.fresh)
                    & Mux(upcoming.fresh, self.may_begin, self.may_go_on | ~self.emulating)
                    & ~(may_stall & watched & due & ~self.trace_room)
                ):
                    m.d.sync += offering.eq(~pause[1] & self.enable)
                    m.next = "offer"
            with m.State("offer"):
                m.d.sync += offering.eq(~pause[1] & self.enable & ~framer.start & ~started)
                with m.If(started):
                    m.next = "wait"

        m.d.comb += [
            framer.clear.eq(~self.enable),
            framer.start.eq(self.ready & self.offered),
            framer.step.eq(self.offered),
            framer.trip.eq(upcoming),
            self.fresh.eq(upcoming.fresh),
            self.wanting.eq(framer.wanting),
            self.tag.eq(framer.tag),
        ]
        with m.If(started):
            m.d.sync += pause.eq(-1)
            turn.mark(busy, 1)
            turn.pass_on(later)
        with m.If(framer.free):
            m.d.sync += [self.trial.eq(trial), self.trip.eq(trip)]
        with m.If(self.tag.valid & self.tag.first):
            m.d.sync += begun.eq(begun + self.tag.fresh)
            with m.If(tracing & (self.tag.context == 0)):
                m.d.sync += [
                    countdown.eq(Mux(due, r.trace_every, countdown) - 1),
                    self.trace_lost.eq(due & ~self.tag.traced),
                ]
        m.d.sync += self.finished.eq(self.enable & ~more & ~live.any() & ~busy.any())
        return m
