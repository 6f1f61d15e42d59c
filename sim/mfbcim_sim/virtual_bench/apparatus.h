// Whatever is on the far side of the converters, and the electronics that such things are made of.
// None of it shares code or state with the gateware: it sees the pins, one sample at a time.
#pragma once

#include <array>
#include <cmath>
#include <vector>

namespace virtual_bench {

// In the order of description.py's FAULTS.
enum Fault { NO_FAULT, STOP_CLOCK, DROP_SYNC, SLIP_SYNC, DROP_TRIGGER };

// In the order of link.py's Truth.
struct Truth {
    double injection, oscillator, bias, slips, round_trips;
};

// In full scales. The slow outputs have been through their filters.
struct Outputs {
    double dac, pump;
    std::array<double, 2> slow;
    bool armed;
};

class Apparatus {
  public:
    virtual ~Apparatus() = default;

    // Gives the ADC's level, in full scales.
    virtual double sample(const Outputs& outputs) = 0;
    virtual void inject(Fault) {}

    double laser_hz = 0, slow_clocks = 32;
    int samples_per_clock = 1, coding = 0;
    bool laser_on = true, sync = false, trigger_in = false;
    Truth truth{};
};

class Cable {
  public:
    explicit Cable(size_t samples) : values(samples) {}

    double pass(double value) {
        if (values.empty()) return value;
        std::swap(value, values[at]);
        if (++at == values.size()) at = 0;
        return value;
    }

  private:
    std::vector<double> values;
    size_t at = 0;
};

struct Pole {
    double tail, level = 0;

    double pass(double value) { return level = tail * level + (1 - tail) * value; }
};

}  // namespace virtual_bench
