// Brings a board into the processor's cache before its turn. This changes nothing but the speed.
#ifndef WORLD_FETCH_H
#define WORLD_FETCH_H

#include "board.h"

// What every poll reads, and what the frames that have arrived will be checked against. In a
// large world it now and then fetches the boards whose turns come next, too.
void fetch_for_poll(const Board *board);
// What an update reads besides, and the boards that it is sent to.
void fetch_for_update(const Board *board);

#endif
