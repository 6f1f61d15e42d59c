"""The regression's testbenches, by name."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from mfbcim.chip.builds import Build
from mfbcim.errors import InputError
from mfbcim_gateware.bus.uart.bridge import SerialBridge

from ..link import CLOCK_HZ
from .bench_rig import BenchRig
from .rigs import BUILD_VARIABLE, BlockRig, LoopRig
from .runner import Outcome, run_testbench

PLAIN = "int8-8"  # the smallest build with two banks
LEAN = "lean-32x16"  # the smallest with two beats
# Few clocks a bit, to be quick, and not a whole number of them.
UART_BAUD = 9_700_000


class Testbench(NamedTuple):
    rig: Callable[[Build], Any]
    parts: tuple[str, ...] = ()  # the modules with tests, if the testbench is a package
    shapes: tuple[str, ...] = ()  # a wide and a folded build, if these have more to show it
    lean_parts: tuple[str, ...] | None = None  # for a lean build, which has no bench interface


TESTBENCHES = {
    "blocks": Testbench(
        BlockRig,
        (
            *("controller", "momentum", "sums", "law", "optics"),
            *("run", "sequencing", "records", "tracking", "slots"),
        ),
        (LEAN,),
        ("lean",),
    ),
    "loop": Testbench(
        LoopRig,
        ("dynamics", "momentum", "sequencing", "records"),
        ("ternary-48x2", "int8-16f4", LEAN),
        ("lean", "sequencing", "records"),
    ),
    "bench": Testbench(
        BenchRig,
        ("slots", "levels", "captures", "faults", "conditioning", "pilots"),
        ("ternary-2048x8", "int8-16f4"),
    ),
    "crossings": Testbench(BenchRig, ("clocks", "words")),
    "uart": Testbench(lambda _: SerialBridge(CLOCK_HZ, UART_BAUD), lean_parts=()),
}


def chosen(names: Sequence[str] | None, is_lean: bool = False) -> list[str]:
    suited = [k for k, bench in TESTBENCHES.items() if not is_lean or bench.lean_parts is not None]
    for name in names or ():
        if name not in TESTBENCHES:
            raise InputError(f"there is no testbench {name!r}; there are {', '.join(TESTBENCHES)}")
        if name not in suited:
            raise InputError(f"a lean build has no bench interface for the testbench {name!r}")
    return [name for name in suited if not names or name in names]


def stages(names: Sequence[str]) -> list[tuple[str, str]]:
    """Testbenches and small builds that between them reach all the logic there is."""
    shaped = [(name, build) for name in names for build in TESTBENCHES[name].shapes]
    return [(name, PLAIN) for name in names] + shaped


def modules_of(name: str, is_lean: bool = False) -> list[str]:
    package, bench = f"{__package__}.{name}", TESTBENCHES[name]
    parts = bench.lean_parts if is_lean else bench.parts
    return [f"{package}.{part}" for part in parts or ()] or [package]


def run_bench(name: str, build: Build, out: Path, **options: Any) -> Outcome:
    rig, env = TESTBENCHES[name].rig(build), {BUILD_VARIABLE: build.name}
    return run_testbench(rig, name, out, modules=modules_of(name, build.lean), env=env, **options)
