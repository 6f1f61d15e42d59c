"""Calibration: measures everything about a bench that a run needs, with no hints.

It takes the STEPS below in order. Each is a file in `steps/`, whose `run` takes the `State` that
the earlier steps left, and adds to it.

The first four steps read the raw ADC, and end with a rough `Calibration`. From then on the bench is
set up from that record, just as a run will set it up. The later steps refine its fields, and so
each measures through all that was corrected before. The outputs stay armed throughout, so that the
locks hold.

    slot          one pulse's place in the round trip. A *spin* slot holds a spin of the problem
    level         what a DAC puts out, as a share of its full scale
    amplitude     what the ADC reads, as a share of its full scale
    loop          the path from the DAC through the optics to the ADC. Its *gain* is the amplitude
                  that a level of 1 adds to a pulse
    probe         a test drive, sent to a block of spin slots for some round trips
    pilot         a spare slot with a known drive, which is read in every round trip (../pilots.py)
    conditioning  the gateware's corrections to the signal: the equaliser, and the pilots' servos
    lock          a servo that holds an optical phase, through one of the slow outputs
    slip          a sudden turn of that phase, which may reverse the loop's sign. The gateware sees
                  it in the pilots, sets `flipped`, and reverses its feedback to match
    the paper     Kako et al. (2020). Its amplitude is g mu, where saturation sets in at 1, and its
                  j is the light taken out for measurement, over the cavity's other losses

The other modules here are the steps' tools:

    stored_setup.py             takes the setup from an earlier calibration, before any step
    state.py, measurements.py   what the steps hand on, and what calibration returns
    precision.py                when a signal stands out of the noise, and how values are rounded
    readings.py                 the noise and the pilots' gain, which several steps measure
    equaliser_training.py       sends random pilots, from which equaliser_design.py finds the taps
    probes.py                   sends probe pulses, to whose responses cavity_fit.py fits the optics
    report.py                   puts what was found into words, and plot.py draws it
    expectation.py              simulates the success that the bench should have
"""

from collections.abc import Callable
from typing import NamedTuple

from ...devices.driver import Driver
from ...jobs.calibration import Setup
from ..cautions import warn_of
from ..outputs import word
from ..port import BenchPort
from ..watcher import NOBODY, Watcher
from .measurements import Measurements
from .state import State
from .steps import (
    adc_rails,
    dark_noise,
    echoes,
    equaliser,
    final_readings,
    full_scale,
    loss_estimate,
    modulator_null,
    phase_locks,
    pre_emphasis,
    pump_delay,
    pump_gain,
    pump_lock,
    ring_down,
    slot_clocks,
    slot_noise,
)


class Step(NamedTuple):
    doing: str  # what the user is told as it begins
    run: Callable[[State], None]
    only_if: Callable[[State], bool] = lambda state: True


STEPS = (
    Step("checking that the ADC is off its rails", adc_rails.run),
    Step("counting the clocks in a slot", slot_clocks.run, only_if=State.can_condition),
    Step("measuring the dark", dark_noise.run),
    Step("timing the echoes of one pulse", echoes.run),
    Step("training the equaliser", equaliser.run, only_if=State.can_condition),
    Step("measuring the noise in a slot", slot_noise.run),
    Step("locking the phases", phase_locks.run, only_if=State.may_lock),
    Step("estimating the loss and the gain", loss_estimate.run),
    Step("nulling the modulator", modulator_null.run, only_if=State.has_pilots),
    Step("measuring the modulator driver's tail", pre_emphasis.run, only_if=State.has_pilots),
    Step("probing with ever stronger pulses", ring_down.run),
    Step("finding the pump", pump_delay.run, only_if=State.has_cavity),
    Step("locking to the pump's phase", pump_lock.run, only_if=State.may_lock_to_pump),
    Step("measuring the pump's gain", pump_gain.run, only_if=State.has_pump),
    Step("finding the amplitudes' scale", full_scale.run, only_if=State.needs_full_scale),
    Step("taking the final readings", final_readings.run),
)


def calibrate(
    driver: Driver,
    setup: Setup,
    full_scale: float | None = None,
    report: Callable[[str], object] = lambda step: None,
    watcher: Watcher = NOBODY,
) -> Measurements:
    """Measure the bench behind `driver`. This drives every output up to the limits in `setup`.

    `full_scale` is g mu at the ADC's full scale, for a bench whose saturation does not show.
    `report` is told of each step as it begins, and `watcher` sees each capture.

    A bench that cannot be used raises a DeviceError, and a poor one gives warnings.
    """
    report("locking to the laser")
    driver.flush()
    port = BenchPort(driver, setup, watcher)
    # No drive yet: `_spare` is the level of the slots that hold neither a spin nor a pilot.
    port.registers.write(
        {
            "sync_follow": 0,
            "dac_offset": 0,
            "dac_spare": 0,
            "pump_dac_offset": word(setup.pump_off),
            "pump_dac_spare": 0,
        }
    )
    state = State(driver, port, setup, full_scale)
    with port.armed():
        for step in STEPS:
            if step.only_if(state):
                report(step.doing)
                step.run(state)
    warn_of(state.measurements.calibration)
    return state.measurements
