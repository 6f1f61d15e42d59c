// Global placement: from a heap in the middle of the chip, a growing field spreads the clusters
// against the pull of their nets. Wires on late paths pull harder, and go on doing so.
#pragma once

#include <cstdio>

#include "field.h"
#include "timing.h"

namespace placer {

class Spreader {
  public:
    Spreader(Design& design, Timing& timing, Random& random)
        : d(design), timing(timing), random(random), urgency(d.wires.size()) {
        for (const Net& net : d.nets) {
            List<int> ends{net.driver};
            for (int wire : net.wires) ends.push_back(d.wires[wire].sink);
            List<Pin> pins;
            for (int cell : ends)
                pins.push_back({d.cells[cell].cluster, d.cells[cell].offset / SLOTS});
            std::sort(pins.begin(), pins.end());
            pins.erase(std::unique(pins.begin(), pins.end()), pins.end());
            if (pins.front().first != pins.back().first) nets.push_back(pins);
        }
    }

    // The outcome varies with the heap, so this keeps the best of several.
    void run(int tries) {
        List<Cluster> best;
        double least = INFINITY;
        for (int k = 0; k < tries; ++k) {
            spread();
            timing.update();
            std::printf("spread: span %.0f, longest path %.2f ns\n", span(), timing.longest);
            const double score = span() * std::max(timing.longest, timing.period);
            if (score < least) least = score, best = d.clusters;
        }
        d.clusters = best;
    }

  private:
    using Pin = std::pair<int, int>;  // a cluster, and which of its tiles
    static constexpr int MIN_STEPS = 200, MAX_STEPS = 4000;
    static constexpr float FIRST_STRENGTH = 2e-5f, GROWTH = 1.01f;  // of the fields
    static constexpr float LAST_OVERFLOW = 0.14f;
    static constexpr float DENSITY = 0.78f;  // of the slots, unless the design needs more
    static constexpr float MOMENTUM = 0.97f;
    static constexpr float ANCHOR = 2000;  // a site's pull on its block, for a field's strength
    static constexpr float URGE = 0.3f, KEEP = 0.99f;  // urgency: gained a ns late, and kept

    void spread() {
        List<Field> fields = make_fields();
        gather();
        urgency.assign(d.wires.size(), 0);
        List<Point> speed(d.clusters.size());
        float overflow = 1, strength = FIRST_STRENGTH;
        for (int step = 0; step < MAX_STEPS && (overflow > LAST_OVERFLOW || step < MIN_STEPS);
             ++step) {
            force.assign(d.clusters.size(), {});
            stiffness.assign(d.clusters.size(), 1e-3f);
            const float smoothing = 0.6f * std::pow(20.f, overflow);
            pull_nets(smoothing);
            if (step % 10 == 0) weigh_wires(overflow);
            pull_late_wires(smoothing);
            if (step % 10 == 0) assign_sites();
            pull_to_sites(strength);
            overflow = 0;
            for (Field& field : fields) {
                overflow = std::max(overflow, field.update());
                for (const auto& charge : field.charges) {
                    const Point push = field.push(charge);
                    const float amount = strength * charge.amount;
                    add(charge.cluster, {amount * push.x, amount * push.y},
                        2 * amount * field.capacity);
                }
            }
            move(speed);
            if (overflow > LAST_OVERFLOW) strength *= GROWTH;
        }
        for (int kind : {0, 1})
            for (size_t site = 0; site < holders[kind].size(); ++site)
                if (holders[kind][site] >= 0)
                    d.clusters[holders[kind][site]].at = d.sites[kind][site];
    }

    // The sum of the nets' half perimeters.
    double span() const {
        double sum = 0;
        for (const auto& pins : nets) {
            Point low{NEVER, NEVER}, high;
            for (auto [cluster, tile] : pins) {
                const Point at = d.clusters[cluster].at;
                low = {std::min(low.x, at.x + tile), std::min(low.y, at.y)};
                high = {std::max(high.x, at.x + tile), std::max(high.y, at.y)};
            }
            sum += distance(low, high);
        }
        return sum;
    }

    // LUTs, flip-flops, and the tiles' first slots. Flip-flops with rarer controls pack loosely.
    List<Field> make_fields() {
        List<Field::Charge> charges[3];
        const List<int> sharing = d.sharing();
        for (int c = 0; c < int(d.clusters.size()); ++c) {
            const Cluster& cluster = d.clusters[c];
            for (int tile = 0; cluster.is_logic() && tile * SLOTS < cluster.length; ++tile) {
                float amounts[3] = {0, 0, float(cluster.aligned * SLOTS)};
                for (int k : cluster.cells) {
                    const Cell& cell = d.cells[k];
                    const bool rare = cell.tile_controls && sharing[cell.tile_controls] < 1000;
                    if (cell.offset / SLOTS == tile) amounts[cell.kind] += rare ? 1.4f : 1;
                }
                for (int k = 0; k < 3; ++k)
                    if (amounts[k] > 0) charges[k].push_back({c, tile, amounts[k]});
            }
        }
        List<Field> fields;
        for (auto& each : charges) fields.emplace_back(d, each, DENSITY, random);
        return fields;
    }

    void gather() {
        const Point middle{d.first_column + d.columns / 2.f, d.first_row + d.rows / 2.f};
        for (auto kind : {0, 1}) holders[kind].clear();
        for (int c = 0; c < int(d.clusters.size()); ++c) {
            Cluster& cluster = d.clusters[c];
            if (cluster.kind == FIXED) continue;
            cluster.at = {middle.x + 4 * random.unit() - 2, middle.y + 4 * random.unit() - 2};
            if (!cluster.is_logic()) holders[cluster.kind - MULTIPLIER].push_back(c);
        }
        for (auto kind : {0, 1}) holders[kind].resize(d.sites[kind].size(), -1);
    }

