// A ring of optical pulses between a DAC and an ADC, in floating point.
#pragma once

#include <algorithm>
#include <cstdint>
#include <cstring>
#include <numeric>
#include <random>

#include "apparatus.h"

namespace virtual_bench {

// The fields of description.py's Description, in its order, and then the build's width.
struct Parameters {
    double slots, loop_delay, adc_offset, adc_gain, dac_gain, invert;
    double pump_delay, pump_gain, dac_offset, modulator_peak;
    double detector_noise, offset_drift, gain_drift, drift_trips;
    double dt, j, g2, full_scale;
    double pulse_rate_mhz, sync, coding, seed, fault, fault_after_trips;
    double detector_tail, driver_tail, ac_corner, samples_per_pulse, pulse_phase, pulse_width;
    double bias_drift, phase_drift, slip_trips, cavity;
    double injection_phase, oscillator_phase, injection_slew, oscillator_slew;
    double slow_gain, slow_clocks, trigger_trips;
    double samples_per_clock;
};

class Optics : public Apparatus {
  public:
    explicit Optics(const Parameters& parameters)
        : p(parameters),
          clocks(int(p.samples_per_pulse)),
          pulsed(clocks > 1 && p.pulse_width > 0),
          unit(p.full_scale / std::sqrt(p.g2)),
          ring(size_t(p.slots)),
          feedback_line(cable(p.loop_delay)),
          pump_line(cable(p.pump_delay)),
          driver{p.driver_tail},
          detector{p.detector_tail},
          blocked{std::exp(-2 * M_PI * p.ac_corner / clocks)},
          random(uint64_t(p.seed)) {
        samples_per_clock = int(p.samples_per_clock);
        laser_hz = p.pulse_rate_mhz * 1e6 * clocks / samples_per_clock;
        coding = int(p.coding);
        slow_clocks = p.slow_clocks;
        sync_slot = random() % (ring.size() / samples_per_clock) * samples_per_clock;
        shape_pulse();
    }

    // NO_FAULT mends the bench. A slip lasts, but has moved the sync only once.
    void inject(Fault kind) override {
        fault = kind;
        laser_on = fault != STOP_CLOCK;
        if (kind == SLIP_SYNC) sync_slot = (sync_slot + samples_per_clock) % ring.size();
    }

    // The modulators act on a pulse for as long as it takes to pass them.
    double sample(const Outputs& outputs) override {
        const double peak = p.modulator_peak / (M_PI / 2);
        truth.bias = p.dac_offset + p.bias_drift * bias_wander;
        const double drive = driver.pass(feedback_line.pass(outputs.dac)) + truth.bias;
        if (weights[phase]) injected += weights[phase] * peak * std::sin(drive / peak);
        pumped += weights[phase] * pump_line.pass(outputs.pump);
        if (++phase == clocks) {
            at_sync = slot == sync_slot;
            measured = pass(outputs);
            injected = pumped = phase = 0;
        }
        if (phase == sync_phase) sync = p.sync && fault != DROP_SYNC && at_sync;
        if (p.trigger_trips) advance_trigger();

        const double gain = p.adc_gain * (1 + p.gain_drift * gain_wander);
        const double current = detector.pass(measured * shape[phase] * gain);
        const double coupled = current - blocked.level;
        blocked.pass(current);
        const double volts = coupled + p.adc_offset + p.offset_drift * offset_wander +
                             p.detector_noise * gaussian(random);
        if (!phase && !slot) end_round_trip(outputs.armed);
        return volts;
    }

  private:
    static constexpr double PUMP_FULL_SCALE = 4;  // the pump rate p, at a `pump_gain` of 1

    // The pump amplifies the quadrature `mean`, and damps the other, `across`.
    struct Pulse {
        double mean = 0, across = 0, variance = 0.5;
        double w = 0;  // the vacuum noise in its last measurement, whose back-action is to come
    };

    // A pulse's peak reaches the ADC `slots` after it met the DAC's word.
    size_t cable(double slots) const {
        return size_t(std::max(slots * clocks - (pulsed ? clocks - 1 : 0), 0.0));
    }

    // A square wave, which first rises after half a period.
    void advance_trigger() {
        const double period = p.trigger_trips * p.slots * clocks;
        if (++trigger_samples >= period) trigger_samples -= period;
        trigger_in = fault != DROP_TRIGGER && trigger_samples >= period / 2;
    }

