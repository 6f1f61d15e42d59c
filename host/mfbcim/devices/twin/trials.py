"""What happens to a trial once a round trip: its start, its schedule, its records and its end."""

from typing import Any

from ...chip import formats as f
from ...chip.registers.core import RECORD_HEADER, TRACE_HEADER
from ...chip.schedules import Segment
from . import arithmetic, state
from .lanes import LANES, TRUE, Lanes, any_set, below, load, spread, store, store_where, where
from .parts import inline
from .pulses import ERROR, tally

_RECORD_HEADER_WORDS, _TRACE_HEADER_WORDS = len(RECORD_HEADER), len(TRACE_HEADER)
_STEP, _UNTIL, _END = range(len(Segment._fields))
_RAMP_ONE = f.RAMP.one


@inline
def begin(r: Any, couplings: Any, batch: Any, width: int, reset: Any) -> None:
    """Start the next trials in the free lanes among the first `width`, and `reset` their pulses."""
    scalars, counts = batch.scalars, batch.counts
    store(scalars, state.STARTING, 0)
    for lane in range(width):
        if not scalars[state.ACTIVE, lane] and counts[state.NEXT_TRIAL] < counts[state.END_TRIAL]:
            scalars[state.STARTING, lane] = TRUE
            scalars[state.NEW_TRIAL, lane] = counts[state.NEXT_TRIAL]
            counts[state.NEXT_TRIAL] += 1
    starting, new_trial = load(scalars, state.STARTING), load(scalars, state.NEW_TRIAL)
    if not any_set(starting):
        return

    reset(r, batch, starting)
    zero = spread(0)
    for row in range(state.SCALARS):
        store_where(scalars, row, starting, zero)
    store_where(scalars, state.TRIAL, starting, new_trial)
    store_where(scalars, state.ACTIVE, starting, spread(TRUE))
    # An average of zero counts as the spin +1, so every pair starts by adding its weight.
    store_where(scalars, state.PAIR_SUM, starting, spread(couplings.weight_sum))
    store_where(scalars, state.PUMP_RAMP, starting, spread(r.pump_start))
    store_where(scalars, state.TARGET_RAMP, starting, spread(r.target_start))
    store_where(scalars, state.GAIN_RAMP, starting, spread(r.gain_start))
    store_where(scalars, state.SELF_RAMP, starting, spread(r.self_gain_start))
    for k in range(state.SCHEDULES):
        store_where(scalars, state.STEP + k, starting, spread(couplings.segments[k, 0, _STEP]))
        store_where(scalars, state.UNTIL + k, starting, spread(couplings.segments[k, 0, _UNTIL]))
    store_where(scalars, state.BETA_RAMP, starting, spread(r.beta_start))
    store_where(scalars, state.PUMP, starting, arithmetic.ramp_word(spread(r.pump_start)))
    store_where(scalars, state.TARGET, starting, arithmetic.ramp_word(spread(r.target_start)))


@inline
def _advance(scalars: Any, ramp: int, step: Lanes) -> Lanes:
    """Add `step` to the ramp in the row `ramp`, and return its overflow."""
    value, overflow = arithmetic.ramp_step(load(scalars, ramp), step)
    store(scalars, ramp, value)
    return overflow


@inline
def _follow_schedule(segments: Any, scalars: Any, k: int, trips: Lanes) -> Lanes:
    """Move schedule k on, after so many round trips. Returns its overflow."""
    going = where(load(scalars, state.UNTIL + k) ^ trips, TRUE, 0)
    overflow = _advance(scalars, state.PUMP_RAMP + k, going & load(scalars, state.STEP + k))
    if any_set(going ^ TRUE):
        for lane in range(LANES):
            if scalars[state.UNTIL + k, lane] == scalars[state.TRIP, lane] + 1:
                ended = scalars[state.SEGMENT + k, lane]
                end = segments[k, ended, _END]
                scalars[state.PUMP_RAMP + k, lane] = end * _RAMP_ONE + _RAMP_ONE // 2
                scalars[state.SEGMENT + k, lane] = ended + 1
                scalars[state.STEP + k, lane] = segments[k, ended + 1, _STEP]
                scalars[state.UNTIL + k, lane] = segments[k, ended + 1, _UNTIL]
    return overflow


