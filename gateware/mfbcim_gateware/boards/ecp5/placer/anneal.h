// Detailed placement by annealing. The cost is the length of each net's spanning tree, plus the
// square of each wire's lateness, weighted by how long that wire has been late.
#pragma once

#include <cstdio>

#include "grid.h"
#include "timing.h"

namespace placer {

class Annealer {
  public:
    Annealer(Design& design, Grid& grid, Timing& timing, Random& random)
        : d(design),
          grid(grid),
          timing(timing),
          random(random),
          spots(d.cells.size()),
          weights(d.wires.size(), LEAST_WEIGHT),
          links(d.clusters.size()),
          moving(d.clusters.size()) {
        for (int length = 0; length < 2 * Grid::WIDTH; ++length)
            delays.push_back(wire_delay(float(length)));
        for (int c = 0; c < int(d.clusters.size()); ++c)
            if (!d.clusters[c].is_logic()) blocks.push_back(c);
        for (size_t k = 0; k < spots.size(); ++k)
            spots[k].now = spots[k].next = Tile(d.where(int(k)));
    }

    void run(int rounds) {
        for (int round = 0; round < rounds; ++round) {
            const float temperature = HOT * std::pow(COLD / HOT, float(round) / (rounds - 1));
            const long length = relink();
            if (round % 50 == 0 || round == rounds - 1)
                std::printf("round %d: length %ld, longest path %.2f ns, %.0f ns late in all\n",
                            round, length, timing.longest, timing.excess);
            for (int sweep = 0; sweep < SWEEPS; ++sweep)
                for (int c = 0; c < int(d.clusters.size()); ++c)
                    if (d.clusters[c].is_logic())
                        move_logic(c, temperature);
                    else if (d.clusters[c].kind != FIXED)
                        for (int k = 0; k < 8; ++k) move_block(c, temperature);
        }
        timing.update();
    }

  private:
    static constexpr int SWEEPS = 4;
    static constexpr size_t MAX_MOVED = 24;
    static constexpr float HOT = 1.5f, COLD = 0.12f;  // in tiles of wire
    static constexpr float LEAVING = 1;               // what it costs a wire to leave its tile
    static constexpr float LEAST_WEIGHT = 3, MOST_WEIGHT = 300;
    static constexpr float MARGIN = 0.4f;  // a wire with less slack counts as late

    struct Tile {
        int16_t x = 0, y = 0;
        Tile() = default;
        explicit Tile(Point p) : x(int16_t(p.x)), y(int16_t(p.y)) {}
        int to(Tile other) const { return std::abs(x - other.x) + std::abs(y - other.y); }
    };
    struct Spot {
        Tile now, next;
    };
    struct Link {
        int own, other;
        float weight, allowed;  // with no weight, it is an edge of a tree
    };
    struct Move {
        int cluster, shift;
    };

    void link(int a, int b, float weight, float allowed) {
        const int first = d.cells[a].cluster, second = d.cells[b].cluster;
        if (first == second) return;
        links[first].push_back({a, b, weight, allowed});
        links[second].push_back({b, a, weight, allowed});
    }

    // Takes the timing and the trees afresh, and returns their length.
    long relink() {
        for (auto& each : links) each.clear();
        timing.update();
        for (size_t w = 0; w < d.wires.size(); ++w) {
            const float slack = timing.slack[w];
            const float factor = slack < 0        ? 1.03f + 0.1f * std::min(-slack, 1.f)
                                 : slack > MARGIN ? 0.97f
                                                  : 1;
            weights[w] = std::clamp(weights[w] * factor, LEAST_WEIGHT, MOST_WEIGHT);
            if (slack < 2 && d.wires[w].routed)
                link(d.source(int(w)), d.wires[w].sink, weights[w],
                     timing.delay[w] + slack - MARGIN);
        }
        struct Outside {
            int cell, nearest, gap;
        };
        long length = 0;
        List<Outside> outside;
        for (const Net& net : d.nets) {
            for (int wire : net.wires) outside.push_back({d.wires[wire].sink, 0, INT32_MAX});
            for (int joined = net.driver; !outside.empty(); outside.pop_back()) {
                Outside* best = &outside[0];
                for (Outside& each : outside) {
                    const int gap = spots[each.cell].now.to(spots[joined].now);
                    if (gap < each.gap) each.gap = gap, each.nearest = joined;
                    if (each.gap < best->gap) best = &each;
                }
                link(joined = best->cell, best->nearest, 0, 0);
                length += best->gap;
                *best = outside.back();
            }
        }
        return length;
    }

    float cost(const Link& link, int length) const {
        if (link.weight == 0) return float(length) + (length ? LEAVING : 0);
        const float late = std::max(0.f, delays[length] - link.allowed);
        return link.weight * late * late;
    }

