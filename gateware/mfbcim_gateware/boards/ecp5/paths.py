"""The slowest paths of a routed design, by the names that the gateware gives its signals."""

import re
from collections import defaultdict

from .netlist import Json

_SHOWN = 12


def register_names(module: Json) -> dict[str, str]:
    """For each flip-flop in Yosys's netlist, the most telling name of its output."""
    names = defaultdict(list)
    for name, net in module["netnames"].items():
        for bit in net["bits"]:
            names[bit].append(name)

    def obscurity(name: str) -> tuple[bool, bool, int, int]:
        return name.startswith("$"), name.split(".")[-1][0] == "$", -name.count("."), len(name)

    return {
        name: min(names[cell["connections"]["Q"][0]] or [name], key=obscurity)
        for name, cell in module["cells"].items()
        if cell["type"] == "TRELLIS_FF"
    }


def worst_paths(report: Json, registers: dict[str, str], count: int = _SHOWN) -> list[str]:
    """From nextpnr's report: each clock's critical path, then the inputs that are reached last."""

    def named(cell: str) -> str:
        return re.sub(r"^(machine\.)+|\$\d+|\$[A-Z]\w+$", "", registers.get(cell, cell))

    lines = []
    for each in report["critical_paths"]:
        if each["from"] == each["to"]:
            steps = each["path"]
            total = sum(step["delay"] for step in steps)
            wire = sum(step["delay"] for step in steps if step["type"] == "routing")
            ends = (named(step["to"]["cell"]) for step in (steps[0], steps[-1]))
            lines.append(f"{total:5.2f} ns, {wire:.2f} of it wire: {' -> '.join(ends)}")
    arrivals: dict[str, float] = defaultdict(float)
    for net in report.get("detailed_net_timings", ()):
        for end in net["endpoints"]:
            if end["event"] == net["event"]:
                name, delay = named(end["cell"]), end["delay"]
                arrivals[name] = max(
                    arrivals[name], *(delay if isinstance(delay, list) else [delay])
                )
    latest = sorted(arrivals.items(), key=lambda item: item[1], reverse=True)[:count]
    return [
        "the worst path of each clock:",
        *lines,
        "the latest arrivals:",
        *(f"{delay:5.2f} ns at {name}" for name, delay in latest),
    ]
