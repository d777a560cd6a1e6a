// Compiled among the release's files, since its Cell and BootInfo are not this tree's.
#include "cell.h"

size_t released_cell_bytes(void) { return sizeof(Cell); }

void released_start(void *cell, Board *board, uint64_t chip_id, uint32_t entropy, int reset_cause) {
    const BootInfo info = {
        .chip_id = chip_id,
        .entropy = entropy,
        .reset_cause = (ResetCause)reset_cause,
        .firmware_name = "cellbench-cell",
        .firmware_version = "0.1.0",
        .build_id = "released",
    };
    cell_boot(cell, board, &info);
}

uint64_t released_turn(void *cell) { return cell_poll(cell); }
