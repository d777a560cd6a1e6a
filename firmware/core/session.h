// Where commands come from, the debug port or the relay, and the heartbeat that keeps their effects
// alive.
#ifndef CELL_SESSION_H
#define CELL_SESSION_H

#include "outcome.h"

// So that a flood of commands cannot starve the links.
enum { BYTES_PER_POLL = 128 };

typedef struct {
    bool alive;
    uint64_t lapse_us;
    uint8_t fed, count; // Of `bytes`. Those behind a command that writes the flash wait here.
    uint8_t bytes[BYTES_PER_POLL];
} Session;

// Runs some of the commands that have come in. Returns when to call again.
uint64_t session_serve(Cell *cell);

#endif
