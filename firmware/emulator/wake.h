// Puts a board on the agenda. The board itself, its wires and its cable all do so.
#ifndef WORLD_WAKE_H
#define WORLD_WAKE_H

#include "world.h"

// Has the board run at that world time, or as soon after as it is free.
static inline void board_wake(Board *board, uint64_t time_us) {
    time_us = later(time_us, later(board->busy_us, world.now_us));
    if (board->power == POWER_RUNNING && time_us < agenda_time_of(board->index)) {
        agenda_set(board->index, time_us);
    }
}

#endif
