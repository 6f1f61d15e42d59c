"""The DACs' words for the page: those that the drive gives each slot, and those on the pins."""

from typing import Any

from ...bench.by_hand import ManualBench, Outputs
from ...bench.by_hand.drive import Drive
from ...bench.outputs import code_of, word
from ...chip.formats import SAMPLE


def slot_marks(drive: Drive) -> list[dict[str, Any]]:
    """Return each run of driven slots that have one level."""
    runs: list[dict[str, Any]] = []
    for kind, pattern in ("pulse", drive.pulse), ("steady", drive.steady):
        for slot, level in sorted(pattern.items()):
            if pattern.get(slot - 1) == level:
                runs[-1]["count"] += 1
            else:
                runs.append({"kind": kind, "first": slot, "count": 1, "level": level})
    return runs


def _row(name: str, level: float, code: int | None = None) -> list[str]:
    return [name, f"{level:+.4f}", "" if code is None else f"0x{code:04X}"]


def _set_rows(drive: Drive, coding: int) -> list[list[str]]:
    def row(name: str, level_word: int) -> list[str]:
        return _row(name, level_word / SAMPLE.one, code_of(level_word, coding))

    rows, bias = [], word(drive.bias)
    for run in slot_marks(drive):
        first, last = run["first"], run["first"] + run["count"] - 1
        slots = f"slot {first}" if first == last else f"slots {first}-{last}"
        rows.append(row(f"{run['kind']}, {slots}", bias + word(run["level"])))
    others = "other slots" if rows else "every slot"
    return [row("pump", word(drive.pump)), row(f"feedback, {others}", bias), *rows]


def _pin_rows(outputs: Outputs) -> list[list[str]]:
    return [
        _row("pump", outputs.pump, outputs.pump_code),
        _row("feedback", outputs.feedback, outputs.feedback_code),
        *(_row(f"slow {k}", level) for k, level in enumerate(outputs.slow)),
    ]


def words_view(bench: ManualBench) -> dict[str, Any]:
    """Return two tables, whose rows are a name, a level and a code."""
    outputs = bench.outputs()
    return {"pins": _pin_rows(outputs), "set": _set_rows(bench.driving, outputs.coding)}
