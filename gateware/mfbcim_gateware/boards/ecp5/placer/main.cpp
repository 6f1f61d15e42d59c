// placer PERIOD SEED: reads design.txt, and writes each cell's tile and slot to places.txt.
#include <cstdlib>
#include <fstream>

#include "anneal.h"
#include "spread.h"

using namespace placer;

constexpr int SPREADINGS = 6, ROUNDS = 300;

int main(int, char** arguments) try {
    std::setvbuf(stdout, nullptr, _IONBF, 0);
    std::ifstream in("design.txt");
    Design design(in);
    Timing timing(design, std::strtof(arguments[1], nullptr));
    Random random{std::strtoull(arguments[2], nullptr, 10)};
    Spreader(design, timing, random).run(SPREADINGS);
    Grid grid(design);
    grid.fill();
    Annealer(design, grid, timing, random).run(ROUNDS);

    std::ofstream places("places.txt");
    for (size_t k = 0; k < design.cells.size(); ++k) {
        const Cell& cell = design.cells[k];
        const Point at = design.where(int(k));
        const int slot = std::max(grid.start[cell.cluster], 0) + cell.offset;
        places << at.x << ' ' << at.y << ' ' << slot % SLOTS << '\n';
    }
    return 0;
} catch (const std::exception& error) {
    std::printf("%s\n", error.what());
    return 1;
}
