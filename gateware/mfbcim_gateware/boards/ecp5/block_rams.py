"""Moves registers into block RAM, in the synthesised netlist."""

from collections import defaultdict

from .netlist import Json


def _is_plain(flip_flop: Json, clock: list[int]) -> bool:
    wired, given = flip_flop["connections"], flip_flop["parameters"]
    plain = given.get("CEMUX", "1").strip() == "1" and wired.get("LSR", ["0"]) == ["0"]
    return plain and wired["CLK"] == clock and given.get("REGSET", "RESET") == "RESET"


def use_output_registers(module: Json) -> None:
    """Where a block RAM feeds only plain flip-flops, use its own in their place.

    That cuts its clock-to-output time from 5.7 ns to about 1, and Yosys does not do it.
    """
    cells, loads = module["cells"], defaultdict(list)
    for name, cell in cells.items():
        for pin, bits in cell["connections"].items():
            if cell.get("port_directions", {}).get(pin) == "input":
                for bit in bits:
                    loads[bit].append((name, pin))
    for ram in [cell for cell in cells.values() if cell["type"] == "DP16KD"]:
        wired, wide = ram["connections"], int(ram["parameters"]["DATA_WIDTH_B"], 2) == 36
        outputs = [
            pin for pin, bits in wired.items() if pin.startswith("DO") and bits and loads[bits[0]]
        ]
        sides = {"B"} if wide else {pin[2] for pin in outputs}
        if len(sides) != 1:
            continue
        (side,) = sides
        users = [loads[wired[pin][0]] for pin in outputs]
        if not all(
            len(user) == 1
            and user[0][1] == "DI"
            and cells[user[0][0]]["type"] == "TRELLIS_FF"
            and _is_plain(cells[user[0][0]], wired[f"CLK{side}"])
            for user in users
        ):
            continue
        for pin, ((name, _),) in zip(outputs, users, strict=True):
            wired[pin] = cells.pop(name)["connections"]["Q"]
        for each in "AB" if wide else side:
            ram["parameters"][f"REGMODE_{each}"] = "OUTREG"
            wired[f"OCE{each}"] = ["1"]
            ram["port_directions"][f"OCE{each}"] = "input"
