// The host's commands, whichever way they came.
#ifndef CELL_COMMANDS_H
#define CELL_COMMANDS_H

#include "outcome.h"

// The reply that is owed for a command that writes the flash.
typedef struct {
    uint16_t tag;
    bool quiet;
} OwedReply;

// Checks a command, does it and replies. One that writes the flash is only begun.
void commands_run(Cell *cell, const Command *command);
// Takes that one a step further, and replies after the last. Returns when to call again.
uint64_t commands_continue(Cell *cell);
// Whether the cell may be deaf at times while it does a command of this type.
bool commands_is_slow(uint8_t type);

#endif
