"""nextpnr's packed netlist, as the tables that design.h reads."""

from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from enum import IntEnum
from typing import NamedTuple

from mfbcim.errors import DeviceError

from ..netlist import Json
from . import chip

Row = Sequence[float]

_CLOCK_SOURCES = ("DCCA", "DCSC", "EHXPLLL")
# A RAM in LUTs takes a tile's first four, and the whole of the next slice to write them.
_RAM_PARTS = {f"DPRAM_COMB{k}": k for k in range(4)}
_RAM_PARTS |= {"RAMW_BLOCK0": 4, "RAMW_BLOCK1": 5, "RAMW_SLICE": 4}
_UNUSABLE_FLIP_FLOP = 5


class Kind(IntEnum):
    LUT = 0
    FLIP_FLOP = 1
    MULTIPLIER = 2
    BLOCK_RAM = 3
    FIXED = 4


_KINDS = {
    "TRELLIS_COMB": Kind.LUT,
    "TRELLIS_FF": Kind.FLIP_FLOP,
    "TRELLIS_RAMW": Kind.FLIP_FLOP,
    "MULT18X18D": Kind.MULTIPLIER,
    "DP16KD": Kind.BLOCK_RAM,
}


class Member(NamedTuple):
    cell: Json
    offset: int  # in slots from its cluster's first


def _kind(cell: Json) -> Kind:
    return _KINDS.get(cell["type"], Kind.FIXED)


def _pins(cell: Json, direction: str) -> Iterator[tuple[str, int]]:
    for pin, bits in cell["connections"].items():
        if bits and cell["port_directions"][pin] == direction:
            yield pin, bits[0]


def _net(cell: Json, pin: str) -> int | None:
    return (cell["connections"].get(pin) or [None])[0]


def _check(name: str, cell: Json) -> None:
    """The flow's Yosys script makes neither of these."""
    given = (cell["parameters"].get(f"{pin}MUX") for pin in ("CLK", "LSR", "WCK", "WRE"))
    if _kind(cell) <= Kind.FLIP_FLOP and ("INV" in given or _net(cell, "OFX") is not None):
        raise DeviceError(f"the placer has no rule for {name}: a wide LUT, or an inverted control")


def _clusters(cells: Json) -> Iterator[list[Member]]:
    carried, paired = (
        {_net(cell, pin): cell for cell in cells.values() if _net(cell, pin) is not None}
        for pin in ("FCI", "DI")
    )
    for name, cell in cells.items():
        _check(name, cell)
        stem, _, part = name.rpartition("$")
        if part == "RAMW_SLICE":
            members = [Member(cells[f"{stem}${each}"], k) for each, k in _RAM_PARTS.items()]
            stand_in = {"type": cell["type"], "connections": {}, "attributes": {}}
            members.append(Member(stand_in, _UNUSABLE_FLIP_FLOP))
        elif part in _RAM_PARTS or _net(cell, "FCI") in carried or _net(cell, "DI") in paired:
            continue
        else:
            members = [Member(cell, 0)]
            while following := carried.get(_net(members[-1].cell, "FCO")):
                members.append(Member(following, len(members)))
        outputs = [(_net(each, "F"), offset) for each, offset in members]
        yield members + [Member(paired[net], offset) for net, offset in outputs if net in paired]


class Design:
    def __init__(self, module: Json) -> None:
        self._clusters = list(_clusters(module["cells"]))
        self._cells = [cell for cluster in self._clusters for cell, _ in cluster]
        self._check_fit()

    def _check_fit(self) -> None:
        used = Counter(map(_kind, self._cells))
        slots = chip.SLOTS * len(chip.COLUMNS) * len(chip.LOGIC_ROWS)
        for kind, what, most in (
            (Kind.LUT, "LUTs", slots),
            (Kind.FLIP_FLOP, "flip-flops", slots),
            (Kind.MULTIPLIER, "multipliers", len(chip.MULTIPLIERS)),
            (Kind.BLOCK_RAM, "RAM blocks", len(chip.BLOCK_RAMS)),
        ):
            if used[kind] > most:
                raise DeviceError(f"the design needs {used[kind]:,} {what}; the chip has {most:,}")

    def _cluster_rows(self) -> Iterator[Row]:
        for (cell, _), *others in self._clusters:
            given = cell["attributes"]
            tile = chip.tile_of(given.get("NEXTPNR_BEL") or given.get("BEL", "X0/Y0"))
            yield _kind(cell), any(each.offset for each in others), *tile

    def _cell_rows(self) -> Iterator[Row]:
        numbers: dict[Hashable, int] = {}
        for index, cluster in enumerate(self._clusters):
            for cell, offset in cluster:
                controls = [0, 0]
                if cell["type"] == "TRELLIS_FF":
                    given = cell["parameters"]
                    of_tile = _net(cell, "CLK"), _net(cell, "LSR"), given.get("SRMODE") == "ASYNC"
                    of_slice = _net(cell, "CE"), given.get("CEMUX"), given.get("GSR")
                    controls = [
                        numbers.setdefault(k, len(numbers) + 1) for k in (of_tile, of_slice)
                    ]
                yield _kind(cell), index, offset, *controls

    def _graph(self) -> list[list[Row]]:
        """Nets, wires and arcs. The clocks have routing of their own, and are left out."""
        nets: list[Row] = []
        wires: list[Row] = []
        arcs: list[Row] = []
        numbers = {}
        for index, cell in enumerate(self._cells):
            for pin, net in _pins(cell, "output") if cell["type"] not in _CLOCK_SOURCES else ():
                numbers[net] = len(nets)
                nets.append((index, chip.launch(cell, pin) or -1))
        for index, cell in enumerate(self._cells):
            for pin, net in _pins(cell, "input"):
                if net not in numbers:
                    continue
                if (setup := chip.setup(cell, pin)) is not None:
                    arcs.append((len(wires), -1, setup))
                for out, delay in chip.through(cell, pin).items():
                    if (following := _net(cell, out)) is not None:
                        arcs.append((len(wires), numbers[following], delay))
                wires.append((numbers[net], index, not chip.DIRECT.fullmatch(pin)))
        return [nets, wires, arcs]

    def text(self) -> str:
        tables: list[Sequence[Row]] = [
            [[row in chip.LOGIC_ROWS] for row in range(chip.ROWS.stop)],
            list(chip.MULTIPLIERS),
            list(chip.BLOCK_RAMS),
            list(self._cluster_rows()),
            list(self._cell_rows()),
            *self._graph(),
        ]
        lines = [f"{span.start} {len(span)}" for span in (chip.COLUMNS, chip.ROWS)]
        for table in tables:
            lines += [str(len(table)), *(" ".join(f"{x:.9g}" for x in row) for row in table)]
        return "\n".join(lines) + "\n"

    def place(self, places: str) -> None:
        """Pin each cell to the site that the placer gave it."""
        for cell, line in zip(self._cells, places.splitlines(), strict=True):
            if _kind(cell) is not Kind.FIXED:
                cell["attributes"]["BEL"] = chip.site(cell["type"], *map(int, line.split()))
