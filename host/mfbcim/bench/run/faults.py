"""Reports what went wrong in a run on a bench."""

from collections.abc import Mapping

from ...errors import DeviceError
from ...results.records import RunLog
from ..port import BenchPort, describe

# What each of the gateware's counters of clipping means.
_CLIP_COUNTS = {
    "adc_clipped": "the ADC was at its rails in {} beats",
    "dac_clipped": "the feedback DAC was at its limits in {} clocks",
    "pump_dac_clipped": "the pump DAC was at its limits in {} clocks",
}
_FULL = 1 << 31  # a counter stops here, and only arming clears it


def read_counts(port: BenchPort) -> dict[str, int]:
    """Read the counters. They go on from run to run while the outputs stay armed."""
    return port.registers.read("driven_trips", *_CLIP_COUNTS)


def report_faults(port: BenchPort, log: RunLog, counts_before: Mapping[str, int]) -> None:
    """Count the run's clipping. Raise a DeviceError after a fault, or if trials are missing."""
    counts = read_counts(port)
    for name, sentence in _CLIP_COUNTS.items():
        if counts_before[name] == _FULL:
            log.faults.append(f"before this run, {sentence.format('too many')} to count any more")
        elif counts[name] > counts_before[name]:
            log.tally.clipping[sentence] += counts[name] - counts_before[name]
    if faults := port.faults():
        # A fault shows within a round trip, so only the last trial that was driven can be touched.
        trips = counts["driven_trips"]
        has_driven = trips > counts_before["driven_trips"] or trips == _FULL
        touched = f"trial {port.registers['driven_trial']}" if has_driven else "no trial"
        message = f"{describe(faults)}; it touched {touched}, and {log.tally} finished"
        log.faults.append(message)
        raise DeviceError(f"{port.name}: {message}. The outputs are at their safe codes")
    if log.finished < log.job.settings.trials:
        raise DeviceError(
            f"{port.name}: the run ended after {log.tally}, with no fault on record. "
            "Was the board reset?"
        )
