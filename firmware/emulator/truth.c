// What is really so of every board, whatever the core says. The search judges the bench by it.
#include "crc32.h"
#include "world.h"

enum { NO_PEER = 0xFFFF, RATE_UNIT = WHOLE_RATE / 10000 };
enum { UPSIDE_DOWN = 1, CABLED = 2, PAUSED = 4, DAMAGED = 8 };

typedef struct {
    uint16_t peer; // Its place among the rows.
    uint8_t peer_edge, faults;
    uint16_t noise, drop, flap;
} TrueEdge;

typedef struct {
    uint64_t chip_id; // 0 for a board that was removed.
    uint32_t updates, program_id;
    uint16_t drift, boots;
    uint8_t power, reset_cause, flags, zero;
    TrueEdge edges[HAL_PORTS];
} TrueBoard;

_Static_assert(sizeof(TrueBoard) == 64, "as bench/rigs/emulator/truth.py unpacks it");
_Static_assert(sizeof(TrueBoard) * WORLD_MAX_CELLS <= sizeof mailbox, "one for each cell");

static bool is_damaged(const Program *program) {
    const size_t covered = program->size - sizeof(uint32_t);
    return program->id &&
           program_id_of_crc(crc32_update(0, program->bytes, covered)) != program->id;
}

static TrueBoard truth_of(const Board *board) {
    const Runner *runner = &board->cell.runner;
    const bool running = board->power == POWER_RUNNING;
    // A tile that has started face down takes that for its right way up, and runs on.
    const bool flipped = board->upside_down && running && board->cell.senses.seen_upright;
    TrueBoard row = {
        .chip_id = board->chip_id,
        .updates = board->earlier_updates + runner->total,
        .program_id = running ? runner->program.id : 0,
        .drift = (uint16_t)((board->crystal_rate - board->clock.rate) / RATE_UNIT),
        .boots = (uint16_t)(board->boots + (board->power == POWER_BOOTING)),
        .power = (uint8_t)board->power,
        .reset_cause = (uint8_t)board->reset_cause,
        .flags = (uint8_t)(flipped * UPSIDE_DOWN | board->host_connected * CABLED |
                           runner->paused * PAUSED |
                           (running && is_damaged(&runner->program)) * DAMAGED),
    };
    for (int side = 0; side < HAL_PORTS; side++) {
        const Edge *edge = &board->edges[side];
        row.edges[side] = (TrueEdge){
            .peer = edge->peer ? (uint16_t)edge->peer->index : NO_PEER,
            .peer_edge = edge->peer_edge,
            .faults = edge->faults,
            .noise = (uint16_t)(edge->noise.rate / RATE_UNIT),
            .drop = (uint16_t)(edge->drop.rate / RATE_UNIT),
            .flap = (uint16_t)(edge->flap.rate / RATE_UNIT),
        };
    }
    return row;
}

// Fills the mailbox with a TrueBoard for each index that was ever used, and returns how many.
EXPORT(truth) int world_truth(void) {
    for (int index = 0; index < world.count; index++) {
        const TrueBoard row = world.boards[index] ? truth_of(world.boards[index]) : (TrueBoard){0};
        copy_bytes(mailbox + index * sizeof row, &row, sizeof row);
    }
    return world.count;
}
