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

// A change of the flash is made in steps, each of one erase or one page, so that the cell can speak
// between them. Until its last step, and if it fails, the flash holds what it held before.
typedef struct {
    Stored fresh;             // With ID 0, both slots are erased, and this one last.
    uint32_t erased, written; // Bytes so far.
} StoreJob;

typedef enum { STEP_ERASE, STEP_PAGE, STEP_HEADER, STEP_NONE } StoreStep;

bool store_holds(Board *board, const Program *program);
// For a program with ID 0, the job is to leave none stored.
StoreJob store_plan(Board *board, const Program *program);
StoreStep store_next_step(const StoreJob *job);
void store_step(Board *board, StoreJob *job, const Program *program);

#endif
