// New firmware: into the idle slot, on trial, and then kept or given up. The commands are those of
// docs/update-protocol.md.
//
// The boot ROM starts an image on trial only once, so every restart ends a trial. Until the image
// is kept, the other slot holds the only one that would start, and nothing may write there.
#ifndef CELL_UPDATE_H
#define CELL_UPDATE_H

#include "outcome.h"

typedef struct {
    uint64_t restart_us; // The end of the trial, or the start of the idle slot's image, or NEVER.
    uint32_t generation; // Of the running image. It is 0 without a seal.
    bool on_trial;
} Update;

void update_boot(Cell *cell);
// Restarts the cell when that is due, and otherwise returns when it will be.
uint64_t update_poll(Cell *cell);

Outcome update_describe(Cell *cell, const Command *command);
Outcome update_check(Cell *cell, const Command *command);
Outcome update_install(Cell *cell, const Command *command);
Outcome update_try(Cell *cell, const Command *command);
Outcome update_set_deadline(Cell *cell, const Command *command);
Outcome update_keep(Cell *cell, const Command *command);
Outcome update_roll_back(Cell *cell, const Command *command);

#endif
