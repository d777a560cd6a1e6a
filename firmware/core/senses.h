// The buttons and the accelerometer: what a program reads of them, and whether the tile lies face
// down.
#ifndef CELL_SENSES_H
#define CELL_SENSES_H

#include "links.h"

// What a program can read, in floats: 8 buttons, 3 axes, then `present` and `facing` for each port.
enum { SENSE_FLOATS = 8 + 3 + 2 * HAL_PORTS, FORCE_BUTTONS = 1, FORCE_ACCELERATION = 2 };

typedef struct {
    uint8_t buttons;
    int16_t acceleration[3]; // East, north and up after the test controls' turn, in 1/1024 g.
} Reading;

typedef struct {
    Sensor sensor;
    int16_t latest[3]; // As the board gave it.
    int16_t steady[3]; // The same without its noise.
    uint64_t steady_us;
    bool seen_upright;
    uint8_t forced; // What the test control replaces, and with what.
    Reading force;
} Senses;

// Takes the board's latest sample. True if the tile has been upright, and now lies face down.
bool senses_poll(Cell *cell);
Reading senses_read(const Cell *cell);
void senses_to_floats(Reading reading, const Peer peers[HAL_PORTS], float floats[SENSE_FLOATS]);

#endif
