"""What a run leaves in its queues, and what happens when they are full."""

from dataclasses import replace
from typing import Any

import numpy as np
from cocotb.task import resume

from mfbcim.chip import formats as f
from mfbcim.chip.builds import WORD_BITS
from mfbcim.chip.registers.core import QUEUE_DEPTHS, RECORD_HEADER, Mode, probe_depth
from mfbcim.chip.registers.system import PIPE_WORDS, STREAM_TRAILER
from mfbcim.devices.driver import Driver
from mfbcim.jobs.job import Job, Tracing
from mfbcim.results.records import RunLog, record_words, words_of

from ..bus import let_pass
from ..cases import assert_same, random_problem, watched_job
from .harness import (
    BUILD,
    PACE,
    converse,
    emulate,
    random_samples,
    short_job,
    test,
    twin_log,
    twin_replies,
)

EVERY_STATE = {"record_states": 1, "state_window": 2**30 - 1}
RECORD, LONGEST = record_words(1), record_words(BUILD.spins)


def _start(driver: Driver, job: Job, mode: Mode, **registers: int) -> Any:
    reader = driver.load(job, RunLog(job), mode, registers)
    driver.registers["start"] = 1
    return reader


def _run_unread(driver: Driver) -> int:
    """Until the run ends or stalls. Returns the round trips that it made."""
    r, trips = driver.registers, -1
    let_pass(f.HISTOGRAM_BINS)
    while trips < (trips := r["trips_low"]):
        let_pass(600 + 4 * BUILD.beats * PACE)
        r["snapshot"] = 1
    return trips


def _held(queue: str, margin: int, lag: int = 0) -> int:
    """Records of one spin, which come while there is room for `margin` of the longest.

    The count of the room is up to `lag` words behind, if they come back to back.
    """
    return (QUEUE_DEPTHS[queue] - margin * LONGEST + lag) // RECORD + 1


@test
def the_histogram_and_the_states_match_the_twin(dut: Any, driver: Driver) -> None:
    problem = random_problem(BUILD, BUILD.spins)
    settings = short_job(problem, trials=7, round_trips=14, g2=1e-2).settings
    job = replace(watched_job(problem, "paper", {}, first_trial=2**30), settings=settings)
    assert emulate(driver, replace(job, tracing=Tracing(3, (BUILD.spins - 1,)))).states


@test
def the_recorder_on_both_sides_of_a_word_of_spins(dut: Any, driver: Driver) -> None:
    for n in sorted({min(n, BUILD.spins) for n in (WORD_BITS, WORD_BITS + 1)}):
        emulate(driver, short_job(random_problem(BUILD, n), trials=2, round_trips=1))


@test
def the_histogram_misses_none_of_the_closest_round_trips(dut: Any, driver: Driver) -> None:
    job = short_job(random_problem(BUILD, 1), trials=BUILD.overlapped_trials, round_trips=3)
    for _ in range(2):  # each run starts from an empty one
        with driver.running(driver.load(job, RunLog(job), Mode.EMULATE, {"histogram_base": 0})):
            _run_unread(driver)
        assert driver.registers.fetch("histogram", 3).tolist() == [0, 3 * job.settings.trials, 0]


@test
def the_recorder_keeps_states_to_the_edge_of_the_window(dut: Any, driver: Driver) -> None:
    r, n, trips = driver.registers, BUILD.spins, 16
    job = short_job(random_problem(BUILD, n, fields=True), round_trips=trips)
    samples = random_samples(n, trips)
    energies = twin_replies(job, samples)[0][:, -1]
    rises = energies - np.minimum.accumulate(energies)
    header = {"trial": [0] * trips, "energy": energies, "round_trip": np.arange(trips) + 1}
    columns: list[Any] = [*(header[name] for name in RECORD_HEADER), words_of(samples)]
    records = np.column_stack(columns).astype(np.uint32)
    edge = int(np.sort(rises[rises > 0])[1])
    for window in (edge, edge - 1):
        _start(driver, job, Mode.BENCH, record_states=1, state_window=window)
        assert r["unattended"]
        resume(converse)(dut, samples, 0)
        r.wait(lambda: not r["running"], "the run to end")
        assert not r["unattended"]
        for queue, kept in (("states", rises <= window), ("results", energies.argmin())):
            np.testing.assert_array_equal(r.pop(queue, r[f"{queue}_level"]), records[kept].ravel())


