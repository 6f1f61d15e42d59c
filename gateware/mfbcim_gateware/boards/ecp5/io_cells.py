"""Puts the converters' registers in the I/O cells, and checks the routed design for it.

Left in the fabric, their wires to the pads differ by several nanoseconds, and a DAC could latch
half of one word and half of the next.
"""

import copy
import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from mfbcim.errors import DeviceError

from .netlist import Json, unused_nets

_FLIP_FLOP = "TRELLIS_FF"
# A wire in nextpnr's SDF: from a cell's port to another's, then its least and greatest delay in ps.
_WIRE = re.compile(r"\(INTERCONNECT (\S+)/(\w+) (\S+)/(\w+) \((\d+):\d+:(\d+)\)")


class Wire(NamedTuple):
    source: str
    source_port: str
    least_ns: float
    most_ns: float


def pad_names(port: str, width: int) -> list[str]:
    return [f"{port}[{bit}]" for bit in range(width)] if width > 1 else [port]


def place_registers(module: Json, ports: Iterable[str]) -> None:
    """Mark the flip-flop on each bit of these ports, in Yosys's netlist, for its I/O cell.

    An output's is copied first, since an I/O cell drives nothing but its pad.
    """
    cells = module["cells"]
    flops = [cell for cell in cells.values() if cell["type"] == _FLIP_FLOP]
    driving = {cell["connections"]["Q"][0]: cell for cell in flops}
    taking = {cell["connections"]["DI"][0]: cell for cell in flops}
    new_nets = unused_nets(module)
    for name in ports:
        port = module["ports"][name]
        outward = port["direction"] == "output"
        for place, pad in enumerate(pad_names(name, len(port["bits"]))):
            flop = (driving if outward else taking).get(port["bits"][place])
            if flop is None:
                raise DeviceError(f"pin {pad} does not meet a register, so it cannot be timed")
            if outward:
                cells[f"{pad}.register"] = flop = copy.deepcopy(flop)
                port["bits"][place] = net = next(new_nets)
                flop["connections"]["Q"] = [net]
            flop["attributes"] |= {"syn_useioff": "1", "ioff_dir": port["direction"]}
        module["netnames"][name]["bits"] = port["bits"]


def _wires(sdf: Iterable[str]) -> dict[tuple[str, str], Wire]:
    """The wires that end at a pad or at its I/O cell, by that cell and its port."""
    wires = {}
    for line in sdf:
        if "tr_io" in line and (wire := _WIRE.search(line.replace("\\", ""))):
            source, source_port, sink, sink_port, least, most = wire.groups()
            wires[sink, sink_port] = Wire(source, source_port, int(least) / 1e3, int(most) / 1e3)
    return wires


def pin_timing(sdf: Iterable[str], widths: Mapping[str, int]) -> dict[str, Json]:
    """For each port: its kind of I/O cell, and the least and greatest delay from there to a pad.

    Fails unless every pin is registered in its cell, on the clock that leaves the clock selector.
    """
    wires, report = _wires(sdf), {}
    for port, width in widths.items():
        delays = []
        for name in pad_names(port, width):
            pad, cell = f"{name}$tr_io", f"{name}$tr_io$IOL"
            inward, outward = wires.get((cell, "PADDI")), wires.get((pad, "IOLDO"))
            wire, clock = inward or outward, wires.get((cell, "CLK"))
            if wire is None or clock is None:
                raise DeviceError(f"after routing, pin {name} is not registered in its I/O cell")
            if clock.source_port != "DCSOUT":
                raise DeviceError(f"after routing, pin {name} is not on the sample clock")
            kind = "DDR output" if (cell, "TXDATA1") in wires else "output register"
            delays += [wire.least_ns + clock.least_ns, wire.most_ns + clock.most_ns]
        report[port] = {
            "cell": "input register" if inward else kind,
            "pad_delay_ns": [min(delays), max(delays)],
        }
    return report
