// Compiled among the guest's files, since its Cell and BootInfo are not those of the world.
#include "cell.h"

size_t guest_cell_bytes(void) { return sizeof(Cell); }

void guest_start(void *cell, Board *board, uint64_t chip_id, uint32_t entropy, int reset_cause) {
    const BootInfo info = {
        .chip_id = chip_id,
        .entropy = entropy,
        .reset_cause = (ResetCause)reset_cause,
        .firmware_name = "cellbench-cell",
        .firmware_version = "0.1.0",
#ifdef GUEST_IS_RELEASED
        .build_id = "released",
#else
        .build_id = "current",
        .relay = true,
#endif
    };
    cell_boot(cell, board, &info);
}

uint64_t guest_turn(void *cell) { return cell_poll(cell); }
