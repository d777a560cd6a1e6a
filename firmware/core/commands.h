// The host's commands, and the heartbeat that keeps their effects alive.
#ifndef CELL_COMMANDS_H
#define CELL_COMMANDS_H

#include "outcome.h"

typedef struct {
    bool alive;
    uint64_t lapse_us;
} Session;

// Runs some of the commands that have come in. Returns when to call again.
uint64_t commands_serve(Cell *cell);

#endif