    // A Gaussian, cut to one slot's length around its peak. With no width, a level that is held.
    void shape_pulse() {
        shape.assign(clocks, 1);
        weights.assign(clocks, 0);
        weights.back() = 1;
        if (!pulsed) return;
        const int start = int(std::lround(p.pulse_phase * clocks - (clocks - 1) / 2.0));
        sync_phase = (clocks - start % clocks) % clocks;
        for (int i = 0; i < clocks; i++) {
            const double widths = (double(start + i) / clocks - p.pulse_phase) / p.pulse_width;
            shape[i] = std::exp2(-4 * widths * widths) + 1e-300;
        }
        const double area = std::accumulate(shape.begin(), shape.end(), 0.0);
        for (int i = 0; i < clocks; i++) weights[i] = shape[i] / area;
    }

    // One pulse passes the amplifier, the injection coupler and the homodyne detector.
    double pass(const Outputs& outputs) {
        const double turn = 2 * M_PI * p.slow_gain, trips = truth.round_trips;
        truth.injection = p.injection_phase + p.injection_slew * trips + M_PI * truth.slips +
                          p.phase_drift * injection_wander + turn * outputs.slow[0];
        truth.oscillator = p.oscillator_phase + p.oscillator_slew * trips +
                           p.phase_drift * oscillator_wander + turn * outputs.slow[1];
        const double displacement = injected * p.dac_gain * unit * (p.invert ? -1 : 1);
        const double in_phase = std::cos(truth.oscillator);

        Pulse& pulse = ring[slot];
        if (++slot == ring.size()) slot = 0;
        if (p.cavity) {
            evolve(pulse, pumped * p.pump_gain * PUMP_FULL_SCALE, in_phase);
        } else {
            pulse = Pulse();
        }
        pulse.mean += displacement * std::cos(truth.injection);
        pulse.across += displacement * std::sin(truth.injection);
        pulse.w = gaussian(random) / std::sqrt(p.dt);
        const double seen = pulse.mean * in_phase + pulse.across * std::sin(truth.oscillator);
        return (seen + pulse.w / std::sqrt(4 * p.j)) / unit;
    }

    // Kako et al. 2020, one Euler step. The step is cut short where it would overshoot zero.
    void evolve(Pulse& pulse, double pump, double in_phase) const {
        const double saturation = p.g2 * (pulse.mean * pulse.mean + pulse.across * pulse.across);
        const double net = pump - 1 - p.j, excess = pulse.variance - 0.5;
        pulse.mean *= std::max(0.0, 1 + p.dt * (net - saturation));
        pulse.mean += p.dt * std::sqrt(p.j) * excess * pulse.w * in_phase;
        pulse.across *= std::max(0.0, 1 + p.dt * (net - 2 * pump - saturation));
        pulse.variance *= std::max(0.0, 1 + 2 * p.dt * (net - 3 * saturation));
        pulse.variance += p.dt * (1 + p.j + 2 * saturation - 2 * p.j * excess * excess);
        pulse.variance = std::max(0.0, pulse.variance);
    }

    void end_round_trip(bool armed) {
        // Each wanders with a standard deviation of one, and forgets in `drift_trips`.
        const double kept = std::exp(-1 / p.drift_trips), fresh = std::sqrt(1 - kept * kept);
        const auto wander = [&](double& value) { value = kept * value + fresh * gaussian(random); };
        wander(offset_wander);
        wander(gain_wander);
        if (p.bias_drift) wander(bias_wander);
        if (p.phase_drift) wander(injection_wander), wander(oscillator_wander);
        if (p.slip_trips && std::generate_canonical<double, 53>(random) * p.slip_trips < 1) truth.slips++;

        truth.round_trips++;
        armed_trips = armed ? armed_trips + 1 : 0;
        if (p.fault && !fault && armed_trips == p.fault_after_trips) inject(Fault(int(p.fault)));
    }

    const Parameters p;
    const int clocks;  // in a slot
    const bool pulsed;
    const double unit;  // the amplitude mu at full scale
    std::vector<Pulse> ring;
    std::vector<double> shape, weights;  // of a pulse at the detector, and of the drive that it meets
    Cable feedback_line, pump_line;
    Pole driver, detector, blocked;
    std::mt19937_64 random;
    std::normal_distribution<double> gaussian;
    size_t slot = 0, sync_slot = 0;
    int phase = 0, sync_phase = 0;
    bool at_sync = false;
    double injected = 0, pumped = 0, measured = 0, armed_trips = 0, trigger_samples = 0;
    double offset_wander = 0, gain_wander = 0, bias_wander = 0;
    double injection_wander = 0, oscillator_wander = 0;
    Fault fault = NO_FAULT;
};

}  // namespace virtual_bench

extern "C" virtual_bench::Apparatus* optics_new(const char* values) {
    virtual_bench::Parameters parameters;
    std::memcpy(&parameters, values, sizeof parameters);
    return new virtual_bench::Optics(parameters);
}
