"""How much more memory this process may take."""

import math
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_PROC = Path("/proc")
_CGROUPS = Path("/sys/fs/cgroup")
_KIB = 1024


def _number_after(label: str, path: Path) -> int | None:
    """Return the number that follows `label` at the start of a line, if the file has one."""
    with suppress(OSError):
        if found := re.search(rf"^{label}\s*(\d+)", path.read_text(), re.MULTILINE):
            return int(found[1])
    return None


def _computer() -> Iterator[int]:
    """Linux says what is available. Other systems say only what is fitted, and Windows nothing."""
    if (available := _number_after("MemAvailable:", _PROC / "meminfo")) is not None:
        yield available * _KIB
        return
    with suppress(AttributeError, ValueError, OSError):
        yield os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")


def _address_space() -> Iterator[int]:
    """Yield what is left of the limit that `ulimit -v` sets."""
    if limit := _number_after("Max address space", _PROC / "self/limits"):
        yield limit - (_number_after("VmSize:", _PROC / "self/status") or 0) * _KIB


def _control_groups() -> Iterator[int]:
    """Yield what this process leaves of each limit that a container or a scheduler has set."""
    resident = (_number_after("VmRSS:", _PROC / "self/status") or 0) * _KIB
    with suppress(OSError):
        memberships = (_PROC / "self/cgroup").read_text()
        # A line of version 1 names its controller, and one of version 2 names none.
        for controller, group in re.findall(r"^\d+:(memory|):/(.*)$", memberships, re.MULTILINE):
            name = "memory.limit_in_bytes" if controller else "memory.max"
            for folder in (Path(group), *Path(group).parents):
                if limit := _number_after("", _CGROUPS / controller / folder / name):
                    yield limit - resident


def free_bytes() -> float:
    """Return the least that any limit leaves, or infinity if the system tells of none."""
    return max(0, min([*_computer(), *_address_space(), *_control_groups()], default=math.inf))
