"""mfbcim info"""

import argparse
from typing import Any

from ..chip.bitstreams import shipped
from ..chip.builds import MAX_SPINS
from ..errors import InputError
from ..files.json import json_text
from ..jobs.scaling import scale, smallest_build, twin_build
from ..jobs.settings import SPECS
from ..machine import Machine
from ..printable import printable
from ..problems.problem import Problem
from ..results.report import as_json, summary, table
from ..results.result import Result
from ..results.storage import is_stored_run, load_result
from .options import add_device_options
from .problem_options import add_problem_options, problem_from


def configure(parser: argparse.ArgumentParser) -> None:
    add_problem_options(parser)
    next(action for action in parser._actions if action.dest == "file").nargs = "?"
    next(action for action in parser._actions if action.dest == "file").required = False
    add_device_options(parser)
    parser.add_argument("--settings", action="store_true", help="list what --set takes")
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def _on_the_twin(problem: Problem) -> str:
    """Say whether the twin takes a problem that is beyond every build."""
    try:
        return f"holds it, as {twin_build(problem).name}"
    except InputError as refusal:
        return str(refusal)


def _problem(problem: Problem) -> dict[str, Any]:
    facts: dict[str, Any] = {
        "problem": problem.description,
        "n": problem.n,
        "couplings": len(problem.weights),
        "objective": problem.objective,
    }
    if problem.n > MAX_SPINS:
        return {**facts, "smallest_build": None, "twin": _on_the_twin(problem)}
    build = smallest_build(problem)
    rounding = scale(problem, build, warn=False).rounding
    return {**facts, "smallest_build": build.name, "rounding": rounding}


def _settings() -> dict[str, str]:
    facts = {}
    for name, spec in SPECS.items():
        choices = spec.metadata.get("choices")
        listed = f" One of {', '.join(map(str, choices))}." if choices else ""
        default = "unset" if spec.default is None else spec.default
        facts[name] = f"{spec.metadata['doc']}{listed} [paper: {default}]"
    return facts


def _print_run(result: Result, in_json: bool) -> None:
    time = result.start_time and result.start_time.isoformat()
    if in_json:
        print(json_text({**as_json(result), "written_by": result.written_by, "start_time": time}))
        return
    writer = f"mfbcim {result.written_by}" if result.written_by else "an unknown version of mfbcim"
    lines = [summary(result), "", f"This file was written by {writer}."]
    if time:
        bitstream = f", on bitstream {result.bitstream}" if result.bitstream else ""
        lines.append(f"The run began at {time}{bitstream}.")
    print(printable("\n".join(lines)))


def run(args: argparse.Namespace) -> int:
    facts: dict[str, Any]
    if args.file and is_stored_run(args.file):
        _print_run(load_result(args.file), args.json)
        return 0
    if args.settings:
        facts = _settings()
    elif args.file:
        facts = _problem(problem_from(args))
    else:
        with Machine(args.device, args.build) as machine:
            facts = machine.info()
        facts |= {f"bitstream {name}": str(entry.path) for name, entry in shipped().items()}
    print(json_text(facts) if args.json else table(facts))
    return 0
