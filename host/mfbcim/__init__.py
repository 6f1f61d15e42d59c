"""Host software for measurement-feedback coherent Ising machines.

The names here are the public interface. They load on first use, so that the command line
starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .moved import new_path as _new_path

_HOMES = {
    "Calibration": "jobs.calibration",
    "DeviceError": "errors",
    "InputError": "errors",
    "Machine": "machine",
    "MfbcimError": "errors",
    "MfbcimWarning": "errors",
    "Problem": "problems.problem",
    "Result": "results.result",
    "Sampling": "jobs.job",
    "Settings": "jobs.settings",
    "Tracing": "jobs.job",
    "load": "problems.readers",
    "load_result": "results.storage",
    "open": "machine",
    "replay_result": "devices.replay",
    "save_result": "results.storage",
    "solve": "machine",
}
__all__ = [name for name in _HOMES if name != "open"]  # a star import keeps the built-in

if TYPE_CHECKING:
    from .devices.replay import replay_result as replay_result
    from .errors import DeviceError as DeviceError
    from .errors import InputError as InputError
    from .errors import MfbcimError as MfbcimError
    from .errors import MfbcimWarning as MfbcimWarning
    from .jobs.calibration import Calibration as Calibration
    from .jobs.job import Sampling as Sampling
    from .jobs.job import Tracing as Tracing
    from .jobs.settings import Settings as Settings
    from .machine import Machine as Machine
    from .machine import open as open
    from .machine import solve as solve
    from .problems.problem import Problem as Problem
    from .problems.readers import load as load
    from .results.result import Result as Result
    from .results.storage import load_result as load_result
    from .results.storage import save_result as save_result


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("mfbcim")
    if _new_path(f"{__name__}.{name}"):
        return import_module(f".{name}", __name__)
    if name not in _HOMES:
        raise AttributeError(f"module 'mfbcim' has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return sorted(_HOMES)
