"""Where the product's multipliers lie when nextpnr places: left to it, they do not route."""

import re

from .netlist import Json
from .placer.chip import MULTIPLIERS, site


def pin_multipliers(cells: Json) -> None:
    """In lane order, winding along the rows. Lane 0, where the sums leave, lies beside the free
    sites that the rest of the core will take."""
    rows = sorted({y for _, y in MULTIPLIERS})
    sites = sorted(MULTIPLIERS, key=lambda at: (at[1], at[0] * (-1) ** rows.index(at[1])))
    products = {
        tuple(map(int, place.groups())): cell
        for name, cell in cells.items()
        if cell["type"] == "MULT18X18D"
        and (place := re.search(r"bank_(\d+)\.product_(\d+)_(\d+)\.", re.sub(r"\$\d+", "", name)))
    }
    for lane, (x, y) in zip(sorted(products, reverse=True), sites, strict=False):
        products[lane]["attributes"]["BEL"] = site("MULT18X18D", x, y)
