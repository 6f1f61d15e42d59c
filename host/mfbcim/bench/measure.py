"""Calibration: everything about a bench that probe pulses, pilots and captures can tell.

Each step refines one record, from which the bench is set up as a run will set it up. The outputs
stay armed throughout, so that the locks hold.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..chip.formats import SAMPLE
from ..chip.registers.bench import CAPTURE_SAMPLES, Source
from ..chip.registers.pilots import MAX_SLOT_CLOCKS, has_pilots
from ..devices.driver import Driver
from ..errors import DeviceError
from ..jobs.calibration import Calibration, Setup
from ..jobs.conditioning import Conditioning, Pilots, Quality
from .equaliser import Design
from .fit import Fit, Model, Response, fit
from .locking import lock_phases, lock_to_pump, settle_pump, track_null, tracked
from .outputs import word
from .pattern import PILOT_SLOTS
from .port import BenchPort
from .prober import Prober
from .response import MAX_TAP, Trainer, driver_spill, tidy
from .station import Station, timing_of
from .survey import CLEAR, Dark, Echoes, check_rails, find_echoes, find_slot_clocks, measure_dark
from .verdict import MAX_CROSSTALK, warn, warn_of
from .watcher import NOBODY, Watcher

_PILOT_AMPLITUDE = 0.2
_MIN_PILOTED_SLOTS = 2 * PILOT_SLOTS
# With less noise than this, a loop with no cavity is given some.
_LIVELY = 0.005


@dataclass(frozen=True)
class Measurements:
    """A calibration, and what it was drawn from."""

    calibration: Calibration
    dark: Dark
    echoes: Echoes
    responses: list[Response]
    fit: Fit
    most_spins: int
    pin_latency: int = 0  # clocks


class _Calibrator:
    def __init__(self, driver: Driver, port: BenchPort, setup: Setup) -> None:
        self.driver, self.port, self.setup = driver, port, setup
        self.room = min(setup.dac_high, -setup.dac_low)  # for levels of both signs
        self.shaped = has_pilots(driver.build) and self.room > 0
        self.trainer: Trainer | None = None
        self.design: Design | None = None
        self.boost = 1.0

    @property
    def c(self) -> Calibration:
        return self.station.c

    def _refuse(self, why: str) -> DeviceError:
        return DeviceError(f"{self.port.name}: {why}")

    def survey(self) -> None:
        port, setup = self.port, self.setup
        check_rails(port)
        clocks, level = port.build.clocks_per_sample, 0.0
        if self.shaped:
            clocks, level = find_slot_clocks(port, setup, self.room)
        self.pulsed = self.shaped and clocks > 1
        self.dark = measure_dark(port, clocks)
        self.echoes = find_echoes(port, setup, self.dark, min(level, 0.2))
        self._begin(clocks if self.pulsed or self.echoes.slots else port.build.clocks_per_sample)

    def _begin(self, clocks: int) -> None:
        """The first record, at so many clocks in a slot."""
        echoes, width = self.echoes, self.port.build.samples_per_clock
        delay, part = divmod(max(echoes.peak - (clocks - 1), 0), clocks)
        if not self.shaped:
            delay, part = echoes.peak // clocks, 0
        record = Calibration(
            slots=echoes.slots or (64 + delay) // width * width,
            loop_delay=delay,
            invert=echoes.gain < 0,
            loop_gain=abs(echoes.gain),
            adc_offset=self.dark.mean,
            noise=self.dark.noise,
            loss=min(max(1 - echoes.kept, 0.03), 1),
            full_scale=1.0,
            dac_offset=0.0,
            pump_delay=delay,
            setup=replace(self.setup, first_slot=0),
            has_cavity=bool(echoes.slots),
            conditioning=Conditioning(
                clocks, part, part, profile=(0,) * (2 * clocks * self.pulsed)
            ),
        )
        self.station = Station(self.driver, self.port, record)
        self.station.update()

    def _pilot_level(self) -> float:
        return tidy(
            min(_PILOT_AMPLITUDE * (2 - self.c.loss) / self.c.loop_gain, 0.5, 0.8 * self.room)
        )

    def equalise(self) -> None:
        """A slow loop with neither pulses nor a cavity gets longer slots, until it settles."""
        while True:
            self.trainer = trainer = Trainer(self.station, min(self._pilot_level(), 0.3))
            trainer.place()
            trainer.train()
            self.design = found = trainer.design()
            free = not (self.pulsed or self.c.has_cavity) and 2 * trainer.clocks <= MAX_SLOT_CLOCKS
            if not free or (trainer.raw_crosstalk < 0.35 and found.crosstalk < 0.01):
                break
            self._begin(2 * trainer.clocks)
        if found.crosstalk > MAX_CROSSTALK or found.error > 1:
            raise self._refuse(
                f"{max(found.crosstalk, found.error * (found.error > 1)):.0%} of a slot's signal "
                "comes from other slots, even when equalised. Look for a reflection in a cable, or "
                "give the detector and the driver more bandwidth"
            )
        gain = found.gain * (2 - self.c.loss) / trainer.level
        # Under a rule with momentum the DAC supplies a pulse's whole amplitude, so it must be able
        # to fill the range. A cavity's own signal is left as it is, if it needs no equaliser.
        if gain * self.room < 0.6 and not (self.c.has_cavity and trainer.plain(found)):
            most = 0.8 * MAX_TAP / np.abs(found.taps).max(), 2 * _LIVELY / self.dark.noise
            self.boost = max(min(0.9 / (gain * self.room), *most), 1)
        self.station.update(loop_gain=gain * self.boost)
        piloted = self.setup.pilots == "on" and self.c.slots >= _MIN_PILOTED_SLOTS
        if not piloted and (found.tail or self.pulsed):
            what = "AC coupling" if found.tail else "more than one clock in a slot"
            raise self._refuse(
                f"the bench has {what}, which needs the pilots. Leave --pilots on, and give the "
                f"cavity at least {_MIN_PILOTED_SLOTS} slots"
            )
        pilots = Pilots(self._pilot_level(), 0.0) if piloted else None
        trainer.adopt(found, boost=self.boost, pilots=pilots)
        self.port.registers["set_baseline"] = word(self.dark.mean) if piloted else 0

    def _spin_samples(self) -> np.ndarray:
        self.port.pass_trips(8 / self.c.loss + 64)
        count = min(CAPTURE_SAMPLES, 64 * self.port.registers["spins"])
        return self.port.capture(count, spins_only=True, source=Source.CONDITIONED)

    def _measure_noise(self, shots: int = 1) -> None:
        samples = np.array([self._spin_samples() for _ in range(shots)])
        self.station.update(noise=tidy(max(float(samples.std()), 0.3 / SAMPLE.one)))
        if not self.c.pilots:
            self.station.update(adc_offset=tidy(float(samples.mean())))

    def _measure_gain(self) -> float:
        """Sets the pilots' gain, and gives its spread, apart from the noise."""
        pilots = self.c.pilots
        assert pilots is not None
        gains = np.abs(self.station.gains(16, 16))
        self.station.update_pilots(gain=tidy(min(float(np.percentile(gains, 60)), 1)))
        low, high = np.percentile(gains, [15, 85])
        return float((high - low) / 2 / max(high, 1e-9))

    def steady(self) -> None:
        """Lock the phases, null the modulator, and take the driver's tail out at its source."""
        station = self.station
        self.prober = Prober(station, self.dark)
        self._measure_noise()
        may_lock = self.setup.locks == "on" and self.setup.slow_low < self.setup.slow_high
        if self.c.pilots and may_lock and not lock_phases(station):
            warn("the slow outputs turn the phases, but no lock held; runs will not use them")
        if self.c.pilots:
            self._measure_gain()
        loss, gain = self.prober.estimate()
        station.update(loss=loss, loop_gain=max(gain, 1e-6))
        if not self.c.pilots:
            return
        track_null(station)
        assert self.trainer and self.design
        emphasis = 0.0
        for _ in range(3):
            self.port.registers["spins"] = 1
            spilt = driver_spill(station)
            if spilt is None or abs(spilt) < 0.015:
                break
            emphasis = float(np.clip(emphasis - spilt, -0.6, 0.6))
            self.design = self.trainer.design(emphasis, self.design.shift)
            self.trainer.adopt(self.design, emphasis, self.boost)
            self.port.pass_trips(8 / self.c.loss + 64)
            self._measure_gain()
        self.port.registers["spins"] = self.prober.pulses

    def _fit(self, *guesses: Model) -> None:
        fixed = [] if self.c.has_cavity else ["loss", "two_photon"]
        fixed += ["pumping"] * (not any(response.pump for response in self.responses))
        fixed += ["bias"] * bool(self.c.pilots and self.c.pilots.null_slope)
        self.fit = min((fit(self.responses, x, fixed) for x in guesses), key=lambda f: f.misfit)
        model, errors, _ = self.fit
        if not (CLEAR * errors.loss < model.loss <= 1 and abs(model.gain) > CLEAR * errors.gain):
            raise self._refuse(
                "probed pulses do not ring down as in a cavity below threshold. Check the pump's "
                "level at --pump-off, and that the phases hold"
            )
        self.station.update(loss=tidy(model.loss), loop_gain=tidy(abs(model.gain)))

    def ring(self) -> None:
        c, self.responses = self.c, self.prober.ring_downs()
        offset = float(np.mean([response.means[0] for response in self.responses]))
        saturations = [c.loss * share for share in ((1, 8) if c.has_cavity else (0,))]
        self._fit(*(Model(offset, c.loss, each, c.signed_gain, 1, 0, 0) for each in saturations))

    def _glow(self, amplitude: float) -> float:
        """The steady level that would build up to this, if nothing saturated."""
        return word(self.prober.allowed(amplitude * self.c.loss / self.c.signed_gain)) / SAMPLE.one

    def pump(self) -> bool:
        """Whether there is one."""
        prober = self.prober
        if (pump := prober.find_pump(self._glow(0.2))) is None:
            warn("the pump DAC has no effect on the cavity, so runs will leave it at pump_off")
            return False
        locked = self.c.pilots and all(self.c.pilots.locks)
        if locked:
            lock_to_pump(self.station, pump / 2)
        # More light stands further out of the noise, until saturation hides what the pump does.
        saturated = math.sqrt(self.c.loss / max(self.fit.model.two_photon, 1e-9))
        self.responses += prober.pumped(self._glow(min(0.75 * saturated, 0.4)), pump)
        self._fit(self.fit.model)
        if locked:
            settle_pump(self.station, self.fit.model.pumping)
        return True

    def finish(self, full_scale: float | None, pumped: bool) -> Measurements:
        station, port, (model, errors, misfit) = self.station, self.port, self.fit
        pilots, dt = self.c.pilots, model.loss / (1 + self.setup.j)
        if not (pilots and pilots.null_slope) and abs(model.bias) > CLEAR * errors.bias:
            bias = model.bias * (-1) ** port.registers["flipped"]
            station.update(dac_offset=tidy(float(np.clip(self.c.dac_offset - bias, -1, 1))))
        if full_scale is None and self.c.has_cavity:
            if model.two_photon < CLEAR * errors.two_photon:
                raise self._refuse(
                    "the strongest probe shows no saturation, so the amplitudes have no scale; "
                    "widen the DAC's limits, or give --full-scale"
                )
            full_scale = math.sqrt(model.two_photon / dt)
        self._measure_noise(self.prober.shots)
        spread = self._measure_gain() if pilots else None
        profile = tuple(map(tidy, station.profile().ravel())) if self.pulsed else ()
        c, added = self.c, 0.0
        if self.shaped and not c.has_cavity and c.noise < _LIVELY:
            added = math.sqrt(_LIVELY**2 - c.noise**2)
        crosstalk = (
            (self.trainer.raw_crosstalk, self.design.crosstalk)
            if self.trainer and self.design
            else (None, None)
        )
        facts = misfit, self.prober.expected_misfit, *crosstalk, spread
        curved = model.curvature > CLEAR * errors.curvature
        calibration = replace(
            c,
            **(tracked(station) if pilots else {}),  # type: ignore[arg-type]
            noise=tidy(math.hypot(c.noise, added)),
            full_scale=tidy(full_scale or 1.0),
            modulator_peak=tidy(math.pi / 2 / math.sqrt(model.curvature)) if curved else None,
            pump_gain=tidy(model.pumping / dt) if pumped else 0.0,
            pulse_rate_mhz=tidy(port.pulse_rate_mhz),
            sync=c.has_cavity and _has_sync(port, c.slots),
            setup=self.setup,
            conditioning=replace(
                c.conditioning, dac_noise=tidy(min(added / c.loop_gain, 0.1)), profile=profile
            ),
            quality=Quality(*(fact and tidy(fact) for fact in facts)),  # type: ignore[arg-type]
        )
        timing = timing_of(self.driver, calibration, self.driver.build.spins)
        calibration = replace(calibration, slots=timing.slots)
        most, latency = timing.most_spins(calibration.delays[0]), timing.pin_latency
        return Measurements(
            calibration, self.dark, self.echoes, self.responses, self.fit, most, latency
        )


