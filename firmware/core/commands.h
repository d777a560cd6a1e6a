// The host's commands, and the heartbeat that keeps their effects alive.
#ifndef CELL_COMMANDS_H
#define CELL_COMMANDS_H

#include "hal.h"

typedef struct Cell Cell;

typedef enum {
    RESULT_DONE,
    RESULT_UNKNOWN_COMMAND,
    RESULT_BAD_VALUE,
    RESULT_NO_PROGRAM,
    RESULT_REFUSED,
    RESULT_OUT_OF_ORDER,
    RESULT_FLASH_FAILED,
    RESULT_LATCH_TIMEOUT,
    RESULT_NO_MEMORY,
    RESULT_NO_REPLY = 0xFF, // Never sent: the command needs no reply, or sends its own.
} Result;

typedef struct {
    Result result;
    uint8_t detail;
} Outcome;

static inline Outcome outcome(Result result) { return (Outcome){result, 0}; }

typedef struct {
    bool alive;
    uint64_t lapse_us;
} Session;

// Runs some of the commands that have come in. Returns when to call again.
uint64_t commands_serve(Cell *cell);

#endif
