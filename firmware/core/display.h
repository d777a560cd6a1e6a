// What the LEDs show: a signal, or else the program's picture, or else a sign of life.
#ifndef CELL_DISPLAY_H
#define CELL_DISPLAY_H

#include "hal.h"

typedef struct Cell Cell;

// The four low bits of SIGNAL_EDGES are the ports to point at.
typedef enum { SIGNAL_NONE, SIGNAL_BLINK, SIGNAL_TICK, SIGNAL_CROSS, SIGNAL_EDGES = 0x10 } Signal;

typedef struct {
    uint64_t due_us;
    Signal signal;
    uint64_t signal_began_us, signal_ends_us;
} Display;

// A duration of 0 has no end.
void display_signal(Cell *cell, Signal signal, uint16_t duration_ms);
// Has the picture drawn again at the next display_poll().
void display_refresh(Cell *cell);
uint64_t display_poll(Cell *cell);
void display_blank(Cell *cell);

#endif
