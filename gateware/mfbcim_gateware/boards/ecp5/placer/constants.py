"""Gives each small region of the chip its own LUTs for the constants that its cells need.

Packing leaves one LUT for each constant. Its net spans the chip and is routed last, through wires
that are all taken, which can take longer than all the rest.
"""

import copy

from ..netlist import Json, unused_nets
from . import chip

_CONSTANTS = ("$PACKER_GND", "$PACKER_VCC")
_REGION = 6  # tiles along a side


def localise_constants(module: Json) -> None:
    """After placing."""
    cells = module["cells"]
    drivers = {cells[name]["connections"]["F"][0]: name for name in _CONSTANTS if name in cells}
    taken = {cell["attributes"].get("BEL") for cell in cells.values()}
    luts = ((x, y, k) for x in chip.COLUMNS for y in chip.LOGIC_ROWS for k in range(chip.SLOTS))
    free = [at for at in luts if chip.site("TRELLIS_COMB", *at) not in taken]
    new_nets = unused_nets(module)
    local: dict[tuple[int, int, int], int] = {}

    def add(net: int, x: int, y: int) -> int:
        free.remove(at := min(free, key=lambda at: abs(at[0] - x) + abs(at[1] - y)))
        name, bit = f"{drivers[net]}_X{x}Y{y}", next(new_nets)
        cells[name] = lut = copy.deepcopy(cells[drivers[net]])
        lut["attributes"]["BEL"], lut["connections"]["F"] = chip.site(lut["type"], *at), [bit]
        module["netnames"][f"{name}_NET"] = {"hide_name": 1, "bits": [bit], "attributes": {}}
        return bit

    for cell in [cell for cell in cells.values() if "BEL" in cell["attributes"]]:
        for pin, bits in cell["connections"].items():
            if bits and bits[0] in drivers and pin not in ("F", "DI") and free:
                tile = chip.tile_of(cell["attributes"]["BEL"])
                x, y = (k - k % _REGION + _REGION // 2 for k in tile)
                if (bits[0], x, y) not in local:
                    local[bits[0], x, y] = add(bits[0], x, y)
                cell["connections"][pin] = [local[bits[0], x, y]]