@inline
def judge(r: Any, couplings: Any, batch: Any, pack_signs: Any) -> None:
    """Compare the energy with the trial's best, and act on it.

    A better state is kept. Then the schedules advance, and the law of equations 5 and 6 sets the
    next round trip's pump and target from how far the energy is above the best.
    """
    scalars = batch.scalars
    energy, trip = load(scalars, state.ENERGY), load(scalars, state.TRIP)

    # A trial's first round trip, where `trip` is 0, has nothing to beat.
    rise = where(trip, energy - load(scalars, state.BEST), 0)
    improved = where(trip, below(rise, 0), TRUE) & load(scalars, state.ACTIVE)
    if any_set(improved) or r.record_states:
        pack_signs(r, batch)
        store_where(scalars, state.BEST, improved, energy)
        store_where(scalars, state.BEST_TRIP, improved, trip + 1)
        for word in range(len(batch.signs)):
            store_where(batch.best_signs, word, improved, load(batch.signs, word))

    overflow = spread(0)
    for k in range(state.SCHEDULES):
        overflow |= _follow_schedule(couplings.segments, scalars, k, trip + 1)
    # Beta's ramp has no end, but falls to zero after too long a wait.
    overflow |= _advance(scalars, state.BETA_RAMP, spread(r.beta_step))
    if r.beta_timeout:
        since_best = where(improved, 0, load(scalars, state.SINCE_BEST) + 1)
        patient = below(since_best, r.beta_timeout)
        store(scalars, state.SINCE_BEST, since_best & patient)
        store(scalars, state.BETA_RAMP, load(scalars, state.BETA_RAMP) & patient)

    # The law's table holds the swings for a rise. A fall has their negatives, as tanh is odd.
    store(scalars, state.LAW_INDEX, arithmetic.law_index(r, rise))
    for lane in range(LANES):
        index = scalars[state.LAW_INDEX, lane]
        scalars[state.PUMP_SWING, lane] = couplings.law[index, 0]
        scalars[state.TARGET_SWING, lane] = couplings.law[index, 1]
    sign = where(below(rise, 0), -1, 1)
    pump_swing = sign * load(scalars, state.PUMP_SWING)
    target_swing = sign * load(scalars, state.TARGET_SWING)
    pump, pump_overflow = arithmetic.follow(load(scalars, state.PUMP_RAMP), 0 - pump_swing)
    target, target_overflow = arithmetic.follow(load(scalars, state.TARGET_RAMP), target_swing)
    store(scalars, state.PUMP, pump)
    store(scalars, state.TARGET, target)
    tally(batch, ERROR, where(overflow | pump_overflow | target_overflow, 1, 0))


@inline
def trace(r: Any, batch: Any, records: Any) -> None:
    """Add a row to the trace of the run's first trial, if one is due.

    That trial is the first of its share, so it is in lane 0.
    """
    scalars, rows = batch.scalars, records.trace
    trip, is_first = scalars[state.TRIP, 0], scalars[state.TRIAL, 0] == r.first_trial
    if is_first and scalars[state.ACTIVE, 0] and trip % r.trace_every == 0:
        row, traced = batch.counts[state.TRACE_ROWS], len(records.pulses)
        # In the order of TRACE_HEADER.
        rows[row, 0], rows[row, 1] = trip + 1, scalars[state.ENERGY, 0]
        rows[row, 2], rows[row, 3] = scalars[state.PUMP, 0], scalars[state.TARGET, 0]
        for k in range(traced):
            pulse, column = records.pulses[k], _TRACE_HEADER_WORDS + k
            rows[row, column] = batch.average[pulse, 0] >> f.SMOOTHED_EXTRA
            rows[row, column + traced] = batch.error[pulse, 0] >> f.ERROR_EXTRA
        batch.counts[state.TRACE_ROWS] += 1


@inline
def record(r: Any, batch: Any, records: Any) -> None:
    """Copy this round trip's samples from `batch.latest`, in each lane whose trial is recorded."""
    scalars = batch.scalars
    for lane in range(LANES):
        place = scalars[state.TRIAL, lane] - records.recorded_trials[0]
        if scalars[state.ACTIVE, lane] and place < len(records.recorded_trials):
            trip = scalars[state.TRIP, lane]
            for i in range(r.spins):
                records.recording[place, trip, i] = batch.latest[i, lane]
            records.recorded_trips[place] = trip + 1


@inline
def _write_record(rows: Any, row: int, header: tuple[int, int, int], signs: Any, lane: int) -> None:
    """Fill a row with the words of RECORD_HEADER, and then one lane's spins."""
    rows[row, 0], rows[row, 1], rows[row, 2] = header
    for word in range(len(signs)):
        rows[row, _RECORD_HEADER_WORDS + word] = signs[word, lane]


@inline
def end_round_trip(r: Any, batch: Any, records: Any) -> None:
    """Count the round trip, sample its state if that is wanted, and hand in the trials it ends.

    A trial ends after its last round trip, or as soon as its energy is down to `stop_energy`.
    """
    scalars, counts = batch.scalars, batch.counts
    active, trips = load(scalars, state.ACTIVE), load(scalars, state.TRIP)
    trips = where(active, trips + 1, trips)
    going = active & below(r.stop_energy, load(scalars, state.ENERGY)) & below(trips, r.round_trips)
    store(scalars, state.TRIP, trips)
    store(scalars, state.WAS_ACTIVE, active)
    store(scalars, state.ACTIVE, going)
    sampling = len(records.histogram) > 0
    if not (sampling or any_set(active ^ going)):
        return

    for lane in range(LANES):
        if not scalars[state.WAS_ACTIVE, lane]:
            continue
        trial = scalars[state.TRIAL, lane]
        energy, best = scalars[state.ENERGY, lane], scalars[state.BEST, lane]
        if sampling:
            # The first and the last bin take all that lies below and above the others.
            place = ((energy - r.histogram_base) >> r.histogram_shift) + 1
            records.histogram[min(max(place, 0), f.HISTOGRAM_BINS - 1)] += 1
        if r.record_states and energy - best <= r.state_window:
            header = trial, energy, scalars[state.TRIP, lane]
            _write_record(records.states, counts[state.STATES], header, batch.signs, lane)
            counts[state.STATES] += 1
        if not scalars[state.ACTIVE, lane]:
            header = trial, best, scalars[state.BEST_TRIP, lane]
            _write_record(records.results, counts[state.RESULTS], header, batch.best_signs, lane)
            counts[state.RESULTS] += 1
