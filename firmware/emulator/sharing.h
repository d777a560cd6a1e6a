// Boards that run the same program keep one copy of it between them.
#ifndef WORLD_SHARING_H
#define WORLD_SHARING_H

#include "board.h"

// Call after the core has run: it may have started a program.
void share_program(Board *board);
// Gives the board a copy of its own, to damage.
uint8_t *unshare_program(Board *board);

#endif
