// Joins an apparatus to a Verilated top level's pins, and makes the edges of both clocks.
#pragma once

#include <algorithm>
#include <cstdint>
#include <cstring>
#include <memory>

#include "optics.h"
#include "user_model.h"

namespace virtual_bench {

// When the phase jumped: the rises of `trigger` so far, and the frames since the last.
struct Slip {
    uint64_t triggers, frames;
};

// One sample of an oscilloscope on two pins. The ADC's level is a signed code.
struct Probed {
    int16_t adc, trigger;
};

class Wiring {
  public:
    Wiring(Apparatus* owned, double control_hz)
        : apparatus(owned), laser_half(control_hz / owned->laser_hz) {
        for (auto& filter : filters) filter.fill(Pole{std::exp(-1 / owned->slow_clocks)});
    }

    // The laser's edges that come before the control clock's next one, and then that.
    template <class Top>
    void half_period(Top& top) {
        for (; laser_edge < 1; laser_edge += laser_half) {
            if (!apparatus->laser_on) continue;
            top.pins___05Flaser_clock ^= 1;
            evaluate(top);
            if (top.pins___05Flaser_clock) convert(top);
        }
        laser_edge -= 1;
        top.clk ^= 1;
        evaluate(top);
    }

    const std::unique_ptr<Apparatus> apparatus;
    uint64_t dac_clocks = 0, triggers = 0, frames = 0, disarms = 0;
    uint64_t trigger_lag = 0;  // the DAC's clocks from a rise of `trigger_in` to the last of `trigger`
    std::vector<Slip> slips;
    bool recording = false;
    std::vector<Probed> recorded;

  private:
    using Beat = unsigned __int128;
    static constexpr int BITS = 14, ONE = 1 << (BITS - 1), MASK = 2 * ONE - 1;

    template <class Top>
    void evaluate(Top& top) {
        top.eval();
        const bool rose = top.pins___05Fdac_clock && !dac_clock;
        dac_clock = top.pins___05Fdac_clock;
        if (!rose) return;
        dac_clocks++;
        frames += top.pins___05Fsync_out;
        if (top.pins___05Ftrigger && !trigger) {
            triggers++;
            triggered_at = frames;
            trigger_lag = dac_clocks - trigger_in_at;
        }
        trigger = top.pins___05Ftrigger;
        if (armed && !top.pins___05Farmed) disarms++;
        armed = top.pins___05Farmed;
        for (size_t k = 0; k < filters.size(); k++) {
            const double level = (top.pins___05Fslow >> k & 1) ? 1 : -1;
            outputs.slow[k] = filters[k][1].pass(filters[k][0].pass(level));
        }
    }

    // Takes Verilator's ports of any width, on a little-endian machine.
    template <class Top>
    void convert(Top& top) {
        Beat feedback = 0, pump = 0, samples = 0;
        std::memcpy(&feedback, &top.pins___05Fdac, sizeof top.pins___05Fdac);
        std::memcpy(&pump, &top.pins___05Fpump_dac, sizeof top.pins___05Fpump_dac);
        outputs.armed = top.pins___05Farmed;
        for (int lane = 0; lane < apparatus->samples_per_clock; lane++) {
            outputs.dac = level(feedback >> lane * BITS);
            outputs.pump = level(pump >> lane * BITS);
            const double word = std::round(apparatus->sample(outputs) * ONE);
            const int clipped = int(std::clamp(word, double(-ONE), ONE - 1.0));
            if (recording) recorded.push_back({int16_t(clipped), trigger});
            const int code = clipped ^ apparatus->coding;
            samples |= Beat(code & MASK) << lane * BITS;
            if (!lane) top.pins___05Fsync_in = apparatus->sync;
        }
        std::memcpy(static_cast<void*>(&top.pins___05Fadc), &samples, sizeof top.pins___05Fadc);
        if (apparatus->trigger_in && !top.pins___05Ftrigger_in) trigger_in_at = dac_clocks;
        top.pins___05Ftrigger_in = apparatus->trigger_in;
        if (apparatus->truth.slips > slips.size()) slips.push_back({triggers, frames - triggered_at});
    }

    double level(Beat code) const {
        return double(((int(code & MASK) ^ apparatus->coding) ^ ONE) - ONE) / ONE;
    }

    const double laser_half;  // in half periods of the control clock
    double laser_edge = 0.3;
    std::array<std::array<Pole, 2>, 2> filters;
    Outputs outputs{};
    uint64_t triggered_at = 0, trigger_in_at = 0;
    bool dac_clock = false, trigger = false, armed = false;
};

}  // namespace virtual_bench
