// The emulated world: a table with boards on it, and a virtual clock.
//
// One WebAssembly instance is one world. Its exports take numbers; bytes go in and out through the
// mailbox. They trust their caller to name only cells that exist.
#ifndef WORLD_WORLD_H
#define WORLD_WORLD_H

#include "agenda.h"
#include "board.h"

#define EXPORT(name) __attribute__((export_name(#name)))

// In the order of bench/rigs/emulator/world.py.
typedef enum {
    FAULT_NOISE,
    FAULT_DROP,
    FAULT_DELAY,
    FAULT_ONEWAY,
    FAULT_CUT,
    FAULT_FLAP,
    FAULT_UPSET,
    FAULT_DRIFT,
    FAULT_FREEZE,
    FAULT_REBOOT,
    FAULT_FLIP,
    FAULT_UNPLUG,
} Fault;

enum { USUAL_ROUGHNESS = 1000, MAILBOX_BYTES = HAL_FLASH_SLOTS * HAL_FLASH_SLOT_BYTES };

typedef struct {
    int32_t x, y, turn;
} Pose;

typedef struct {
    uint64_t now_us;
    uint64_t dice, bounce_dice;
    uint32_t roughness; // In thousandths of the usual. At 0 nothing is late, slow or bouncing.
    uint32_t jitter_us; // A board's timer wakes it up to this much late, at any roughness.
    int count;          // Of the indices ever used. A removed cell leaves NULL.
    Board *boards[WORLD_MAX_CELLS];
    Pose poses[WORLD_MAX_CELLS];
    char version[FIRMWARE_TEXT_BYTES];
    uint8_t secret[KEY_BYTES]; // Of the owner of new boards.
} World;

extern World world;
extern uint8_t mailbox[MAILBOX_BYTES];

static inline bool edge_has_fault(const Edge *edge, Fault fault) {
    return edge->faults >> fault & 1;
}

// A time that lies in this range at the usual roughness, and grows in step with it.
static inline uint32_t rough_us(uint64_t *dice, uint32_t least_us, uint32_t most_us) {
    const uint64_t usual_us = least_us + (uint32_t)roll(dice) % (most_us - least_us);
    return (uint32_t)(usual_us * world.roughness / USUAL_ROUGHNESS);
}

void world_run_until(uint64_t time_us);
// Runs a program in the cell, as a host's load would.
Outcome world_load(Board *board, const uint8_t *bytes, uint32_t size, bool store, bool pause);

#endif
