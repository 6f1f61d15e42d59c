"""Keeps released import paths working: each gives the very module that took its place.

A module that was split gives a new one, which holds the names of all its parts.
"""

import re
import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType

# Under each package, where each old path went. A package takes its modules with it.
_MOVED = {
    "mfbcim": {
        "atomic": "files.atomic",
        "auto": "jobs.rules.auto",
        "bench.calibration": "jobs.calibration",
        "bench.equaliser": "bench.calibrate.equaliser_design",
        "bench.fit": "bench.calibrate.cavity_fit",
        "bench.flags": "bench.run.flags",
        "bench.measure": "bench.calibrate",
        "bench.pattern": "bench.pilots",
        "bench.plot": "bench.calibrate.plot",
        "bench.prober": "bench.calibrate.probes",
        "bench.verdict": "bench.cautions",
        "bitstreams": "chip.bitstreams",
        "builds": "chip.builds",
        "cli.expectation": "bench.calibrate.expectation",
        "collector": "devices.queues",
        "cores": "util.cores",
        "device": "devices.device",
        "driver": "devices.driver",
        "formats": "chip.formats",
        "generate": "problems.generate",
        "harvest": "results.records",
        "interop": "problems.interop",
        "job": "jobs.job",
        "jobs.auto": "jobs.rules.auto",
        "jobs.chaotic": "jobs.rules.chaotic",
        "jobs.choices": "jobs.rules.choices",
        "jobs.lean": "jobs.limits",
        "jobs.momentum": "jobs.rules.momentum",
        "jobs.shape": "jobs.rules.shape",
        "jobs.spectrum": "jobs.rules.spectrum",
        "jobs.tunings": "jobs.rules.tunings",
        "links": "devices.links",
        "links.overlay": "chip.overlay",
        "noise": "chip.noise",
        "plotting": "results.plotting",
        "presets": "jobs.presets",
        "problem": "problems.problem",
        "program": "jobs.program",
        "protocol": "chip.protocol",
        "readers": "problems.readers",
        "readers.source": "files.source",
        "readers.text": "files.text",
        "readers.toml": "files.toml",
        "registers": "chip.registers",
        "registers.access": "devices.registers",
        "replay": "results.replay",
        "report": "results.report",
        "result": "results.result",
        "scaling": "jobs.scaling",
        "settings": "jobs.settings",
        "spectrum": "jobs.rules.spectrum",
        "statistics": "results.statistics",
        "storage": "results.storage",
        "twin": "devices.twin",
        "writer": "problems.writers",
    },
    "mfbcim_gateware": {
        "axi": "bus.axi",
        "axi.top": "boards.axi",
        "command": "boards.command",
        "ecp5": "boards.ecp5",
        "export": "lib.export",
        "uart": "bus.uart",
        "uart.top": "boards.serial",
        "zynq": "boards.zynq",
    },
}
# Modules that were split, and the modules beside them that now hold their names.
_SPLIT = {
    "mfbcim.bench.locking": (
        "calibrate.steps.phase_locks",
        "calibrate.steps.pump_lock",
        "calibrate.steps.modulator_null",
        "calibrate.steps.final_readings",
    ),
    "mfbcim.bench.loops": ("servos", "locks", "configured"),
    "mfbcim.bench.response": ("calibrate.equaliser_training", "calibrate.steps.pre_emphasis"),
    "mfbcim.bench.station": ("configured", "locks"),
    "mfbcim.bench.survey": (
        "calibrate.steps.adc_rails",
        "calibrate.steps.slot_clocks",
        "calibrate.steps.dark_noise",
        "calibrate.steps.echoes",
    ),
}
# What the names in those modules were: a pattern for today's, and the old one.
_RENAMED = {
    "^MAX_": "MOST_",
    "^MIN_": "LEAST_",
    "^RunLog$": "Harvest",
    "^QueueReader$": "Collector",
    "^ConfiguredBench$": "Station",
    "^EqualiserTraining$": "Trainer",
    "^Probes$": "Prober",
    "^TrainingShot$": "Lesson",
    "^capture_alternating$": "alternation",
    "^gain_smoothing$": "smoothing",
    "^level_pattern$": "driven",
    "^load_pattern$": "play",
    "^nudge_phases$": "nudge",
    "^raw_crosstalk$": "spill",
    "^rounded$": "tidy",
    "^run_pattern$": "standard",
    "^scan_slow_output$": "scan",
    "^set_pilot_pump$": "settle_pump",
    "^slot_shares$": "shares",
    "^tracked_offsets$": "tracked",
}


def new_path(old: str) -> str | None:
    package, *parts = old.split(".")
    for length in range(len(parts), 0, -1):
        if new := _MOVED.get(package, {}).get(".".join(parts[:length])):
            return ".".join([package, new, *parts[length:]])
    return None


def _add_old_names(module: ModuleType) -> None:
    for name, value in list(vars(module).items()):
        for pattern, old in _RENAMED.items():
            vars(module).setdefault(re.sub(pattern, old, name), value)


class _Importer:
    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if name in _SPLIT:
            return ModuleSpec(name, self)  # type: ignore[arg-type]
        new = new_path(name)
        if new is None or not (found := find_spec(new)):
            return None
        is_package = found.submodule_search_locations is not None
        return ModuleSpec(name, self, loader_state=new, is_package=is_package)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, placeholder: ModuleType) -> None:
        if placeholder.__name__ in _SPLIT:
            for part in _SPLIT[placeholder.__name__]:
                for name, value in vars(import_module(f".{part}", placeholder.__package__)).items():
                    vars(placeholder).setdefault(name, value)
            _add_old_names(placeholder)
            return
        assert placeholder.__spec__ is not None
        module = import_module(placeholder.__spec__.loader_state)
        _add_old_names(module)
        # An import gives whatever it finds here once the module has run.
        sys.modules[placeholder.__name__] = module
        package, _, path = placeholder.__name__.partition(".")
        for old in _MOVED[package]:
            if old.startswith(f"{path}."):  # a module that has left this package
                import_module(f"{package}.{old}")


# First, or an old package's modules would be found in its new folder and run a second time.
sys.meta_path.insert(0, _Importer())
