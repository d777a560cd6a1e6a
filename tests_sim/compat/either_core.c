// Stands between the emulated world and two cores: the release's and this tree's. A board runs the
// release's unless its build ID starts with '+'.
#include "board.h"
#include "world.h"

void current_cell_boot(Cell *cell, Board *board, const BootInfo *info);
uint64_t current_cell_poll(Cell *cell);
size_t released_cell_bytes(void);
void released_start(void *cell, Board *board, uint64_t chip_id, uint32_t entropy, int reset_cause);
uint64_t released_turn(void *cell);

static struct {
    void *cell;
    bool started;
} released[WORLD_MAX_CELLS];

// The world stores a program in a new board by calling this tree's loader, so that core always
// boots. The release's takes over at the first poll, and finds the program in flash.
void cell_boot(Cell *cell, Board *board, const BootInfo *info) {
    released[board->index].started = false;
    current_cell_boot(cell, board, info);
}

uint64_t cell_poll(Cell *cell) {
    Board *board = cell->board;
    if (board->build_id[0] == '+') {
        return current_cell_poll(cell);
    }
    void **own = &released[board->index].cell;
    if (!released[board->index].started) {
        released[board->index].started = true;
        *own = *own ? *own : allocate(released_cell_bytes());
        cell->runner.program.id = 0; // So that the world leaves the program's memory alone.
        released_start(*own, board, board->chip_id, cell->boot.entropy, board->reset_cause);
    }
    return released_turn(*own);
}

bool hal_upside_down(Board *board) { return board->upside_down; }
