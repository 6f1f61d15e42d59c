// The packed netlist and the chip, as `design.py` writes them. Lengths are in tiles, times in ns.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <istream>
#include <numeric>
#include <vector>

namespace placer {

template <class T>
using List = std::vector<T>;

constexpr int SLOTS = TILE_SLOTS;  // a tile's LUTs, and its flip-flops; each two make a slice

enum Kind { LUT, FLIP_FLOP, MULTIPLIER, BLOCK_RAM, FIXED };

struct Point {
    float x = 0, y = 0;
};

struct Cell {
    int kind, cluster;
    int offset;  // in slots from its cluster's first, along the row
    // Flip-flops may share a tile, or a slice, only if these agree. Zero agrees with any.
    int tile_controls, slice_controls;
};

// Cells that move as one: a carry chain, a RAM in LUTs, a LUT and its flip-flop, or one alone.
struct Cluster {
    int kind;
    int aligned;  // it starts at a tile's first slot
    Point at;
    int length = 0;
    List<int> cells;
    bool is_logic() const { return kind <= FLIP_FLOP; }
};

struct Net {
    int driver;
    float launch;  // from the clock, or negative unless a register drives it
    List<int> wires;
};

struct Wire {
    int net, sink;
    int routed;  // else it is a direct connection inside a cluster
};

// From a wire's end through its cell to another net, or to a register if `net` is negative.
struct Arc {
    int wire, net;
    float delay;
};

struct Design {
    int first_column, columns, first_row, rows;
    List<int> has_logic;   // by row, from zero
    List<Point> sites[2];  // of multipliers, and of block RAMs
    List<Cluster> clusters;
    List<Cell> cells;
    List<Net> nets;
    List<Wire> wires;
    List<Arc> arcs;

    explicit Design(std::istream& in) {
        const auto read = [&](auto& list, auto one) {
            size_t count = 0;
            in >> count;
            list.resize(count);
            for (auto& each : list) one(each);
        };
        in >> first_column >> columns >> first_row >> rows;
        read(has_logic, [&](int& flag) { in >> flag; });
        for (auto& each : sites) read(each, [&](Point& p) { in >> p.x >> p.y; });
        read(clusters, [&](Cluster& c) { in >> c.kind >> c.aligned >> c.at.x >> c.at.y; });
        read(cells, [&](Cell& c) {
            in >> c.kind >> c.cluster >> c.offset >> c.tile_controls >> c.slice_controls;
            Cluster& cluster = clusters[c.cluster];
            cluster.cells.push_back(int(&c - cells.data()));
            cluster.length = std::max(cluster.length, c.offset + 1);
        });
        read(nets, [&](Net& n) { in >> n.driver >> n.launch; });
        read(wires, [&](Wire& w) {
            in >> w.net >> w.sink >> w.routed;
            if (w.routed) nets[w.net].wires.push_back(int(&w - wires.data()));
        });
        read(arcs, [&](Arc& a) { in >> a.wire >> a.net >> a.delay; });
    }

    // How many cells have each value of `tile_controls`.
    List<int> sharing() const {
        List<int> counts(2 * cells.size() + 1);
        for (const Cell& cell : cells) ++counts[cell.tile_controls];
        return counts;
    }

    int source(int wire) const { return nets[wires[wire].net].driver; }

    Point where(int cell) const {
        const Point at = clusters[cells[cell].cluster].at;
        return {at.x + cells[cell].offset / SLOTS, at.y};
    }
};

inline float distance(Point a, Point b) { return std::abs(a.x - b.x) + std::abs(a.y - b.y); }

// SplitMix64, since the standard library's distributions differ between compilers.
struct Random {
    uint64_t state;
    uint32_t next() {
        uint64_t z = state += 0x9E3779B97F4A7C15;
        z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9;
        return uint32_t((z ^ z >> 27) * 0x94D049BB133111EB >> 32);
    }
    int below(size_t count) { return int(uint64_t(next()) * count >> 32); }
    int within(int range) { return below(2 * range + 1) - range; }
    float unit() { return (next() >> 8) * 0x1p-24f; }
};

}  // namespace placer