    void include(int cell, int shift) {
        if (cell < 0 || moving[d.cells[cell].cluster]) return;
        moving[d.cells[cell].cluster] = true;
        moves.push_back({d.cells[cell].cluster, shift});
    }

    // Shifts a cluster, and at times its whole slice or tile, to near itself or a neighbour.
    void propose(int c) {
        const int first = grid.start[c], choice = random.below(32);
        const int group = d.clusters[c].aligned || choice == 0 ? SLOTS : choice < 3 ? 2 : 1;
        Tile to = spots[d.clusters[c].cells[0]].now;
        int range = 2;
        if (!links[c].empty() && random.below(2)) {
            const Link& link = links[c][random.below(links[c].size())];
            const Tile own = spots[link.own].now, other = spots[link.other].now;
            to.x += std::clamp(other.x - own.x, -6, 6), to.y += std::clamp(other.y - own.y, -6, 6);
            range = random.below(2);
        }
        const int tile = Grid::slot(to.x + random.within(range), to.y + random.within(range));
        const int base = first / group * group,
                  shift = tile + random.below(SLOTS / group) * group - base;
        if (!shift) return;
        include(d.clusters[c].cells[0], shift);
        for (int at = base; choice < 3 && at < base + group; ++at)
            for (int kind : {LUT, FLIP_FLOP}) include(grid.holder(at, kind), shift);
    }

    // Whatever is in the way moves the other way, and so on.
    bool clear_way() {
        for (size_t k = 0; k < moves.size(); ++k) {
            const auto [c, shift] = moves[k];
            const int first = grid.start[c] + shift;
            if (moves.size() > MAX_MOVED || !grid.in_bounds(c, first)) return false;
            for (int cell : d.clusters[c].cells)
                include(grid.holder(first + d.cells[cell].offset, d.cells[cell].kind), -shift);
        }
        return !moves.empty();
    }

    float change() {
        float sum = 0;
        for (const auto [c, shift] : moves)
            for (const Link& link : links[c]) {
                const Spot &a = spots[link.own], &b = spots[link.other];
                const float more = cost(link, a.next.to(b.next)) - cost(link, a.now.to(b.now));
                sum += b.now.to(b.next) ? more / 2 : more;  // as the other end counts it too
            }
        return sum;
    }

    bool commit() {
        for (const auto [c, shift] : moves) grid.lift(c);
        size_t done = 0;
        for (const auto [c, shift] : moves) {
            if (!grid.fits(c, grid.start[c] + shift)) break;
            grid.put(c, grid.start[c] + shift);
            ++done;
        }
        if (done == moves.size()) return true;
        for (size_t k = 0; k < done; ++k) grid.lift(moves[k].cluster);
        for (size_t k = 0; k < moves.size(); ++k)
            grid.put(moves[k].cluster,
                     grid.start[moves[k].cluster] - (k < done ? moves[k].shift : 0));
        return false;
    }

    bool accepts(float more, float temperature) {
        return more <= 0 ||
               (more < 12 * temperature && random.unit() < std::exp(-more / temperature));
    }

    void finish(bool taken) {
        for (const auto [c, shift] : moves) {
            moving[c] = false;
            for (int cell : d.clusters[c].cells) {
                Spot& spot = spots[cell];
                spot.now = spot.next = taken ? spot.next : spot.now;
            }
        }
        moves.clear();
    }

    void move_logic(int c, float temperature) {
        propose(c);
        if (!clear_way()) return finish(false);
        for (const auto [moved, shift] : moves)
            for (int cell : d.clusters[moved].cells)
                spots[cell].next =
                    Tile(Grid::tile(grid.start[moved] + shift + d.cells[cell].offset));
        finish(accepts(change(), temperature) && commit());
    }

    // A multiplier or a block RAM goes to any site of its kind, and swaps with whatever is there.
    void move_block(int c, float temperature) {
        const List<Point>& sites = d.sites[d.clusters[c].kind - MULTIPLIER];
        const Point from = d.clusters[c].at, to = sites[random.below(sites.size())];
        for (int other : blocks)
            if (other == c || distance(d.clusters[other].at, to) == 0) {
                include(d.clusters[other].cells[0], 0);
                spots[d.clusters[other].cells[0]].next = Tile(other == c ? to : from);
            }
        const bool taken = accepts(change(), temperature);
        for (const auto [moved, shift] : moves)
            if (taken) d.clusters[moved].at = moved == c ? to : from;
        finish(taken);
    }

    Design& d;
    Grid& grid;
    Timing& timing;
    Random& random;
    List<Spot> spots;  // by cell
    List<float> weights, delays;
    List<List<Link>> links;  // by cluster
    List<int> blocks;        // the clusters that are not logic
    List<char> moving;
    List<Move> moves;
};

}  // namespace placer
