// The program in flash. The slot format is in docs/flash-format.md.
#ifndef CELL_STORE_H
#define CELL_STORE_H

#include "program.h"

// The newest intact slot. All zero if there is none.
typedef struct {
    int slot;
    uint32_t generation;
    uint32_t size;
    uint32_t id;
} Stored;

Stored store_find(Board *board);
void store_read(Board *board, Stored stored, uint8_t *bytes);
// Whether flash now holds the program. If it does not, it holds what it held before.
bool store_write(Board *board, const Program *program);
void store_erase(Board *board);

#endif
