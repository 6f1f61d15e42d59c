"""From a component to Verilog."""

import gc
import hashlib
import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import ModuleType

from amaranth import ClockSignal, Elaboratable, Instance, ResetSignal, Value
from amaranth.back import rtlil, verilog
from amaranth.lib import wiring

from mfbcim.chip.registers.system import IDENTITY_DIGITS
from mfbcim.errors import DeviceError
from mfbcim.util.wasm import cause_of_failure, writable_tool_cache

# Amaranth spells out a memory's every zero, which is most of what Yosys and Verilator would read.
_ZEROS = re.compile(r"  initial begin\n(?:    (\S+ ?)\[(\d+)\] = \d+'[hd]0+;\n)+  end\n")
_ZERO_LOOP = (
    "`ifndef SYNTHESIS\n"
    "  initial begin : \\\\zero_\\1 integer i; for (i = 0; i <= \\2; i = i + 1) \\1[i] = 0; end\n"
    "`endif\n"
)


@contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """A conversion makes millions of objects that all stay, so a search for garbage is wasted."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


class Target:
    """What components see as their platform: the FPGA's family, and the modules they share.

    The `identity` is for the register `build_identity`.
    """

    def __init__(
        self, family: str, prefix: str, backend: ModuleType = verilog, identity: int = 0
    ) -> None:
        self.family = family
        self.identity = identity
        self.prefix = prefix
        self.backend = backend
        self.modules: dict[str, str] = {}

    def convert(self, component: wiring.Component, name: str) -> str:
        os.environ.setdefault("AMARANTH_USE_YOSYS", "builtin")
        try:
            with _no_garbage_collection(), writable_tool_cache():
                return self.backend.convert(component, name=name, platform=self, emit_src=False)
        except verilog.YosysError as error:
            # At exit Amaranth would warn of each block that was never reached, and bury the error.
            # This is the switch that it throws itself after an uncaught exception.
            Elaboratable._MustUse__silence = True
            raise DeviceError(f"Yosys failed: {cause_of_failure(str(error))}") from None


def to_verilog(
    component: wiring.Component, name: str = "top", family: str = "generic", design: str = "0"
) -> str:
    """One self-contained file. The families `ecp5` and `xilinx` use their own primitives.

    `design` is the component's `design_hash`, whose start the gateware then gives as its identity.
    """
    target = Target(family, name, identity=int(design[:IDENTITY_DIGITS], 16))
    top = target.convert(component, name)
    text = "".join([top, *target.modules.values()])
    return "`timescale 1ns / 1ps\n" + _ZEROS.sub(_ZERO_LOOP, text)


def design_hash(component: wiring.Component, family: str, *extras: str) -> str:
    """A digest of the logic itself, which comments and the layout of its source do not touch."""
    target = Target(family, "top", rtlil)
    top = target.convert(component, "top")
    return hashlib.sha256("".join([top, *target.modules.values(), *extras]).encode()).hexdigest()


def repeated(
    platform: Target, name: str, make: Callable[[], wiring.Component], ports: wiring.PureInterface
) -> Instance:
    """An instance of a module that is converted once, however many times it is used.

    `name` stands for the module's parameters. `ports` is the interface that the instance
    presents, created from the module's signature; it has no nested members.
    """
    name = re.sub(r"\W", "_", f"{platform.prefix}_{name}")
    if name not in platform.modules:
        platform.modules[name] = platform.convert(make(), name)
    wires = [
        ("i" if member.flow is wiring.In else "o", str(path[0]), Value.cast(value))
        for path, member, value in ports.signature.flatten(ports)
    ]
    return Instance(name, ("i", "clk", ClockSignal()), ("i", "rst", ResetSignal()), *wires)
