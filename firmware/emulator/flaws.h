// Firmware with a bug. Every emulated board runs the same core, so the board acts the bug out.
#ifndef WORLD_FLAWS_H
#define WORLD_FLAWS_H

#include "board.h"

// The flaw of the build that the board is starting.
Flaw flaw_of_build(const Board *board);
// Call after the core has run: it changes the last bit of each constant of a new program.
void flaw_miscompute(Board *board);

#endif
