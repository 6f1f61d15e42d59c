// One resource's crowding, as the electric field of its users (the ePlace method).
#pragma once

#include "design.h"

namespace placer {

// A bin is a tile of logic. Inert fillers take up what the design leaves of the capacity.
class Field {
  public:
    struct Charge {
        int cluster, tile;
        float amount;
    };

    Field(const Design& design, List<Charge> users, float density, Random& random)
        : charges(std::move(users)),
          d(design),
          width(d.columns),
          height(std::accumulate(d.has_logic.begin(), d.has_logic.end(), 0)),
          across(width),
          down(height) {
        for (const Charge& charge : charges) total += charge.amount;
        capacity = std::max(density * SLOTS, 1.04f * total / (width * height));
        fillers.resize(size_t((capacity * width * height - total) / FILLER));
        for (Point& p : fillers) p = {random.unit() * (width - 1), random.unit() * (height - 1)};
        speeds.resize(fillers.size());
    }

    // Finds the field, moves the fillers along it, and returns the share of users that overflow.
    float update() {
        List<float> crowd(width * height);
        const auto add = [&](Point p, float amount) {
            corners(p, [&](int bin, float share) { crowd[bin] += share * amount; });
        };
        for (const Charge& charge : charges) add(in_bins(charge), charge.amount);
        float over = 0;
        for (float each : crowd) over += std::max(0.f, each - capacity);
        for (Point p : fillers) add(p, FILLER);

        List<float> for_x = transform(crowd, across.forward, down.forward), for_y = for_x;
        for (int v = 0; v < height; ++v)
            for (int u = 0; u < width; ++u) {
                const float a = across.rate[u], b = down.rate[v];
                const float scale = u + v ? 1 / (a * a + b * b) : 0;
                for_x[v * width + u] *= a * scale;
                for_y[v * width + u] *= b * scale;
            }
        push_x = transform(for_x, across.sines, down.cosines);
        push_y = transform(for_y, across.cosines, down.sines);
        for (size_t k = 0; k < fillers.size(); ++k) {
            const Point force = push(fillers[k]);
            Point &p = fillers[k], &speed = speeds[k];
            speed.x = 0.7f * speed.x + std::clamp(0.2f * force.x / capacity, -0.5f, 0.5f);
            speed.y = 0.7f * speed.y + std::clamp(0.2f * force.y / capacity, -0.5f, 0.5f);
            p.x = std::clamp(p.x + speed.x, 0.f, width - 1.f);
            p.y = std::clamp(p.y + speed.y, 0.f, height - 1.f);
        }
        return over / std::max(total, 1.f);
    }

    Point push(const Charge& charge) const { return push(in_bins(charge)); }

    const List<Charge> charges;
    float capacity;  // of a bin

  private:
    static constexpr float FILLER = 2;

    // The matrices of a cosine transform along one side, and of its inverses.
    struct Modes {
        List<float> rate, forward, cosines, sines;
        explicit Modes(int n) : rate(n), forward(n * n), cosines(n * n), sines(n * n) {
            for (int k = 0; k < n; ++k) {
                rate[k] = float(std::acos(-1.0) * k / n);
                for (int i = 0; i < n; ++i) {
                    cosines[k * n + i] = std::cos(rate[k] * (i + 0.5f));
                    sines[k * n + i] = std::sin(rate[k] * (i + 0.5f));
                    forward[i * n + k] = cosines[k * n + i] * (k ? 2.f : 1.f) / n;
                }
            }
        }
    };

    List<float> transform(const List<float>& in, const List<float>& x, const List<float>& y) const {
        List<float> half(in.size()), out(in.size());
        const auto add = [&](float* to, const float* from, float times) {
            for (int k = 0; k < width; ++k) to[k] += times * from[k];
        };
        for (int row = 0; row < height; ++row)
            for (int k = 0; k < width; ++k)
                add(&half[row * width], &x[k * width], in[row * width + k]);
        for (int row = 0; row < height; ++row)
            for (int k = 0; k < height; ++k)
                add(&out[row * width], &half[k * width], y[k * height + row]);
        return out;
    }

    Point in_bins(const Charge& charge) const {
        const Point at = d.clusters[charge.cluster].at;
        return {at.x + charge.tile - d.first_column,
                (at.y - d.first_row) * (height - 1) / (d.rows - 1)};
    }

    template <class Visit>
    void corners(Point p, Visit visit) const {
        const int x = std::clamp(int(p.x), 0, width - 2), y = std::clamp(int(p.y), 0, height - 2);
        const float right = p.x - x, below = p.y - y;
        visit(y * width + x, (1 - right) * (1 - below));
        visit(y * width + x + 1, right * (1 - below));
        visit((y + 1) * width + x, (1 - right) * below);
        visit((y + 1) * width + x + 1, right * below);
    }

    Point push(Point p) const {
        Point force;
        corners(p, [&](int bin, float share) {
            force.x += share * push_x[bin];
            force.y += share * push_y[bin];
        });
        return force;
    }

    const Design& d;
    const int width, height;
    const Modes across, down;
    float total = 0;
    List<Point> fillers, speeds;
    List<float> push_x, push_y;
};

}  // namespace placer
