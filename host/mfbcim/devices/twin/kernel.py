"""The loop that takes a vector of trials through one round trip after another.

There are two kernels, which differ in the module that does a round trip: `general.py` or
`narrow.py`. Numba compiles each, and all that it calls, on first use, and keeps the result on disk.
"""

from pathlib import Path
from types import ModuleType
from typing import Any

from ...chip.registers.core import SATURATION_KINDS
from ...util.jit import compiled
from . import general, narrow, state, trials
from .bundles import bundle
from .fingerprint import fingerprint
from .lanes import LANES, TRUE, any_set, load, spread, store, where

_KIND_COUNT = len(SATURATION_KINDS)


def _compile(steps: ModuleType, sources: str) -> Any:
    """Make the kernel whose round trip is that of the module `steps`."""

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
        _ = sources  # numba's cache is keyed on the values that a function closes over
        r = bundle(state.Words, words)
        couplings, batch = bundle(steps.Couplings, layout), bundle(steps.Batch, arrays)
        records = bundle(state.Records, wanted)
        scalars, counts = batch.scalars, batch.counts
        width = 1 if len(streamed) else LANES
        for kind in range(_KIND_COUNT):
            store(batch.overflows, kind, 0)

        lane_trips, step = spread(0), 0
        while step < stretch and counts[state.RESULTS] + LANES <= len(records.results):
            free = load(scalars, state.ACTIVE) ^ TRUE
            if any_set(free):
                trials.begin(r, couplings, batch, width, steps.reset)
            active = load(scalars, state.ACTIVE)
            if not any_set(active):
                break
            steps.round_trip(r, couplings, batch, records, (streamed, out, step))
            trials.judge(r, couplings, batch, steps.pack_signs)
            trials.end_round_trip(r, batch, records)
            lane_trips = where(active, lane_trips + 1, lane_trips)
            step += 1

        store(scalars, state.LANE_TRIPS, lane_trips)
        for lane in range(LANES):
            counts[state.TRIPS_RUN] += scalars[state.LANE_TRIPS, lane]
            for kind in range(_KIND_COUNT):
                counts[kind] += batch.overflows[kind, lane]
        return step

    run.__qualname__ = steps.__name__  # which names its files in the cache
    # Only Python calls the kernel, and an entry point for C would take time to compile.
    return compiled(run, nogil=True, error_model="numpy", no_cfunc_wrapper=True)


_SOURCES = fingerprint(Path(__file__))
run, run_narrow = _compile(general, _SOURCES), _compile(narrow, _SOURCES)
