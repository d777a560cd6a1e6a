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
    FAULT_UPSET,
    FAULT_DRIFT,
    FAULT_FREEZE,
    FAULT_REBOOT,
    FAULT_FLIP,
    FAULT_UNPLUG,
} Fault;

typedef struct {
    int32_t x, y, turn;
} Pose;

typedef struct {
    uint64_t now_us;
    uint64_t dice;
    uint32_t jitter_us; // A board's timer wakes it up to this much late.
    int count;          // Of the indices ever used. A removed cell leaves NULL.
    Board *boards[WORLD_MAX_CELLS];
    Pose poses[WORLD_MAX_CELLS];
    char version[FIRMWARE_TEXT_BYTES];
} World;

extern World world;
extern uint8_t mailbox[FLASH_BYTES];

void world_run_until(uint64_t time_us);
// Runs a program in the cell, as a host's load would.
Outcome world_load(Board *board, const uint8_t *bytes, uint32_t size, bool store, bool pause);

#endif
