// Starts and ends faults. What the link faults do to frames is in wires.c.
#include "sharing.h"
#include "wake.h"
#include "wires.h"
#include "world.h"

enum { USUAL_LINK_RATE = WHOLE_RATE / 2, USUAL_DRIFT_RATE = 150000, TOP_EXPONENT_BIT = 0x40 };

// A program without weights is hit in its name: the engine trusts the tables that were validated.
static void upset(Board *board) {
    const Program *program = &board->cell.runner.program;
    if (program->id == 0) {
        return;
    }
    const uint64_t dice = roll(&board->dice);
    size_t offset = PROGRAM_NAME_OFFSET + dice % PROGRAM_TEXT_BYTES;
    if (program->constant_count > 0) {
        const float *weight = program->constants + dice % program->constant_count;
        offset = (size_t)((const uint8_t *)weight - program->bytes) + sizeof *weight - 1;
    }
    unshare_program(board)[offset] ^= TOP_EXPONENT_BIT;
}

static void strike_link(Edge *edge, Fault fault, uint32_t rate) {
    const Strikes from_the_next_frame = {.rate = rate, .due = WHOLE_RATE - rate};
    edge->faults |= (uint8_t)(1 << fault);
    if (fault == FAULT_NOISE) {
        edge->noise = from_the_next_frame;
    } else if (fault == FAULT_DROP) {
        edge->drop = from_the_next_frame;
    } else if (fault == FAULT_FLAP) {
        edge->flap = (Flap){world.now_us, rate};
    }
}

// `port` is as the cell counts now, after any turn by its test controls. `rate` is the share of
// frames that noise or drop strikes, or of time that drift or flap loses.
EXPORT(inject_at_rate) void world_inject_at_rate(Fault fault, int index, int port, uint32_t rate) {
    Board *board = world.boards[index];
    switch (fault) {
    case FAULT_NOISE:
    case FAULT_DROP:
    case FAULT_DELAY:
    case FAULT_ONEWAY:
    case FAULT_CUT:
    case FAULT_FLAP:
        strike_link(&board->edges[(port + board->cell.controls.turn) & 3], fault, rate);
        break;
    case FAULT_UPSET:
        upset(board);
        break;
    case FAULT_DRIFT:
        board_set_rate(
            board, (uint32_t)((uint64_t)board->crystal_rate * (WHOLE_RATE - rate) / WHOLE_RATE));
        break;
    case FAULT_FREEZE:
        if (board->power != POWER_OFF) {
            board_stop(board, POWER_FROZEN);
        }
        break;
    case FAULT_REBOOT:
        if (board->power != POWER_OFF) {
            board_reset(board, RESET_WATCHDOG);
        }
        break;
    case FAULT_FLIP:
        board->upside_down = true;
        board_wake(board, world.now_us);
        break;
    case FAULT_UNPLUG:
        board_set_host(board, false);
        break;
    }
}

EXPORT(inject) void world_inject(Fault fault, int index, int port) {
    world_inject_at_rate(fault, index, port,
                         fault == FAULT_DRIFT ? USUAL_DRIFT_RATE : USUAL_LINK_RATE);
}

// Ends all link and clock faults.
EXPORT(heal) void world_heal(void) {
    for (int index = 0; index < world.count; index++) {
        Board *board = world.boards[index];
        if (board) {
            wires_heal(board);
            if (board->clock.rate != board->crystal_rate) {
                board_set_rate(board, board->crystal_rate);
            }
        }
    }
}
