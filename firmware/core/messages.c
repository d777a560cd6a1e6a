// Lays out STATUS, REPORT and REPLY.
#include "messages.h"

#include "cell.h"

enum {
    FLAG_PAUSED = 1,
    FLAG_DAMAGED = 2,
    FLAG_SAFE_MODE = 4,
    FLAG_POWERING_OFF = 8,
    FLAG_ON_TRIAL = 16
};
enum { PROTOCOL_VERSION = 1, STATUS_US = 250000, MAX_TEXT = 255 };
enum { ABLE_TO_RELAY = 1, ABLE_TO_SENSE = 2, SENSOR_NEVER_UPRIGHT = 4, SENSOR_FORCED = 8 };

_Static_assert(offsetof(Peer, missed) + sizeof(uint16_t) == PEER_BYTES, "Peer is sent as it is");
_Static_assert(sizeof(Controls) == 12, "Controls is sent as it is");

static uint8_t status_flags(const Cell *cell) {
    return (uint8_t)((cell->runner.paused ? FLAG_PAUSED : 0) |
                     (cell->audit.damaged ? FLAG_DAMAGED : 0) |
                     (cell->boot.safe_mode ? FLAG_SAFE_MODE : 0) |
                     (cell->powering_off ? FLAG_POWERING_OFF : 0) |
                     (cell->update.on_trial ? FLAG_ON_TRIAL : 0));
}

static uint8_t *put_position(uint8_t *at, const Runner *runner) {
    at = put_u32(at, runner->epoch);
    at = put_u32(at, runner->update);
    return put_u32(at, runner->seed);
}

static uint8_t *put_route(uint8_t *at, const Cell *cell) {
    const Tree *tree = &cell->tree;
    at = put_u16(put_u32(put_u32(at, tree->own.tree), tree->own.root), tree->own.interval_ms);
    at = put_u8(put_u8(at, tree->own.round), tree->own.hops);
    at = put_u8(at, tree_has_parent(tree) ? (tree->parent - cell->controls.turn) & 3 : NO_PARENT);
    return put_u8(put_u8(at, tree->neighbours), tree->crowded);
}

// The fields behind the state, which end a status.
static uint8_t *put_extras(uint8_t *at, const Cell *cell) {
    const Senses *senses = &cell->senses;
    const Crash *crash = &cell->boot.crash;
    const bool never_upright = senses->sensor == SENSOR_READING && !senses->seen_upright;
    at = put_u8(at, ABLE_TO_SENSE | (cell->boot.relay ? ABLE_TO_RELAY : 0));
    at = put_u8(at, (uint8_t)(senses->sensor | (never_upright ? SENSOR_NEVER_UPRIGHT : 0) |
                              (senses->forced ? SENSOR_FORCED : 0)));
    at = put_bytes(at, senses->latest, sizeof senses->latest);
    at = put_u8(at, (uint8_t)crash->kind);
    at = put_u32(put_u32(at, crash->pc), crash->lr);
    return put_route(put_u32(put_u32(at, crash->status), crash->update), cell);
}

void send_status(Cell *cell) {
    const Runner *runner = &cell->runner;
    cell->host.status_due_us = cell->now_us + STATUS_US;
    cell->host.status_flags = status_flags(cell);

    uint8_t *at = outlet_begin(cell, STATUS);
    at = put_u8(at, PROTOCOL_VERSION);
    at = put_u8(at, (uint8_t)cell->boot.reset_cause);
    at = put_u8(at, cell->host.status_flags);
    at = put_u8(at, senses_read(cell).buttons);
    at = put_u64(at, cell->boot.chip_id);
    at = put_u32(at, cell->boot.entropy);
    at = put_u64(at, cell->now_us);
    at = put_u32(at, runner->total);
    at = put_u32(at, runner->program.id);
    at = put_u32(at, cell->loader.stored_id);
    at = put_position(at, runner);
    at = put_u32(at, cell->host.dropped);
    at = put_bytes(at, &cell->controls, sizeof cell->controls);
    for (int port = 0; port < HAL_PORTS; port++) {
        const Peer peer = links_peer(cell, port);
        at = put_bytes(at, &peer, PEER_BYTES);
    }
    const uint16_t state_size = outlet_spares_state(cell) ? 0 : runner->program.state_size;
    at = put_bytes(put_u16(at, state_size), runner->state, sizeof(float) * state_size);
    outlet_finish(cell, put_extras(at, cell));
}

uint64_t send_status_if_due(Cell *cell) {
    if (!outlet_is_open(cell, STATUS)) {
        return NEVER;
    }
    if (cell->now_us >= outlet_status_due_us(cell) ||
        status_flags(cell) != cell->host.status_flags) {
        send_status(cell);
    }
    return outlet_status_due_us(cell);
}

void send_report(Cell *cell, uint64_t began_us, uint8_t flags) {
    const Runner *runner = &cell->runner;
    if (!outlet_is_open(cell, REPORT)) {
        return;
    }
    uint8_t *at = outlet_begin(cell, REPORT);
    at = put_u64(at, began_us);
    at = put_u32(at, runner->total);
    at = put_u32(at, runner->program.id);
    at = put_position(at, runner);
    at = put_u32(at, (uint32_t)(cell->now_us - began_us));
    at = put_u8(at, flags);
    at = put_u8(at, runner->reading.buttons);
    at = put_u16(at, runner->program.state_size);
    for (int port = 0; port < HAL_PORTS; port++) {
        at = put_bytes(at, &runner->peers[port], PEER_BYTES);
    }
    at = put_bytes(at, runner->inputs, PROGRAM_INPUTS * program_state_bytes(&runner->program));
    at = put_bytes(at, runner->state, program_state_bytes(&runner->program));
    at = put_bytes(at, runner->leds, HAL_LED_BYTES);
    at = put_u8(at, 0);
    if (runner->program.sense_mask & READS_ACCELERATION) {
        at = put_bytes(at, runner->reading.acceleration, sizeof runner->reading.acceleration);
        at = put_u16(at, 0);
    }
    outlet_finish(cell, at);
}

uint8_t *begin_reply(Cell *cell, uint16_t tag, Outcome outcome) {
    uint8_t *at = put_u16(outlet_begin(cell, REPLY), tag);
    return put_u8(put_u8(at, (uint8_t)outcome.result), outcome.detail);
}

uint8_t *put_text(uint8_t *at, const char *text) {
    for (size_t i = 0; i < MAX_TEXT && text[i] != 0; i++) {
        at = put_u8(at, (uint8_t)text[i]);
    }
    return put_u8(at, 0);
}

void finish_reply(Cell *cell, uint8_t *end) { outlet_finish(cell, end); }

void send_reply(Cell *cell, uint16_t tag, Outcome outcome) {
    finish_reply(cell, begin_reply(cell, tag, outcome));
}
