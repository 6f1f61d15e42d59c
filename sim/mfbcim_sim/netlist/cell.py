"""One cell of Yosys's JSON netlist, read so that nothing about it can be passed over."""

import re
import zlib
from collections.abc import Collection, Container
from typing import Any, NoReturn

from mfbcim.errors import DeviceError
from mfbcim_gateware.boards.ecp5.netlist import Json

Bit = int | str  # a net's number, or the constant "0", "1" or "x"

LOW, HIGH = "1'b0", "1'b1"
GLOBAL_RESET = "gsr"  # high while it holds


def net(bit: Bit) -> str:
    return f"n{bit}" if isinstance(bit, int) else {"0": LOW, "1": HIGH}[bit]


def joined(wires: list[str]) -> str:
    """A Verilog vector of these wires, which are given low bit first."""
    return wires[0] if len(wires) == 1 else "{" + ", ".join(reversed(wires)) + "}"


def _decoded(value: str) -> int | str:
    """Yosys writes a number in binary, and ends a text that looks like one with a space."""
    if re.fullmatch("[01x]+", value):
        return int(value.replace("x", "0"), 2)  # nextpnr too makes an undefined bit 0
    return value.removesuffix(" ")


def _literal(value: int | str) -> str:
    return f'"{value}"' if isinstance(value, str) else f"{max(value.bit_length(), 32)}'h{value:x}"


class Cell:
    """A model takes each parameter and pin that it implements, and `finish` refuses the rest."""

    def __init__(self, name: str, index: int, cell: Json, loaded: Container[Bit]) -> None:
        """`loaded` holds the nets that something reads."""
        self.name, self.index, self.type = name, index, cell["type"]
        self._parameters = {key: _decoded(value) for key, value in cell["parameters"].items()}
        self._pins = {pin: bits for pin, bits in cell["connections"].items() if bits}
        self._directions, self._loaded = cell.get("port_directions", {}), loaded
        self._taken: set[str] = set()
        self.spare_wires: list[str] = []

    def refuse(self, what: str) -> NoReturn:
        raise DeviceError(f"the netlist cannot be simulated: {self.type} `{self.name}` {what}")

    def choice(self, name: str, *modelled: Any) -> Any:
        """A parameter, whose default is the first of `modelled`."""
        value = self._parameters.pop(name, modelled[0])
        if value not in modelled:
            known = ", ".join(map(str, modelled))
            self.refuse(f"has {name} = {value}, and its model implements only {known}")
        return value

    def number(self, name: str, default: int = 0) -> int:
        value = self._parameters.pop(name, default)
        if not isinstance(value, int):
            self.refuse(f"has {name} = {value}, and its model takes only a number")
        return value

    def global_reset(self, default: str = "ENABLED") -> str:
        """The wire by which the chip's reset reaches this cell."""
        obeys = self.choice("GSR", *dict.fromkeys([default, "ENABLED", "DISABLED"])) == "ENABLED"
        return GLOBAL_RESET if obeys else LOW

    def input(self, pin: str, width: int = 0, optional: bool = False) -> str:
        """With `width`, the pins `pin`0 and up. An undefined data bit gets an arbitrary level."""
        if width:
            return joined([self.input(f"{pin}{place}", optional=True) for place in range(width)])
        self._taken.add(pin)
        bits = self._pins.get(pin, ["x"])
        if "x" in bits and not optional:
            self.refuse(f"has nothing on its pin {pin}")
        arbitrary = str(zlib.crc32(f"{self.name} {pin}".encode()) & 1)
        return joined([net(arbitrary if bit == "x" else bit) for bit in bits])

    def tied(self, pin: str, *levels: str) -> str:
        """An input that the model implements only as a constant."""
        wire = self.input(pin)
        if wire not in levels:
            wanted = " or ".join(level[-1] for level in levels)
            self.refuse(f"needs {pin} tied to {wanted}, which is all that its model implements")
        return wire

    def output(self, pin: str, width: int = 0) -> str:
        if width:
            return joined([self.output(f"{pin}{place}") for place in range(width)])
        self._taken.add(pin)
        if pin in self._pins:
            return joined([net(bit) for bit in self._pins[pin]])
        self.spare_wires.append(f"c{self.index}_{pin}")
        return self.spare_wires[-1]

    def ignore(self, pins: Collection[str]) -> None:
        """Inputs that have no effect in the mode that the cell is in."""
        self._taken.update(pins)

    def instance(self, parameters: Json, ports: dict[str, str]) -> str:
        """The Verilog for an instance of the model that is named as the cell's type."""
        given = ", ".join(f".{name}({_literal(value)})" for name, value in parameters.items())
        wires = ", ".join(f".{port}({wire})" for port, wire in ports.items())
        return f"{self.type} #({given}) c{self.index} ({wires});"

    def finish(self) -> None:
        for name, value in self._parameters.items():
            self.refuse(f"has {name} = {value}, a parameter that its model does not implement")
        for pin in sorted(self._pins.keys() - self._taken):
            unread = not any(bit in self._loaded for bit in self._pins[pin])
            if not (self._directions.get(pin) == "output" and unread):
                self.refuse(f"uses its pin {pin}, which its model does not implement")
