// Where commands come from, the debug port or the relay, and the heartbeat that keeps their effects
// alive.
#ifndef CELL_SESSION_H
#define CELL_SESSION_H

#include "outcome.h"

typedef struct {
    bool alive;
    uint64_t lapse_us;
} Session;

// Runs some of the commands that have come in. Returns when to call again.
uint64_t session_serve(Cell *cell);

#endif