def _has_sync(port: BenchPort, slots: int) -> bool:
    sync_slots = port.sync_slots
    if sync_slots not in (0, slots):
        warn(f"sync_in comes every {sync_slots:g} slots, not {slots}, so runs will not follow it")
    return sync_slots == slots


def calibrate(
    driver: Driver,
    setup: Setup,
    full_scale: float | None = None,
    report: Callable[[str], object] = lambda step: None,
    watcher: Watcher = NOBODY,
) -> Measurements:
    """`full_scale` is g mu at the ADC's full scale, for a bench whose saturation does not show."""
    report("locking to the laser")
    driver.flush()
    port = BenchPort(driver, setup, watcher)
    levels = {"dac_offset": 0, "dac_spare": 0, "pump_dac_offset": word(setup.pump_off)}
    driver.registers.write({"sync_follow": 0, **levels, "pump_dac_spare": 0})
    steps = _Calibrator(driver, port, setup)
    with port.armed():
        report("finding the pulses, and timing their echoes")
        steps.survey()
        if steps.shaped:
            report("measuring the response to one slot")
            steps.equalise()
        report("locking the phases and nulling the modulator")
        steps.steady()
        report("ringing the cavity" if steps.c.has_cavity else "measuring the modulator")
        steps.ring()
        if steps.c.has_cavity:
            report("finding the pump")
        seen = steps.finish(full_scale, steps.c.has_cavity and steps.pump())
    warn_of(seen.calibration)
    return seen
