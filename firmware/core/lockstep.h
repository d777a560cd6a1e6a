// The two phases of a lockstep update: LATCH and COMPUTE.
#ifndef CELL_LOCKSTEP_H
#define CELL_LOCKSTEP_H

#include "outcome.h"

typedef struct {
    uint32_t epoch, update;
} Awaited;

typedef enum { LATCH_EMPTY, LATCH_WAITING, LATCH_HELD } LatchPhase;

typedef struct {
    LatchPhase phase;
    uint8_t ports;
    uint16_t tag;
    uint32_t fresh_starts; // The runner's, when the latch was asked for.
    uint64_t timeout_us;
    Awaited awaited[HAL_PORTS];
} Lockstep;

// If it can start waiting, the reply is sent when the wait ends.
Result lockstep_latch(Cell *cell, uint16_t tag, uint8_t ports, const Awaited awaited[HAL_PORTS]);
Result lockstep_compute(Cell *cell, uint32_t update);
uint64_t lockstep_poll(Cell *cell);

#endif
