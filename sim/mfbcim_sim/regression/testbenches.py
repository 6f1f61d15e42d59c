"""The regression's testbenches, by name."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from mfbcim.chip.arithmetic import FULL, Arithmetic
from mfbcim.chip.builds import Build
from mfbcim.chip.lean import LEAN
from mfbcim.errors import InputError
from mfbcim_gateware.bus.uart.bridge import SerialBridge

from ..link import CLOCK_HZ
from .bench_rig import BenchRig
from .rigs import BUILD_VARIABLE, BlockRig, LoopRig
from .runner import Outcome, run_testbench

PLAIN = "int8-8"  # the smallest build with two banks
SMALL_LEAN = "lean-32x16"  # the smallest lean build with two beats
# Few clocks a bit, to be quick, and not a whole number of them.
UART_BAUD = 9_700_000


class Testbench(NamedTuple):
    """A rig of gateware, and the cocotb tests that drive it."""

    rig: Callable[[Build], Any]
    # The modules of tests for each arithmetic, within this package. A build can run the testbench
    # if its arithmetic is listed.
    modules: Mapping[Arithmetic, tuple[str, ...]]
    shapes: tuple[str, ...] = ()  # builds that reach logic of the rig which PLAIN does not

    def runs_on(self, build: Build) -> bool:
        return build.arithmetic in self.modules


def _within(package: str, *modules: str) -> tuple[str, ...]:
    return tuple(f"{package}.{module}" for module in modules)


TESTBENCHES = {
    "blocks": Testbench(
        rig=BlockRig,
        modules={
            FULL: _within(
                "blocks",
                *("controller", "momentum", "sums", "law", "optics"),
                *("run", "sequencing", "records", "tracking", "slots"),
                *("recording", "scanning"),
            ),
            LEAN: _within("blocks", "lean"),
        },
        shapes=(SMALL_LEAN,),
    ),
    "loop": Testbench(
        rig=LoopRig,
        modules={
            FULL: _within("loop", "dynamics", "momentum", "sequencing", "records", "recording"),
            LEAN: _within("loop", "lean", "sequencing", "records", "recording"),
        },
        shapes=("ternary-48x2", "int8-16f4", SMALL_LEAN),
    ),
    "bench": Testbench(
        rig=BenchRig,
        modules={
            FULL: _within(
                "bench", "slots", "levels", "captures", "faults", "conditioning", "pilots"
            )
        },
        shapes=("ternary-2048x8", "int8-16f4"),
    ),
    "crossings": Testbench(rig=BenchRig, modules={FULL: _within("crossings", "clocks", "words")}),
    "uart": Testbench(
        rig=lambda _: SerialBridge(CLOCK_HZ, UART_BAUD), modules={FULL: ("uart",), LEAN: ("uart",)}
    ),
}


def chosen(names: Sequence[str] | None, build: Build | None = None) -> list[str]:
    """The testbenches to run: those that are named, or else all that the build can run."""
    suited = [name for name, bench in TESTBENCHES.items() if not build or bench.runs_on(build)]
    for name in names or ():
        if name not in TESTBENCHES:
            raise InputError(f"there is no testbench {name!r}; there are {', '.join(TESTBENCHES)}")
        if build and name not in suited:
            lack = "" if build.arithmetic.drives_bench else "has no bench interface, so it "
            raise InputError(
                f"build {build.name} {lack}cannot run the testbench {name!r}; "
                f"it can run {', '.join(suited)}"
            )
    return [name for name in suited if not names or name in names]


def stages(names: Sequence[str]) -> list[tuple[str, str]]:
    """Testbenches and small builds that between them reach all the logic there is."""
    shaped = [(name, build) for name in names for build in TESTBENCHES[name].shapes]
    return [(name, PLAIN) for name in names] + shaped


def modules_of(name: str, build: Build) -> list[str]:
    """The full names of the modules whose tests a testbench runs on a build."""
    return [f"{__package__}.{module}" for module in TESTBENCHES[name].modules[build.arithmetic]]


def run_bench(name: str, build: Build, out: Path, **options: Any) -> Outcome:
    rig, env = TESTBENCHES[name].rig(build), {BUILD_VARIABLE: build.name}
    return run_testbench(rig, name, out, modules=modules_of(name, build), env=env, **options)
