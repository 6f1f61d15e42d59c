"""Drives a block with arrays, a clock at a time."""

from collections.abc import Container, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from cocotb.clock import Clock
from cocotb.triggers import ClockCycles, FallingEdge

PERIOD_NS = 10
# Pipelines have no reset of their own, so one must last until they are empty.
RESET_CLOCKS = 16


async def power_up(dut: Any) -> None:
    Clock(dut.clk, PERIOD_NS, "ns").start()
    await reset(dut, RESET_CLOCKS)


async def reset(dut: Any, clocks: int = 2) -> None:
    dut.rst.value = 1
    await ClockCycles(dut.clk, clocks)
    await FallingEdge(dut.clk)
    dut.rst.value = 0


def drive(port: Any, value: Any) -> None:
    port.value = int(value) & ((1 << len(port)) - 1)


def pack(words: Iterable[Any], bits: int) -> int:
    return sum((int(word) & ((1 << bits) - 1)) << bits * i for i, word in enumerate(words))


def unpack(flat: int, bits: int, count: int) -> list[int]:
    half = 1 << bits - 1
    return [((flat >> bits * i) + half) % (2 * half) - half for i in range(count)]


async def play(
    dut: Any,
    block: str,
    inputs: Mapping[str, tuple[int, Any]],
    outputs: Mapping[str, int],
) -> dict[str, list[int]]:
    """Entry i of each input is given at clock i plus its time, and each output is read likewise.

    So a block passes only if its delays are exactly those that it states. Outputs are unsigned.
    """
    count = max(len(values) for _, values in inputs.values())
    ports = {name: getattr(dut, f"{block}__{name}") for name in (*inputs, *outputs)}
    seen: dict[str, list[int]] = {name: [] for name in outputs}
    for clock in range(count + max([0, *outputs.values()])):
        await FallingEdge(dut.clk)
        for name, time in outputs.items():
            if 0 <= clock - time < count:
                seen[name].append(int(ports[name].value))
        for name, (time, values) in inputs.items():
            drive(ports[name], values[clock - time] if 0 <= clock - time < len(values) else 0)
    await FallingEdge(dut.clk)
    for name in inputs:
        drive(ports[name], 0)
    return seen


async def record(
    dut: Any, pulses: Mapping[Any, Container[int]], watched: Sequence[Any], clocks: int
) -> list[list[int]]:
    """Raise each input in the given clocks. Returns the clocks at which each port changed."""
    await FallingEdge(dut.clk)
    levels, changes = [port.value for port in watched], [list[int]() for _ in watched]
    for clock in range(clocks):
        for index, port in enumerate(watched):
            if (level := port.value) != levels[index]:
                levels[index] = level
                changes[index].append(clock)
        for port, span in pulses.items():
            port.value = int(clock in span and clock + 1 < clocks)
        await FallingEdge(dut.clk)
    return changes


async def until(dut: Any, port: Any, deadline: int = 20_000) -> int:
    """The falling edges that pass before a port is high."""
    for clocks in range(deadline):
        if port.value:
            return clocks
        await FallingEdge(dut.clk)
    raise AssertionError(f"{port._name} stayed low for {deadline} clocks")


def signed_words(values: Sequence[int], bits: int) -> np.ndarray:
    return np.array([unpack(value, bits, 1)[0] for value in values])


def words(random: np.random.Generator, count: int, bits: int, low: int | None = None) -> np.ndarray:
    """Signed words of every magnitude, with both rails among them."""
    high = (1 << bits - 1) - 1
    least = -high - 1 if low is None else low
    values = random.integers(-high - 1, high + 1, count) >> random.integers(0, bits, count)
    values = np.clip(values if low is None or low < 0 else np.abs(values), least, high)
    rails = random.random(count) < 0.1
    return np.where(rails, random.choice([least, high], count), values)


def around(*limits: int, reach: int = 2) -> np.ndarray:
    """Each limit, and the values up to `reach` last places to either side of it."""
    return np.add.outer(limits, np.arange(-reach, reach + 1)).ravel()
