"""Probes a block of pulses, in a loop whose length and delay are known."""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import product

import numpy as np

from ..chip.registers.bench import CAPTURE_SAMPLES, Source
from .fit import Floats, Response
from .outputs import word
from .station import Station
from .survey import CLEAR, Dark

_PROBED_PULSES = 16
_FADED = 6.0  # photon lifetimes after which a probe is forgotten
_TRIES = 4  # for a shot in which no phase slips
# A cavity keeps its noise for a photon lifetime, so the round trips of one shot share most of it.
_CAVITY_SHOTS = 6


class Prober:
    def __init__(self, station: Station, dark: Dark) -> None:
        self.station, self.port, self.dark = station, station.port, dark
        self.setup, width = station.c.setup, self.port.build.samples_per_clock
        room = (station.c.slots - station.timing.pilots) * 2 // 5
        self.pulses = max(min(_PROBED_PULSES, self.port.build.spins, room) // width, 1) * width
        self.trips = 48 if station.c.has_cavity else 4
        self.shots = max(dark.repeats, _CAVITY_SHOTS if station.c.has_cavity else 1)
        self.port.registers["spins"] = self.pulses

    @property
    def expected_misfit(self) -> float:
        """The noise of a response's points. The dark pilots add some of their own."""
        share = 1 / self.pulses + (0.05 if self.station.c.pilots else 0)
        return self.station.c.noise * math.sqrt(share / self.shots)

    def _mean(self, count: int, level: float, pump: float, capture: Callable[[], Floats]) -> Floats:
        self.port.registers.write({"dac_probe": word(level), "pump_dac_probe": word(pump)})
        shots = []
        for _ in range(count):
            for _ in range(_TRIES):
                self.port.pass_trips(_FADED / self.station.c.loss)
                shot = capture()
                if not self.station.disturbed():
                    break
            shots.append(shot)
        self.port.check()
        return np.mean(shots, axis=0)

    def respond(self, level: float, pump: float = 0.0, trips: int = 1) -> Response:
        def capture() -> Floats:
            count, source = self.trips * self.pulses, Source.CONDITIONED
            return self.port.capture(count, spins_only=True, probe_trips=trips, source=source)

        samples = self._mean(self.shots, level, pump, capture)
        return Response(level, pump, trips, samples.reshape(self.trips, -1).mean(axis=1))

    def estimate(self) -> tuple[float, float]:
        """The loss and the gain, roughly, from one weak pulse."""
        level = self.allowed(0.15 / self.station.c.loop_gain)
        means = self.respond(level).means
        m = means[1:] - means[0]
        if not self.station.c.has_cavity:
            return 1.0, abs(m[0] / level)
        m = m[: max(int(np.argmax(np.append(m / m[0] < 0.3, True))), 2)]
        loss = float(np.clip(1 - m[1:].sum() / m[:-1].sum(), 0.002, 0.9))
        self.trips = min(max(round(2.5 / loss), 8), CAPTURE_SAMPLES // self.pulses)
        return loss, abs(m[0] / level)

    def ring_downs(self) -> list[Response]:
        """Ever stronger pulses of both signs, until the ADC or the limits allow no more."""
        c, setup = self.station.c, self.setup
        sizes = np.array([0.1, 0.2, 0.35, 0.55, 0.8, 1]) if c.has_cavity else np.linspace(0.2, 1, 9)
        sizes *= min(1.4 / c.loop_gain, 1)
        sizes *= max(setup.dac_high, -setup.dac_low) - abs(c.dac_offset)
        sizes /= 1 + max(c.conditioning.emphasis, 0)
        return [self.respond(self.allowed(size * (-1) ** k)) for k, size in enumerate(sizes)]

    def allowed(self, level: float) -> float:
        """`level`, or its opposite if the limits cut that less."""
        low, high = self.setup.dac_low, self.setup.dac_high
        return max(min(max(level, low), high), min(max(-level, low), high), key=abs)

    def _set_pump_delay(self, clocks: int) -> None:
        c, pace = self.station.c, self.station.timing.pace
        slots, clocks = divmod(clocks % (c.slots * pace), pace)
        shaping = replace(c.conditioning, pump_clocks=clocks)
        self.station.update(pump_delay=slots, conditioning=shaping)

    def _pumped_block(self, level: float, pump: float) -> tuple[int, float, bool] | None:
        """How many slots late the pump's block shows, how blurred it is, and if it is brighter."""
        c, port, pulses = self.station.c, self.port, self.pulses
        span, width = min(c.slots, CAPTURE_SAMPLES), port.build.samples_per_clock
        frames = max(min(CAPTURE_SAMPLES // c.slots, 16), 1)
        lead, trips = span // 2 // width * width, min(math.ceil(3 / c.loss), 60000)

        def capture() -> Floats:
            skip, length = trips * c.slots - lead, trips + frames + 2
            samples = port.capture(
                frames * span, skip=skip, probe_trips=length, source=Source.CONDITIONED
            )
            return samples.reshape(frames, span).mean(axis=0)

        samples = self._mean(self.dark.repeats, level, pump, capture)
        lit = (np.arange(span) - lead - pulses) % c.slots >= self.station.timing.pilots
        samples = np.where(lit, samples - np.median(samples[lit]), 0)
        ring = np.concatenate([samples, samples[: pulses - 1]])
        blocks = np.convolve(ring, np.ones(pulses) / pulses, "valid")
        start = int(np.abs(blocks).argmax())
        noise, height = c.noise / math.sqrt(frames * self.dark.repeats), blocks[start]
        if abs(height) < 2 * CLEAR * noise:  # each edge of the block has to be beyond doubt
            return None
        places = np.arange(start - 1, start + pulses + 1) % span
        before, *block, after = samples[places] / height
        if min(block[1:-1], default=1) < 0.3 or (min(block) < 0.3 and not lit[places].all()):
            return None
        blur = float(abs(before) + abs(after) + abs(2 - block[0] - block[-1]))
        return start - lead, blur, height * level * c.signed_gain > 0

    def find_pump(self, level: float) -> float | None:
        """Light every slot and pump a block. Sets the pump's delay; gives a level that shows."""
        c, setup, pace = self.station.c, self.setup, self.station.timing.pace
        room = max(setup.pump_high - setup.pump_off, setup.pump_low - setup.pump_off, key=abs)
        usual = round(c.delays[0] * pace)
        # The block cannot be seen where it falls on the pilots, so it gets a second place.
        guesses = [usual, usual + c.slots // 2 * pace][: 2 if c.pilots else 1]
        self.port.registers["dac_spare"] = word(level)
        try:
            for guess in guesses:
                for pump in np.clip(room, -1, 1) * 2.0 ** np.arange(-4, 1):
                    self._set_pump_delay(guess)
                    if (found := self._pumped_block(level, pump)) is None:
                        continue
                    if pace > 1 and found[1] > 0.4:  # its words change in mid-pulse
                        self._set_pump_delay(guess + pace // 2)
                        other = self._pumped_block(level, pump)
                        if other and other[1] < found[1]:
                            found, guess = other, guess + pace // 2
                    self._set_pump_delay(guess + found[0] * pace)
                    reversible = setup.pump_low <= setup.pump_off - pump <= setup.pump_high
                    return float(pump if found[2] or not reversible else -pump)
        finally:
            self.port.registers["dac_spare"] = 0
        self._set_pump_delay(usual)
        return None

    def pumped(self, level: float, pump: float) -> list[Response]:
        """Light with the pump and without shows its gain; a leak that it amplifies, the bias."""
        levels = sorted({level, self.allowed(-level)})
        probes = [(0.0, pump), *product(levels, (pump, 0.0))]
        return [self.respond(*probe, self.trips) for probe in probes]