@test
def a_bench_never_waits_for_the_recorder_or_the_tracer(dut: Any, driver: Driver) -> None:
    trips, dut.loop__sample_valid.value = QUEUE_DEPTHS["trace"] + 9, 1
    job = replace(short_job(random_problem(BUILD, 1), round_trips=trips), tracing=Tracing(1))
    _start(driver, job, Mode.BENCH, **EVERY_STATE)
    assert _run_unread(driver) == trips
    states, rows = _held("states", 2) * RECORD, QUEUE_DEPTHS["trace"]
    expected = {"states_level": states, "states_lost": trips - states // RECORD}
    expected |= {"trace_level": rows, "trace_lost": trips - rows, "probes_level": 0}
    expected |= {"running": 0, "results_level": RECORD}
    assert driver.registers.read(*expected) == expected


@test
def the_sequencer_starts_no_trial_on_a_bench_without_room_for_it(dut: Any, driver: Driver) -> None:
    dut.loop__sample_valid.value = 1
    job = replace(short_job(random_problem(BUILD, 1), trials=999, round_trips=2), tracing=None)
    _start(driver, job, Mode.BENCH)
    trips, level = _run_unread(driver), driver.registers["results_level"]
    assert level == trips // 2 * RECORD == (_held("results", 3) + 1) * RECORD
    assert trips % 2 == 0, "a trial was left half done"


@test
def an_emulation_waits_for_room_for_its_results(dut: Any, driver: Driver) -> None:
    waiting = 2 * BUILD.overlapped_trials  # a result and the next trial's, in each context
    trials = QUEUE_DEPTHS["results"] // RECORD + 2 * waiting
    job = short_job(random_problem(BUILD, 1), trials=trials, round_trips=1)
    reader = _start(driver, job, Mode.EMULATE)
    made, kept = _run_unread(driver), driver.registers["results_level"] // RECORD
    assert waiting // 2 < made - kept <= waiting
    # A context's second result follows its first so closely that none of that one is yet counted.
    assert _held("results", 2) <= kept <= _held("results", 2, RECORD)
    assert kept * RECORD <= QUEUE_DEPTHS["results"]
    driver.registers["lossless"] = 0  # which lets states go, but never a result
    driver.registers["trials"] = trials = made
    let_pass(600)
    assert driver.registers["running"], "the last results are still to be queued"
    assert not driver.registers["unattended"]
    driver.registers.wait(lambda: not reader.poll()[0], "the run to end")
    reader.finish()
    assert_same(reader.log, twin_log(short_job(job.problem, trials=trials, round_trips=1)))


@test
def an_emulation_waits_for_room_for_its_states_if_lossless(dut: Any, driver: Driver) -> None:
    r, trials, least = driver.registers, BUILD.overlapped_trials, _held("states", 2)
    job = short_job(random_problem(BUILD, 1), trials=trials, round_trips=least // trials + 99)
    _start(driver, replace(job, tracing=None), Mode.EMULATE, **EVERY_STATE)
    kept = _run_unread(driver) - trials
    assert least <= kept <= _held("states", 2, RECORD - 1)
    assert (r["running"], r["unattended"], r["states_lost"]) == (1, 0, 0)
    r["lossless"] = 0
    let_pass(100)
    r["lossless"] = 1
    trips = _run_unread(driver)
    assert trips - trials - kept == r["states_lost"] > 0
    r["stop"] = 1
    assert _run_unread(driver) == trips == kept + r["states_lost"] and not r["running"]


@test
def an_emulation_waits_for_the_tracer_if_lossless(dut: Any, driver: Driver) -> None:
    r, beats = driver.registers, BUILD.beats
    most = probe_depth(BUILD) // beats
    for every in (1, 2):
        job = short_job(random_problem(BUILD, BUILD.spins), round_trips=every * (most + 5))
        tracing = Tracing(every, tuple(range(BUILD.spins)))
        _start(driver, replace(job, tracing=tracing), Mode.EMULATE)
        rows = _run_unread(driver) / every
        assert most - 1 <= rows == r["trace_level"] == r["probes_level"] / beats <= most
        assert (r["running"], r["unattended"], r["trace_lost"]) == (1, 0, 0)
        r["lossless"] = 0
        assert _run_unread(driver) == job.round_trips == every * (rows + r["trace_lost"])


@test
def the_streamer_waits_for_a_host_that_reads_slowly(dut: Any, driver: Driver) -> None:
    r, n = driver.registers, min(BUILD.spins, 21)
    trips = PIPE_WORDS // (n + STREAM_TRAILER) + 4
    job = replace(short_job(random_problem(BUILD, n), round_trips=trips), tracing=None)
    samples = random_samples(n, trips)
    _start(driver, job, Mode.STREAM)
    r.push("samples", samples)
    assert _run_unread(driver) < trips
    replies = twin_replies(job, samples)[0].ravel()
    np.testing.assert_array_equal(r.pop("feedback", len(replies)).view(np.int32), replies)


@test
def the_streamer_waits_for_the_sequencer_and_marks_each_answer(dut: Any, driver: Driver) -> None:
    r, trips, size = driver.registers, _held("results", 3) + 4, 2 + STREAM_TRAILER
    job = replace(short_job(random_problem(BUILD, 2), trials=trips, round_trips=1), tracing=None)
    samples = random_samples(2, trips)
    _start(driver, job, Mode.STREAM)
    r.push("samples", samples)
    assert _run_unread(driver) == r["feedback_level"] / size < trips
    r["results_from"] = r["results_level"]
    assert _run_unread(driver) == trips
    replies = twin_replies(job, samples)[0].ravel()
    for index, word in enumerate(replies[: 2 * size], 1):
        assert dut.feedback_last.value == (index % size == 0)
        assert r.pop("feedback", 1).view(np.int32) == word
        let_pass(4)
    rest = r.pop("feedback", r["feedback_level"]).view(np.int32)
    np.testing.assert_array_equal(rest, replies[2 * size :])
