// A command, and how it ended.
#ifndef CELL_OUTCOME_H
#define CELL_OUTCOME_H

#include "hal.h"

typedef struct Cell Cell;

typedef struct {
    uint8_t type;
    uint16_t tag;
    const uint8_t *payload; // Good until the next command is taken.
    size_t length;
    bool relayed;             // Whether it came over a link.
    const uint8_t *signature; // The owner's, or NULL. It is no part of the payload.
} Command;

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
    RESULT_DENIED,
    RESULT_IMAGE_REFUSED,
    // These two are never sent.
    RESULT_PENDING = 0xFE,  // The flash is being written, and the reply follows.
    RESULT_NO_REPLY = 0xFF, // The command needs no reply, or sends its own.
} Result;

typedef struct {
    Result result;
    uint8_t detail;
} Outcome;

static inline Outcome outcome(Result result) { return (Outcome){result, 0}; }

#endif
