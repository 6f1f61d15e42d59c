"""The loop that takes a vector of trials through one round trip after another.

Numba compiles it, and all that it calls, on first use, and keeps the result on disk.
"""

from pathlib import Path
from typing import Any

from numba.np.unsafe.ndarray import to_fixed_tuple

from ...chip.registers.core import SATURATION_KINDS
from ...util.jit import compiled
from . import lean, pulses, state, trials
from .fingerprint import fingerprint
from .lanes import LANES, TRUE, any_set, load, spread, store, where
from .layout import Couplings

_KIND_COUNT = len(SATURATION_KINDS)
_WORD_COUNT = len(state.Words._fields)


def _compile() -> Any:
    # Numba's cache is keyed on the values that a function closes over, so `run` mentions this one.
    sources = fingerprint(Path(__file__))

    def run(
        words: Any, layout: Any, arrays: Any, wanted: Any, stretch: int, streamed: Any, out: Any
    ) -> int:
        """Run up to `stretch` round trips, and return how many were run.

        It stops sooner if no trial is left, or if the results might not fit their array. The first
        four arguments are the fields of `Words`, `Couplings`, `Batch` and `Records`. They come
        without their names, which numba takes far longer to recognise.

        If `streamed` has rows, each holds a round trip's samples, in place of the emulated optics.
        Only the first lane is then used, and the same row of `out` gets its reply.
        """
        _ = sources
        r: Any = state.Words(*to_fixed_tuple(words, _WORD_COUNT))
        couplings, batch, records = Couplings(*layout), state.Batch(*arrays), state.Records(*wanted)
        scalars, counts = batch.scalars, batch.counts
        streaming = len(streamed) > 0
        for kind in range(_KIND_COUNT):
            store(batch.overflows, kind, 0)

        lane_trips, step = spread(0), 0
        while step < stretch and counts[state.RESULTS] + LANES <= len(records.results):
            free = load(scalars, state.ACTIVE) ^ TRUE
            if any_set(free):
                trials.begin(r, couplings, batch, 1 if streaming else LANES)
            active = load(scalars, state.ACTIVE)
            if not any_set(active):
                break

            if streaming:
                pulses.receive(r, batch, streamed, step)
            elif r.has_cavity:
                pulses.measure(r, batch)
            else:
                lean.measure(r, batch)
            if len(records.recorded_trials):
                trials.record(r, batch, records)
            magnitude = pulses.couple(r, couplings, batch)
            if len(records.trace):
                trials.trace(r, batch, records)
            pulses.feed_back(r, couplings, batch)
            if streaming:
                for i in range(r.spins):
                    out[step, i] = batch.coupled[i, 0]
                out[step, r.spins] = scalars[state.PUMP, 0]
                out[step, r.spins + 1] = scalars[state.ENERGY, 0]
            elif r.has_cavity:
                pulses.evolve(r, couplings, batch)
            else:
                lean.evolve(r, batch)

            # The external fields are scaled by the mean magnitude of the round trip before.
            store(scalars, state.MAGNITUDE, magnitude)
            trials.judge(r, couplings, batch)
            trials.end_round_trip(r, batch, records)
            lane_trips = where(active, lane_trips + 1, lane_trips)
            step += 1

        store(scalars, state.LANE_TRIPS, lane_trips)
        for lane in range(LANES):
            counts[state.TRIPS_RUN] += scalars[state.LANE_TRIPS, lane]
            for kind in range(_KIND_COUNT):
                counts[kind] += batch.overflows[kind, lane]
        return step

    # Only Python calls the kernel, and an entry point for C would take time to compile.
    return compiled(run, nogil=True, error_model="numpy", no_cfunc_wrapper=True)


run = _compile()
