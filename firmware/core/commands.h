// The host's commands, whichever way they came.
#ifndef CELL_COMMANDS_H
#define CELL_COMMANDS_H

#include "outcome.h"

// Checks a command, does it and replies.
void commands_run(Cell *cell, const Command *command);
// Whether the cell may be deaf for long while it does a command of this type.
bool commands_is_slow(uint8_t type);

#endif
