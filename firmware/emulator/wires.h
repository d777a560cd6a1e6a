// The wires between touching edges.
#ifndef WORLD_WIRES_H
#define WORLD_WIRES_H

#include "board.h"

void wires_join(Board *board, int edge, Board *other, int other_edge);
// Parts the board from all its neighbours. Words that have yet to arrive are lost.
void wires_part(Board *board);
// Cuts short what the board is sending.
void wires_silence(Board *board);
// Forgets all that is on its way to the board.
void wires_deafen(Board *board);
// Ends the board's link faults. Frames that were held back arrive now.
void wires_heal(Board *board);

// When the next frame will have arrived whole.
uint64_t wires_next_arrival(const Board *board);

#endif
