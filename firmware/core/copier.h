// Copies bytes from RAM to the start of a region of the flash: a key, or a firmware image.
#ifndef CELL_COPIER_H
#define CELL_COPIER_H

#include "outcome.h"

typedef struct {
    const uint8_t *bytes; // NULL unless a copy is under way. The cell is paused meanwhile.
    uint32_t size;
    uint32_t erased, unwritten; // Bytes. Erasing goes upwards, and then writing goes downwards.
    uint64_t rested_us;
    int region;
    bool was_paused;
} Copier;

// RESULT_DONE if the flash holds the bytes already. After RESULT_PENDING they must stay as they are
// until copier_continue() has given another result.
Result copier_begin(Cell *cell, int region, const uint8_t *bytes, uint32_t size);
// Does one erase or one page.
Result copier_continue(Cell *cell);
// When to call that next, or NEVER.
uint64_t copier_due_us(const Cell *cell);

#endif
