"""The law, with overlapped trials, against a model of one trial."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from mfbcim.chip import formats as f
from mfbcim.chip.schedules import MAX_SEGMENTS, SCHEDULED, Segment, Segments, ramp_of, through
from mfbcim.devices.twin import arithmetic as twin
from mfbcim_gateware.core.layouts import DRIVE, MIN_SPACING, status_layout, tag_layout
from mfbcim_gateware.lib.ports import TABLE_WRITE

from ..ports import around, pack, play, power_up, words
from .harness import BLOCKS, BUILD, configure, one, packed, rounds, test

TABLE = words(np.random.default_rng(0), 2 * f.LAW_ENTRIES, 16).reshape(-1, 2)
# No two of its entries are alike, and none saturates a drive near zero.
COUNTING = np.arange(1, 2 * f.LAW_ENTRIES + 1).reshape(-1, 2)


def _model(r: Any, table: np.ndarray, energies: Sequence[int]) -> Iterator[dict[str, Any]]:
    ramps, since = {name: getattr(r, f"{name}_start") for name in DRIVE.members}, 0
    drive = {name: twin.ramp_word(value) for name, value in ramps.items()}
    ahead = {name: list(schedule.segments) for name, schedule in r.schedules.items()}
    for trip, energy in enumerate(energies):
        rise, overflow = energy - min(energies[:trip], default=energy), 0
        status = {"valid": 1, "trips": trip + 1, "energy": energy, "rise": rise}
        status |= {"improved": rise < 0 or not trip, "pump": drive["pump"]}
        status |= {"done": trip + 1 >= r.round_trips or energy <= r.stop_energy}
        status |= {"target": drive["target"]}
        steps = {"beta": r.beta_step}
        for name, segments in ahead.items():
            if segments and segments[0].until == trip + 1:
                ramps[name] = ramp_of(segments.pop(0).end)
            elif segments:
                steps[name] = segments[0].step
        for name, step in steps.items():
            ramps[name], held = twin.ramp_step(ramps[name], step)
            overflow |= held
        since = 0 if status["improved"] else since + 1
        if 0 < r.beta_timeout <= since:
            ramps["beta"] = since = 0
        swing = table[twin.law_index(r, np.int64(rise))] * (-1 if rise < 0 else 1)
        drive = {name: twin.ramp_word(value) for name, value in ramps.items()}
        for name, size in (("pump", -swing[0]), ("target", swing[1])):
            drive[name], held = twin.follow(ramps[name], size)
            overflow |= held
        yield {"status": status, "drive": drive, "overflow": overflow != 0}


async def _load(dut: Any, table: np.ndarray) -> np.ndarray:
    entries = [{"valid": 1, "index": i, "word": pack(row, 16)} for i, row in enumerate(table)]
    await play(dut, "r", {"law": (0, packed(TABLE_WRITE, entries))}, {})
    return table


async def _configure(dut: Any, schedules: Mapping[str, Segments] = {}, **values: Any) -> Any:
    """Sets these registers and schedules, and returns both for the model."""
    for name, schedule in schedules.items():
        values |= schedule.registers(name)
        loads = [
            {"valid": 1, "index": i, "word": word % 2**32}
            for i, word in enumerate(schedule.table())
        ]
        await play(dut, "r", {f"{name}_segments": (0, packed(TABLE_WRITE, loads))}, {})
    r = await configure(dut, **values)
    r.schedules = schedules
    return r


def _random_schedule(random: np.random.Generator, length: int) -> Segments:
    untils = np.cumsum(random.integers(1, 4, length)).tolist()
    segments = (Segment(one(random, 27), until, one(random, 16)) for until in untils)
    return Segments(one(random, 31), tuple(segments))


async def _run(dut: Any, r: Any, table: np.ndarray, *trials: Sequence[int]) -> list[dict[str, Any]]:
    """Trials of one length take turns, as closely as they may. Returns every outcome."""
    contexts, checked = BUILD.overlapped_trials, []
    spacing = MIN_SPACING if min(contexts, len(trials)) > 1 else 2 * MIN_SPACING
    for first in range(0, len(trials), contexts):
        group = trials[first : first + contexts]
        turns = [(trip, c) for trip in range(len(group[0])) for c in range(len(group))]
        marks = [{"context": c, "traced": (trip + c) % 2} for trip, c in turns]
        tags = [
            {**mark, "valid": 1, "fresh": trip == 0} if clock == 0 else {}
            for mark, (trip, _) in zip(marks, turns, strict=True)
            for clock in range(spacing)
        ]
        energies = [x for trip, c in turns for x in (group[c][trip], *[-1] * (spacing - 1))]
        inputs = {"tag": (0, packed(tag_layout(BUILD), tags)), "energy": (1, energies)}
        times = dict.fromkeys(("status", "drive", "overflow"), 1 + BLOCKS.law.DELAY)
        seen, models = await play(dut, "law", inputs, times), [_model(r, table, x) for x in group]
        for clock, bits in enumerate(seen["status"]):
            status = status_layout(BUILD).from_bits(bits)
            if clock % spacing:
                assert not status.valid and not seen["overflow"][clock]
                continue
            mark, drive = marks[clock // spacing], DRIVE.from_bits(seen["drive"][clock])
            checked.append(expected := next(models[mark["context"]]))
            assert {k: status[k] for k in (*mark, *expected["status"])} == mark | expected["status"]
            assert {k: drive[k] for k in DRIVE.members} == expected["drive"]
            assert seen["overflow"][clock] == expected["overflow"]
    return checked


@test
async def law(dut: Any) -> None:
    generators, table = (await rounds(dut))[:4], await _load(dut, TABLE)
    for k, random in enumerate(generators):
        lengths = np.roll([0, 1, 5, MAX_SEGMENTS], k)
        schedules = {
            n: _random_schedule(random, x) for n, x in zip(SCHEDULED, lengths, strict=True)
        }
        beta = {"beta_start": one(random, 31), "beta_step": one(random, 27)}
        limits = {"beta_timeout": 3 * (k % 2), "round_trips": 12, "stop_energy": -900}
        r = await _configure(dut, schedules, law_shift=k, law_last=200, **beta, **limits)
        trips = max(
            schedule.segments[-1].until for schedule in schedules.values() if schedule.segments
        )
        await _run(dut, r, table, *random.integers(-1000, 1000, (2, trips + 3)).tolist())


@test
async def law_at_the_limits_of_its_table_and_of_a_trial(dut: Any) -> None:
    await power_up(dut)
    table, highest = await _load(dut, COUNTING), f.LAW_ENTRIES - 1
    for shift, last in ((0, 9), (0, highest), (3, 100), (3, highest)):
        r = await _configure(dut, law_shift=shift, law_last=last, round_trips=99, stop_energy=-50)
        edges = [(2 * index - 1 << shift) // 2 for index in (1, last, last + 1, highest + 1)]
        sizes = np.abs(around(*edges, 2 * f.LAW_ENTRIES << shift, reach=1))
        await _run(dut, r, table, [0, *sizes], [0, *-np.cumsum(sizes)])
    ends = [f.ENERGY.high, *around(r.stop_energy)[::-1], f.ENERGY.low, f.ENERGY.high]
    seen = await _run(dut, r, table, ends)
    assert [trip["status"]["done"] for trip in seen] == [0, 0, 0, 1, 1, 1, 1, 0]
    await _run(dut, r, table, [f.ENERGY.high, f.ENERGY.low])


@test
async def law_counts_its_round_trips_exactly(dut: Any) -> None:
    await power_up(dut)
    table = await _load(dut, 0 * COUNTING[:1])
    schedules = {
        "gain": through([(0, 0), (3, 3)]),
        "self_gain": through([(0, 8), (2, 4), (2, -5), (3, 0), (6, 9)]),
    }
    r = await _configure(dut, schedules, beta_step=f.RAMP.one, beta_timeout=2, round_trips=7)
    seen = await _run(dut, r, table, [5, 5, 4, 4, 4, 4, 4, 3])
    assert [trip["drive"]["gain"] for trip in seen] == [1, 2, 3, 3, 3, 3, 3, 3]
    assert [trip["drive"]["self_gain"] for trip in seen] == [6, -5, 0, 3, 6, 9, 9, 9]
    assert [trip["drive"]["beta"] for trip in seen] == [1, 2, 3, 4, 0, 1, 0, 1]
    assert [trip["status"]["done"] for trip in seen] == [0, 0, 0, 0, 0, 0, 1, 1]


@test
async def law_at_the_limits_of_its_ramps_and_drives(dut: Any) -> None:
    await power_up(dut)
    table = await _load(dut, 0 * COUNTING[:1])
    for name in DRIVE.members:
        for step, rail in ((-1, f.RAMP.low), (1, f.RAMP.high)):
            start = rail - 2 * step
            if name in SCHEDULED:
                r = await _configure(dut, {name: Segments(start, (Segment(step, 4, 0),))})
            else:
                r = await _configure(dut, beta_start=start, beta_step=step)
            seen = await _run(dut, r, table, [0] * 3)
            assert [trip["overflow"] for trip in seen] == [0, 0, 1]
    table = await _load(dut, np.array([[0, 0], [-1, 1], [-2, 2], [-3, 3]]))
    for name in ("pump", "target"):
        for way, rail in ((-1, f.PUMP.low), (1, f.PUMP.high)):
            r = await _configure(dut, {name: Segments((rail - 2 * way) * f.RAMP.one)}, law_last=3)
            seen = await _run(dut, r, table, [0, 1, 2, 3] if way > 0 else [0, -1, -3, -6])
            assert [trip["drive"][name] for trip in seen[1:]] == [rail - way, rail, rail]
            assert [trip["overflow"] for trip in seen] == [0, 0, 0, 1]
