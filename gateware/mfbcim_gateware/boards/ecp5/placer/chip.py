"""The LFE5U-85F at speed grade 6: nextpnr's sites, and its delays in ns."""

import re

from ..netlist import Json

SLOTS = 8  # LUTs in a tile of logic, and flip-flops
COLUMNS, ROWS = range(2, 125), range(2, 94)
_MULTIPLIER_ROWS, _RAM_ROWS = (10, 34, 58), (22, 46, 70, 82)
LOGIC_ROWS = [row for row in ROWS if row not in _MULTIPLIER_ROWS + _RAM_ROWS]
# Each of those rows has thirteen groups of four blocks.
_GROUPS = (4, 13, 22, 31, 40, 49, 58, 69, 78, 87, 96, 105, 114)
MULTIPLIERS = {
    (x + unit, y): f"MULT18_{unit}"
    for y in _MULTIPLIER_ROWS
    for x in _GROUPS
    for unit in (0, 1, 4, 5)
}
BLOCK_RAMS = {
    (x + 2 * unit, y): f"EBR{unit}" for y in _RAM_ROWS for x in _GROUPS for unit in range(4)
}

# Connections inside a slice, or from one to the next, that take no routing.
DIRECT = re.compile(r"FCI|DI|WD|WAD\d")
_LUT = 0.236
_THROUGH = {("FCI", "F"): 0.443, ("FCI", "FCO"): 0.071, ("A", "FCO"): 0.447, ("B", "FCO"): 0.447}
_THROUGH |= {(pin, "FCO"): 0.447 for pin in "CD"} | {(pin, "F"): _LUT for pin in "ABCD"}
_LAUNCH = {"TRELLIS_FF": 0.525, "MULT18X18D": 0.735, "IOLOGIC": 0.5, "SIOLOGIC": 0.5}
_SETUP = {"TRELLIS_FF": 0.0, "TRELLIS_RAMW": 0.0, "MULT18X18D": 0.084, "DP16KD": 0.25}
_SETUP |= {"IOLOGIC": 0.2, "SIOLOGIC": 0.2}
_SLOW_PINS = {"LSR": 0.424, "WRE": 0.392}


def site(kind: str, x: int, y: int, slot: int = 0) -> str:
    if blocks := {"MULT18X18D": MULTIPLIERS, "DP16KD": BLOCK_RAMS}.get(kind):
        return f"X{x}/Y{y}/{blocks[x, y]}"
    parts = {"TRELLIS_COMB": f"K{slot % 2}", "TRELLIS_FF": f"FF{slot % 2}", "TRELLIS_RAMW": "RAMW"}
    return f"X{x}/Y{y}/SLICE{'ABCD'[slot // 2]}.{parts[kind]}"


def tile_of(site: str) -> tuple[int, int]:
    x, y, *_ = map(int, re.findall(r"\d+", site))
    return x, y


def launch(cell: Json, pin: str) -> float | None:
    """From the clock to this output, if it is a register's."""
    if cell["type"] == "DP16KD":
        return 0.973 if cell["parameters"][f"REGMODE_{pin[2]}"] == "OUTREG" else 5.83
    return _LAUNCH.get(cell["type"])


def setup(cell: Json, pin: str) -> float | None:
    """From this input to the clock, if it is a register's."""
    return _SLOW_PINS.get(pin, _SETUP.get(cell["type"]))


def through(cell: Json, pin: str) -> dict[str, float]:
    """From this input to each output that follows it without a clock."""
    outputs = ("F", "FCO") if cell["type"] == "TRELLIS_COMB" else ()
    return {out: _THROUGH[pin, out] for out in outputs if (pin, out) in _THROUGH}
