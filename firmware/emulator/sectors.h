// What a board's NOR flash holds. Sectors exist only once written, and a power cut tears an
// operation. Addresses count from the start of the flash.
#ifndef WORLD_SECTORS_H
#define WORLD_SECTORS_H

#include "board.h"
#include "flash_map.h"

// Gives a new board its flash, as a flash by cable would leave it.
void sectors_new(Board *board);
void sectors_delete(Board *board);

void sectors_read(const Board *board, uint32_t address, uint8_t *to, size_t count);
// Both are false if the power fails meanwhile.
bool sectors_erase(Board *board, uint32_t address);
bool sectors_write_page(Board *board, uint32_t address, const uint8_t *page);

#endif
