#include "flaws.h"

#include "world.h"

Flaw flaw_of_build(const Board *board) {
    return same_text(board->build_id, board->flawed_build) ? board->planted_flaw : FLAW_NONE;
}

// In a copy, so that the program still passes its CRC.
void flaw_miscompute(Board *board) {
    Program *program = &board->cell.runner.program;
    if (program->id == 0 || program->constants == board->wrong_constants) {
        return;
    }
    uint8_t *copy = allocate(sizeof(float) * program->constant_count);
    copy_bytes(copy, program->constants, sizeof(float) * program->constant_count);
    for (size_t i = 0; i < program->constant_count; i++) {
        copy[sizeof(float) * i] ^= 1;
    }
    release(board->wrong_constants);
    program->constants = board->wrong_constants = (float *)copy;
}

// The mailbox holds the ID of the build that has this flaw, in a field of FIRMWARE_TEXT_BYTES.
EXPORT(plant_flaw) void world_plant_flaw(int index, Flaw flaw) {
    Board *board = world.boards[index];
    copy_bytes(board->flawed_build, mailbox, sizeof board->flawed_build - 1);
    board->planted_flaw = flaw;
}
