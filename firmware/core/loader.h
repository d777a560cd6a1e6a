// How a program gets into the cell: from flash at boot, or piece by piece from the host.
#ifndef CELL_LOADER_H
#define CELL_LOADER_H

#include "outcome.h"
#include "store.h"

// A change of the flash that is under way. The cell is paused meanwhile.
typedef struct {
    bool busy;
    bool was_paused, pause; // Before it, and once the load runs.
    uint64_t rested_us;     // When the links have had their turn after the last erase.
    StoreJob job;
    Program loaded; // With ID 0 if it is the running program that is stored, or none.
} Flashing;

typedef struct {
    int spare_bank; // The running program, if any, is in the other one.
    uint8_t *bytes; // NULL unless a load is under way.
    uint32_t size;
    uint32_t stored_id;
    Flashing flashing;
} Loader;

void loader_boot(Cell *cell);

Result loader_begin(Cell *cell, uint32_t size);
Result loader_data(Cell *cell, uint32_t offset, const uint8_t *bytes, size_t count);
// Whether the load under way is whole, valid and this program. If so, `program` describes it.
Outcome loader_check(const Cell *cell, uint32_t id, Program *program);
// A load that fails stays under way, so that a repeated commit gets the same answer.
Outcome loader_commit(Cell *cell, uint32_t id, bool store, bool pause);
void loader_abandon(Cell *cell);
Result loader_unload(Cell *cell, bool erase);

// After RESULT_PENDING, call none of the above until loader_continue() has given another result.
Outcome loader_continue(Cell *cell);
// When to call it next, or NEVER.
uint64_t loader_due_us(const Cell *cell);

#endif
