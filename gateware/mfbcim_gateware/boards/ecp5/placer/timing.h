// Static timing, with each wire's delay estimated from its length. All clocks count as one.
#pragma once

#include "design.h"

namespace placer {

constexpr float NEVER = 1e6f;

// Fitted to nextpnr's routes at speed grade 6.
inline float wire_delay(float length) {
    return 0.55f + 0.13f * std::min(length, 1.f) + 0.06f * std::min(length, 4.f) + 0.05f * length;
}
inline float load_delay(size_t sinks) { return 0.04f * std::log2(float(sinks)); }

class Timing {
  public:
    Timing(const Design& design, float period)
        : period(period), slack(design.wires.size()), delay(slack), d(design), load(d.nets.size()) {
        List<List<int>> leaving(d.nets.size());
        List<int> waiting(d.nets.size()), ready;
        for (size_t a = 0; a < d.arcs.size(); ++a) {
            leaving[d.wires[d.arcs[a].wire].net].push_back(int(a));
            if (d.arcs[a].net >= 0) ++waiting[d.arcs[a].net];
        }
        for (size_t n = 0; n < d.nets.size(); ++n) {
            load[n] = load_delay(std::max<size_t>(d.nets[n].wires.size(), 1));
            if (!waiting[n]) ready.push_back(int(n));
        }
        for (size_t k = 0; k < ready.size(); ++k)
            for (int a : leaving[ready[k]]) {
                const Arc& arc = d.arcs[a];
                order.push_back(arc);
                if (arc.net >= 0 && !--waiting[arc.net]) ready.push_back(arc.net);
            }
    }

    void update() {
        for (size_t w = 0; w < d.wires.size(); ++w) {
            const Wire& wire = d.wires[w];
            const float length = distance(d.where(d.source(int(w))), d.where(wire.sink));
            delay[w] = wire.routed ? wire_delay(length) : 0;
            slack[w] = NEVER;
        }
        arrival.resize(d.nets.size());
        for (size_t n = 0; n < d.nets.size(); ++n)
            arrival[n] = d.nets[n].launch < 0 ? -NEVER : d.nets[n].launch;
        longest = excess = 0;
        for (const Arc& arc : order) {
            float& latest = arc.net < 0 ? longest : arrival[arc.net];
            latest = std::max(latest, through(arc));
            if (arc.net < 0) excess += std::max(0.f, through(arc) - period);
        }
        List<float> spare(d.nets.size(), NEVER);
        for (auto arc = order.rbegin(); arc != order.rend(); ++arc) {
            const float due = arc->net < 0 ? period : arrival[arc->net] + spare[arc->net];
            const int net = d.wires[arc->wire].net;
            if (arrival[net] < 0) continue;
            slack[arc->wire] = std::min(slack[arc->wire], due - through(*arc));
            spare[net] = std::min(spare[net], slack[arc->wire]);
        }
    }

    const float period;
    float longest = 0, excess = 0;  // the longest path, and the sum of all paths' lateness
    List<float> slack, delay;       // by wire; the delay is the part that its length sets

  private:
    float through(const Arc& arc) const {
        const Wire& wire = d.wires[arc.wire];
        return arrival[wire.net] + delay[arc.wire] + wire.routed * load[wire.net] + arc.delay;
    }

    const Design& d;
    List<float> load, arrival;
    List<Arc> order;
};

}  // namespace placer