    void add(int cluster, Point more, float stiffer) {
        force[cluster].x += more.x;
        force[cluster].y += more.y;
        stiffness[cluster] += stiffer;
    }

    // The gradient of each net's half perimeter, smoothed as a log of a sum of exponentials.
    void pull_nets(float smoothing) {
        struct Powers {
            double right, left, down, up;
        };
        List<Powers> powers(d.clusters.size());
        for (size_t c = 0; c < powers.size(); ++c) {
            const double x = std::exp(double(d.clusters[c].at.x) / smoothing);
            const double y = std::exp(double(d.clusters[c].at.y) / smoothing);
            powers[c] = {x, 1 / x, y, 1 / y};
        }
        List<double> along(d.columns);
        for (int tile = 0; tile < d.columns; ++tile)
            along[tile] = std::exp(double(tile) / smoothing);
        const auto at = [&](Pin pin) {
            Powers p = powers[pin.first];
            if (pin.second) p.right *= along[pin.second], p.left /= along[pin.second];
            return p;
        };
        for (const auto& pins : nets) {
            Powers sum{};
            for (Pin pin : pins) {
                const Powers p = at(pin);
                sum = {sum.right + p.right, sum.left + p.left, sum.down + p.down, sum.up + p.up};
            }
            // A tree that joins many pins is longer than their half perimeter.
            const double weight = std::max(1.0, 0.25 + 0.42 * std::sqrt(double(pins.size())));
            sum = {weight / sum.right, weight / sum.left, weight / sum.down, weight / sum.up};
            for (Pin pin : pins) {
                const Powers p = at(pin);
                const double right = p.right * sum.right, left = p.left * sum.left;
                const double down = p.down * sum.down, up = p.up * sum.up;
                const double share = std::max(right + left, down + up);
                add(pin.first, {float(left - right), float(up - down)}, float(share) / smoothing);
            }
        }
    }

    void weigh_wires(float overflow) {
        timing.update();
        late.clear();
        for (size_t w = 0; w < urgency.size(); ++w) {
            if (overflow < 0.8f)
                urgency[w] = KEEP * urgency[w] + URGE * std::clamp(-timing.slack[w], 0.f, 3.f);
            if (urgency[w] > 0.01f && d.wires[w].routed) late.push_back(int(w));
        }
    }

    void pull_late_wires(float smoothing) {
        const float near = std::max(smoothing, 2.f);
        for (int w : late) {
            const int from = d.source(w), to = d.wires[w].sink;
            const Point a = d.where(from), b = d.where(to);
            const float x = urgency[w] / std::max(std::abs(b.x - a.x), near);
            const float y = urgency[w] / std::max(std::abs(b.y - a.y), near);
            add(d.cells[from].cluster, {x * (b.x - a.x), y * (b.y - a.y)}, 2 * std::max(x, y));
            add(d.cells[to].cluster, {x * (a.x - b.x), y * (a.y - b.y)}, 2 * std::max(x, y));
        }
    }

    // Gives each multiplier and block RAM a site of its own, by swaps that bring them nearer.
    void assign_sites() {
        for (int kind : {0, 1}) {
            List<int>& held = holders[kind];
            const auto cost = [&](int cluster, size_t site) {
                if (cluster < 0) return 0.f;
                const Point a = d.clusters[cluster].at, b = d.sites[kind][site];
                return (a.x - b.x) * (a.x - b.x) + (a.y - b.y) * (a.y - b.y);
            };
            for (bool better = true; better;) {
                better = false;
                for (size_t i = 0; i < held.size(); ++i)
                    for (size_t k = 0; k < i; ++k)
                        if (cost(held[i], k) + cost(held[k], i) + 0.01f <
                            cost(held[i], i) + cost(held[k], k))
                            std::swap(held[i], held[k]), better = true;
            }
        }
    }

    void pull_to_sites(float strength) {
        const float spring = ANCHOR * strength;
        for (int kind : {0, 1})
            for (size_t site = 0; site < holders[kind].size(); ++site) {
                const int cluster = holders[kind][site];
                if (cluster < 0) continue;
                const Point at = d.clusters[cluster].at, to = d.sites[kind][site];
                add(cluster, {spring * (to.x - at.x), spring * (to.y - at.y)}, spring);
            }
    }

    void move(List<Point>& speed) {
        for (size_t c = 0; c < speed.size(); ++c) {
            Cluster& cluster = d.clusters[c];
            if (cluster.kind == FIXED) continue;
            const auto advance = [&](float& at, float& pace, float pull, int first, int last) {
                pace = std::clamp(MOMENTUM * pace + 0.7f * pull / stiffness[c], -2.f, 2.f);
                const float next = std::clamp(at + pace, float(first), float(last));
                pace = next - at, at = next;
            };
            const int last_column = d.first_column + d.columns - 1 - (cluster.length - 1) / SLOTS;
            advance(cluster.at.x, speed[c].x, force[c].x, d.first_column, last_column);
            advance(cluster.at.y, speed[c].y, force[c].y, d.first_row, d.first_row + d.rows - 1);
        }
    }

    Design& d;
    Timing& timing;
    Random& random;
    List<List<Pin>> nets;
    List<float> urgency;   // by wire
    List<int> late;        // the wires that have any
    List<int> holders[2];  // by site
    List<Point> force;
    List<float> stiffness;
};

}  // namespace placer
