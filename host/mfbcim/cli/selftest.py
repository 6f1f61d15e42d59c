"""mfbcim selftest"""

import argparse
import platform
from importlib.metadata import version

from ..devices.selftest import Check
from ..errors import DeviceError
from ..files.json import json_text
from ..machine import Machine
from ..results.report import table


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--device", required=True, metavar="D", help="a serial port, a pyserial URL, pynq or sim"
    )
    parser.add_argument("--build", metavar="NAME", help="for sim (default: int8-128)")
    parser.add_argument(
        "--loopback",
        action="store_true",
        help="also test a cable from the feedback DAC to the ADC, at up to full scale",
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(args: argparse.Namespace) -> int:
    facts = {
        "mfbcim": version("mfbcim"),
        "python": platform.python_version(),
        "computer": platform.platform(),
        "device": args.device,
    }
    done: list[Check] = []

    def show(check: Check) -> None:
        if not args.json:
            heading = "" if done else f"{table(facts)}\n\n"
            print(f"{heading}{check.status:<9}{check.name:<19}{check.detail}", flush=True)
        done.append(check)

    try:
        with Machine(args.device, args.build) as machine:
            facts |= machine.info()
            machine.selftest(loopback=args.loopback, on_check=show)
    except DeviceError as error:
        show(Check("link", "failed", str(error)))
    failed = [check.name for check in done if check.status == "failed"]
    if args.json:
        print(json_text({**facts, "passed": not failed, "checks": [c._asdict() for c in done]}))
    if failed:
        raise DeviceError(f"the self-test failed: {', '.join(failed)}. Attach its report to a bug")
    return 0
