// A Verilated Machine between its register bus and the virtual optics, on two unrelated clocks.
#include <cstdint>
#include <cstring>

#include "../bus.h"
#include "wiring.h"

namespace {

// In the order of link.py's Pins.
struct Pins {
    uint64_t control_clocks, dac_clocks, armed, last_armed, dac, pump_dac, triggers, frames;
    uint64_t disarms, trigger_lag;
};

struct Bench : Simulation {
    virtual_bench::Wiring wiring;
    uint64_t control_clocks = 0, last_armed = 0;

    Bench(virtual_bench::Apparatus* apparatus, double clock_hz) : wiring(apparatus, clock_hz) {}

    void tick() override {
        wiring.half_period(top);
        wiring.half_period(top);
        control_clocks++;
        if (top.pins___05Farmed) last_armed = control_clocks;
    }
};

virtual_bench::Wiring& wiring_of(Simulation* sim) { return static_cast<Bench*>(sim)->wiring; }

template <class Bus>
uint64_t first_lane(const Bus& bus) {
    uint16_t code;
    std::memcpy(&code, &bus, sizeof code);
    return code & 0x3FFF;
}

}  // namespace

extern "C" {

Simulation* sim_open(virtual_bench::Apparatus* apparatus, double clock_hz) {
    auto* sim = new Bench(apparatus, clock_hz);
    sim->top.clk = 1;  // so that a tick ends on a rising edge
    sim->reset();
    return sim;
}

void sim_hold_reset(Simulation* sim, int held) { sim->top.rst = held; }

void sim_inject(Simulation* sim, int fault) {
    wiring_of(sim).apparatus->inject(virtual_bench::Fault(fault));
}

void sim_truth(Simulation* sim, virtual_bench::Truth* truth) {
    *truth = wiring_of(sim).apparatus->truth;
}

// Returns how many there are, and copies them unless `slips` is null.
int sim_slips(Simulation* sim, virtual_bench::Slip* slips) {
    const auto& seen = wiring_of(sim).slips;
    if (slips) std::copy(seen.begin(), seen.end(), slips);
    return int(seen.size());
}

void sim_record(Simulation* sim) {
    wiring_of(sim).recorded.clear();
    wiring_of(sim).recording = true;
}

// Returns how many samples there are, and copies them unless `samples` is null.
int sim_recorded(Simulation* sim, virtual_bench::Probed* samples) {
    const auto& seen = wiring_of(sim).recorded;
    if (samples) std::copy(seen.begin(), seen.end(), samples);
    return int(seen.size());
}

void sim_pins(Simulation* sim, Pins* pins) {
    const auto& bench = *static_cast<Bench*>(sim);
    const auto& top = sim->top;
    *pins = {bench.control_clocks, bench.wiring.dac_clocks, top.pins___05Farmed, bench.last_armed,
             first_lane(top.pins___05Fdac), first_lane(top.pins___05Fpump_dac),
             bench.wiring.triggers, bench.wiring.frames, bench.wiring.disarms,
             bench.wiring.trigger_lag};
}
}
