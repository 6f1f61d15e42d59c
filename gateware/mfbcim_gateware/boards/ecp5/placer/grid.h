// Which cell holds each slot of logic, and the rules for sharing a tile.
#pragma once

#include <stdexcept>
#include <tuple>

#include "design.h"

namespace placer {

// A slot's number runs along the row: (y * WIDTH + x) * SLOTS + its place in the tile.
class Grid {
  public:
    static constexpr int WIDTH = 256;

    explicit Grid(Design& design) : start(design.clusters.size(), -1), d(design) {
        holders.assign(d.has_logic.size() * WIDTH * SLOTS * 2, -1);
    }

    static int slot(int x, int y) { return (y * WIDTH + x) * SLOTS; }
    static Point tile(int slot) {
        return {float(slot / SLOTS % WIDTH), float(slot / SLOTS / WIDTH)};
    }

    int holder(int slot, int kind) const { return holders[2 * slot + kind]; }

    bool in_bounds(int c, int first) const {
        const Cluster& cluster = d.clusters[c];
        const int x = first / SLOTS % WIDTH, y = first / SLOTS / WIDTH;
        return first >= 0 && y < int(d.has_logic.size()) && d.has_logic[y] && x >= d.first_column &&
               x + (cluster.length - 1) / SLOTS < d.first_column + d.columns &&
               !(cluster.aligned && first % SLOTS);
    }

    bool fits(int c, int first) const {
        for (int k : d.clusters[c].cells) {
            const Cell& cell = d.cells[k];
            const int at = first + cell.offset;
            if (holder(at, cell.kind) >= 0) return false;
            if (!cell.tile_controls) continue;
            const int others = tile_controls(at), beside = holder(at ^ 1, FLIP_FLOP);
            if (others && others != cell.tile_controls) return false;
            if (beside >= 0 && d.cells[beside].slice_controls != cell.slice_controls) return false;
        }
        return true;
    }

    void put(int c, int first) {
        start[c] = first;
        d.clusters[c].at = tile(first);
        for (int k : d.clusters[c].cells)
            holders[2 * (first + d.cells[k].offset) + d.cells[k].kind] = k;
    }

    void lift(int c) {
        for (int k : d.clusters[c].cells)
            holders[2 * (start[c] + d.cells[k].offset) + d.cells[k].kind] = -1;
    }

    // Gives each cluster the nearest free place: first those that have the fewest to choose from.
    void fill() {
        List<int> sharing = d.sharing(), order;
        const auto controls = [&](int c) {
            return d.cells[d.clusters[c].cells.back()].tile_controls;
        };
        const auto rank = [&](int c) {
            const Cluster& cluster = d.clusters[c];
            return std::tuple(-cluster.length, sharing[controls(c)], -int(cluster.cells.size()));
        };
        for (int c = 0; c < int(d.clusters.size()); ++c)
            if (d.clusters[c].is_logic()) order.push_back(c);
        std::stable_sort(order.begin(), order.end(),
                         [&](int a, int b) { return rank(a) < rank(b); });
        const int commonest = *std::max_element(sharing.begin() + 1, sharing.end());
        for (int c : order) put(c, nearest(c, sharing[controls(c)] < commonest ? controls(c) : 0));
    }

    List<int> start;  // each cluster's first slot

  private:
    int tile_controls(int slot) const {
        for (int at = slot / SLOTS * SLOTS, end = at + SLOTS; at < end; ++at)
            if (const int k = holder(at, FLIP_FLOP); k >= 0 && d.cells[k].tile_controls)
                return d.cells[k].tile_controls;
        return 0;
    }

    // A flip-flop with `rare` controls closes a tile to others, so it goes further to join its
    // like.
    int nearest(int c, int rare) const {
        const Point wanted = d.clusters[c].at;
        const bool alone = d.clusters[c].cells.size() == 1;
        const int kind = d.cells[d.clusters[c].cells[0]].kind;
        float least = 1e9f;
        int best = -1;
        for (int reach = 0; reach < least + 1 && reach < d.columns + d.rows; ++reach)
            for (int k = 0; k < std::max(4 * reach, 1); ++k) {
                const int dx = std::abs(k - 2 * reach) - reach;
                const int dy = (reach - std::abs(dx)) * (k < 2 * reach ? 1 : -1);
                const int x = int(wanted.x + 0.5f) + dx, y = int(wanted.y + 0.5f) + dy;
                for (int at = slot(x, y); x >= 0 && x < WIDTH && at < slot(x + 1, y); ++at) {
                    if (!in_bounds(c, at) || !fits(c, at)) continue;
                    float cost =
                        distance(tile(at), wanted) + (rare && tile_controls(at) != rare ? 2 : 0);
                    cost += 0.1f * (alone && holder(at, !kind) < 0);
                    if (cost < least) least = cost, best = at;
                }
            }
        if (best < 0) throw std::runtime_error("the design does not fit the chip");
        return best;
    }

    Design& d;
    List<int> holders;
};

}  // namespace placer
