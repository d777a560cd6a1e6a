// Steers all cells at once where there is no host to do it: in the browser. It makes the calls that
// the host's commands would, so lockstep states still travel over the links.
#include "world.h"

enum { LOOK_US = 1000, PATIENCE_US = 1000000 };

static Board *running(int index) {
    Board *board = world.boards[index];
    return board && board->power == POWER_RUNNING ? board : NULL;
}

// A port goes on holding a neighbour's state for a while after the two are parted.
static bool has_forgotten_the_parted(const Board *board) {
    for (int port = 0; port < HAL_PORTS; port++) {
        if (!board->edges[port].peer && board->cell.links[port].present) {
            return false;
        }
    }
    return true;
}

static bool has_latched(const Board *board) { return board->cell.lockstep.phase != LATCH_WAITING; }

static bool has_computed(const Board *board) { return board->busy_us < world.now_us; }

static void wait_for_all(bool (*is_ready)(const Board *)) {
    const uint64_t limit_us = world.now_us + PATIENCE_US;
    for (int index = 0; index < world.count; index++) {
        while (running(index) && !is_ready(running(index)) && world.now_us < limit_us) {
            world_run_until(world.now_us + LOOK_US);
        }
    }
}

static void latch(Board *board) {
    Awaited awaited[HAL_PORTS] = {0};
    uint8_t ports = 0;
    for (int port = 0; port < HAL_PORTS; port++) {
        const Board *peer = board->edges[port].peer;
        if (peer) {
            ports |= (uint8_t)(1 << port);
            awaited[port] = (Awaited){peer->cell.runner.epoch, peer->cell.runner.update};
        }
    }
    lockstep_latch(board_enter(board), 0, ports, awaited);
}

// One lockstep update of all cells, which must be paused. Returns how many failed to make it.
EXPORT(step) int world_step(void) {
    int failures = 0;
    wait_for_all(has_forgotten_the_parted);
    for (int index = 0; index < world.count; index++) {
        if (running(index)) {
            latch(running(index));
        }
    }
    wait_for_all(has_latched);
    for (int index = 0; index < world.count; index++) {
        if (running(index)) {
            Cell *cell = board_enter(running(index));
            failures += lockstep_compute(cell, cell->runner.update + 1) != RESULT_DONE;
        }
    }
    wait_for_all(has_computed); // And has shown its picture.
    return failures;
}

EXPORT(pause) void world_pause(int index, bool paused) {
    runner_pause(board_enter(world.boards[index]), paused);
}

EXPORT(set_seed) void world_set_seed(int index, uint32_t seed) {
    world.boards[index]->cell.runner.seed = seed;
}
