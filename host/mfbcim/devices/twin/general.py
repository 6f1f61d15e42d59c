"""A round trip in 32-bit lanes, which serves any job on any build."""

from typing import Any

from ...chip.builds import WORD_BITS
from . import lean, pulses, shortcuts, state, trials
from .lanes import SIGN, Lanes, load, spread, store, store_where
from .layout import Couplings as Couplings
from .layout import arrange as arrange
from .parts import inline
from .state import Batch as Batch
from .state import new_batch as new_batch


@inline
def reset(r: Any, batch: Any, starting: Lanes) -> None:
    """Put the pulses of the `starting` lanes in the vacuum."""
    zero = spread(0)
    for i in range(r.spins):
        store_where(batch.amplitude, i, starting, zero)
        store_where(batch.variance, i, starting, zero)
        store_where(batch.average, i, starting, zero)
        store_where(batch.before, i, starting, zero)
        store_where(batch.error, i, starting, spread(r.error_start))


@inline
def pack_signs(r: Any, batch: Any) -> None:
    """Gather the spins into `batch.signs`, as a record has them: a bit is set for a spin of -1."""
    for word in range(len(batch.signs)):
        first = word * WORD_BITS
        last = min(r.spins, first + WORD_BITS) - 1
        bits = spread(0)
        for i in range(last, first - 1, -1):
            bits += bits - (load(batch.average, i) >> SIGN)
        store(batch.signs, word, bits)


@inline
def _evolve(r: Any, couplings: Any, batch: Any) -> None:
    """Step the emulated pulses, in the quickest way that gives their integers."""
    injecting = r.feedback_noise or r.pump_noise
    if not r.has_cavity:
        lean.evolve(r, batch)
    elif not (injecting or couplings.pumped or r.nonlinearity):
        shortcuts.evolve_passive(r, batch)
    elif not injecting and shortcuts.has_short_step(r):
        shortcuts.evolve(r, batch)
    else:
        pulses.evolve(r, batch)


@inline
def round_trip(r: Any, couplings: Any, batch: Any, records: Any, stream: Any) -> None:
    """Take every pulse once round.

    `stream` has the host's samples, room for the replies, and the row of both to use. If there are
    any samples, they take the place of the emulated optics.
    """
    streamed, replies, step = stream
    scalars, streaming = batch.scalars, len(streamed) > 0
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
    if shortcuts.has_plain_feedback(r, batch):
        shortcuts.feed_back(r, couplings, batch)
    else:
        pulses.feed_back(r, couplings, batch)
    if streaming:
        for i in range(r.spins):
            replies[step, i] = batch.coupled[i, 0]
        replies[step, r.spins] = scalars[state.PUMP, 0]
        replies[step, r.spins + 1] = scalars[state.ENERGY, 0]
    else:
        _evolve(r, couplings, batch)
    # The external fields are scaled by the mean magnitude of the round trip before.
    store(scalars, state.MAGNITUDE, magnitude)
