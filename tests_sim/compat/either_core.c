// Stands between an emulated world and two cores: its own, and a guest of another age. A board runs
// the guest unless its build ID starts with '+'.
#include "board.h"
#include "world.h"

void own_cell_boot(Cell *cell, Board *board, const BootInfo *info);
uint64_t own_cell_poll(Cell *cell);
size_t guest_cell_bytes(void);
void guest_start(void *cell, Board *board, uint64_t chip_id, uint32_t entropy, int reset_cause);
uint64_t guest_turn(void *cell);

static struct {
    void *cell;
    bool started;
} guests[WORLD_MAX_CELLS];

// The world stores a program in a new board by calling its own core's loader, so that core always
// boots. The guest takes over at the first poll, and finds the program in flash.
void cell_boot(Cell *cell, Board *board, const BootInfo *info) {
    guests[board->index].started = false;
    own_cell_boot(cell, board, info);
}

uint64_t cell_poll(Cell *cell) {
    Board *board = cell->board;
    if (board->build_id[0] == '+') {
        return own_cell_poll(cell);
    }
    void **guest = &guests[board->index].cell;
    if (!guests[board->index].started) {
        guests[board->index].started = true;
        *guest = *guest ? *guest : allocate(guest_cell_bytes());
        cell->runner.program.id = 0; // So that the world leaves the program's memory alone.
        guest_start(*guest, board, board->chip_id, cell->boot.entropy, board->reset_cause);
    }
    return guest_turn(*guest);
}

// The one function in which the two HALs differ.
#ifdef GUEST_IS_RELEASED
bool hal_upside_down(Board *board) { return board->upside_down; }
#else
int hal_acceleration(Board *board, int16_t reading[3]) {
    enum { ONE_G = 1024, SENSOR_READING = 2 };
    reading[0] = reading[1] = 0;
    reading[2] = board->upside_down ? -ONE_G : ONE_G;
    return SENSOR_READING;
}
#endif
