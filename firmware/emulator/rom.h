// A model of how the RP2350's boot ROM chooses between two slots. The chip tier has the real one.
#ifndef WORLD_ROM_H
#define WORLD_ROM_H

#include "board.h"

// Chooses the image to start, and takes the board's version from it. False if none would start,
// or if the power fails meanwhile.
bool rom_boot(Board *board, BootInfo *info);

#endif
