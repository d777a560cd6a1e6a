// The tap: a copy of a port's raw words, for the host.
#ifndef CELL_TAP_H
#define CELL_TAP_H

#include "hal.h"

typedef struct Cell Cell;

typedef struct {
    uint64_t due_us;
    uint16_t received, sent; // Words so far, tapped or not, so that the host sees every gap.
    uint16_t count;          // Of `words`, the last ones received.
    uint32_t words[HAL_LINK_MAX_WORDS];
} Tap;

// Starts a tap with the words of the frame that is half received.
void tap_begin(Cell *cell, int port, const uint32_t *words, size_t count);
// Each takes up to HAL_LINK_MAX_WORDS.
void tap_received(Cell *cell, int port, const uint32_t *words, size_t count);
void tap_sent(Cell *cell, int port, const uint32_t *words, size_t count);

void tap_flush(Cell *cell, int port);
uint64_t tap_poll(Cell *cell);

#endif
