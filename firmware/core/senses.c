// Samples the buttons and the accelerometer, and keeps the sensor's noise from programs.
#include "cell.h"

enum {
    // A program's acceleration moves only by this much or more, and this often at most. Each move
    // costs a relayed cell's journal nine bytes.
    DEADBAND = HAL_ONE_G / 32,
    STEADY_US = 100000,
    UP = 2,
};

static bool has_moved(const Senses *senses) {
    for (int axis = 0; axis < 3; axis++) {
        const int change = senses->latest[axis] - senses->steady[axis];
        if (change >= DEADBAND || change <= -DEADBAND) {
            return true;
        }
    }
    return false;
}

bool senses_poll(Cell *cell) {
    Senses *senses = &cell->senses;
    senses->sensor = hal_acceleration(cell->board, senses->latest);
    if (senses->sensor != SENSOR_READING) {
        fill_bytes(senses->latest, 0, sizeof senses->latest);
        return false;
    }
    if (cell->now_us >= senses->steady_us && has_moved(senses)) {
        copy_bytes(senses->steady, senses->latest, sizeof senses->steady);
        senses->steady_us = cell->now_us + STEADY_US;
    }
    // A sensor that has never read upright is more likely mounted wrongly than on a flipped tile.
    senses->seen_upright |= senses->latest[UP] > HAL_ONE_G / 2;
    return senses->seen_upright && senses->latest[UP] < -HAL_ONE_G / 2;
}

Reading senses_read(const Cell *cell) {
    const Senses *senses = &cell->senses;
    Reading reading = senses->force;
    if (!(senses->forced & FORCE_BUTTONS)) {
        reading.buttons = hal_buttons(cell->board);
    }
    if (!(senses->forced & FORCE_ACCELERATION)) {
        int16_t *axes = reading.acceleration;
        copy_bytes(axes, senses->steady, sizeof senses->steady);
        for (int i = 0; i < cell->controls.turn; i++) {
            const int16_t east = axes[0];
            axes[0] = (int16_t)-axes[1];
            axes[1] = east;
        }
    }
    return reading;
}

void senses_to_floats(Reading reading, const Peer peers[HAL_PORTS], float floats[SENSE_FLOATS]) {
    for (int button = 0; button < 8; button++) {
        *floats++ = reading.buttons >> button & 1;
    }
    for (int axis = 0; axis < 3; axis++) {
        *floats++ = (float)reading.acceleration[axis] / HAL_ONE_G;
    }
    for (int port = 0; port < HAL_PORTS; port++) {
        const bool present = peers[port].port & PEER_PRESENT;
        floats[port] = present;
        floats[HAL_PORTS + port] = present ? (float)(peers[port].port & 3) : -1.0f;
    }
}
