// A thousand copies of a network's weights fit no processor cache, and one does. The core never
// writes to a running program, so it cannot tell that its bank has been swapped for an equal one.
#include "sharing.h"

static struct {
    uint8_t *bytes;
    uint32_t size;
} latest;

static void **running_bank(Board *board) { return &board->banks[!board->cell.loader.spare_bank]; }

static void move_program(Board *board, uint8_t *bytes) {
    Program *p = &board->cell.runner.program;
    p->initial_state = bytes + (p->initial_state - p->bytes);
    p->tensors = bytes + (p->tensors - p->bytes);
    p->operations = bytes + (p->operations - p->bytes);
    p->outputs = bytes + (p->outputs - p->bytes);
    p->labels = bytes + (p->labels - p->bytes);
    p->constants = (const float *)(bytes + ((const uint8_t *)p->constants - p->bytes));
    p->bytes = bytes;
    release(*running_bank(board));
    *running_bank(board) = bytes;
}

void share_program(Board *board) {
    const Runner *runner = &board->cell.runner;
    const Program *program = &runner->program;
    if (runner->epoch == board->shared_epoch || program->id == 0) {
        return;
    }
    board->shared_epoch = runner->epoch;
    if (program->bytes == latest.bytes) {
        return;
    }
    if (program->size == latest.size && same_bytes(program->bytes, latest.bytes, latest.size)) {
        move_program(board, retain(latest.bytes));
    } else {
        release(latest.bytes);
        latest.bytes = retain(*running_bank(board));
        latest.size = program->size;
    }
}

uint8_t *unshare_program(Board *board) {
    const Program *program = &board->cell.runner.program;
    uint8_t *own = allocate(program->size);
    copy_bytes(own, program->bytes, program->size);
    move_program(board, own);
    return own;
}
