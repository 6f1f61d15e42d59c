"""The JSON netlists that Yosys and nextpnr write."""

from collections.abc import Iterator
from itertools import count
from typing import Any

Json = dict[str, Any]


def unused_nets(module: Json) -> Iterator[int]:
    wired = (bits for cell in module["cells"].values() for bits in cell["connections"].values())
    named = (net["bits"] for net in module["netnames"].values())
    return count(1 + max(bit for bits in (*wired, *named) for bit in bits if isinstance(bit, int)))
