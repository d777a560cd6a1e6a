// A message's way out: the debug port if a host has it open, and otherwise the relay.
#ifndef CELL_OUTLET_H
#define CELL_OUTLET_H

#include "outcome.h"

enum { STATUS = 0x81, REPORT = 0x82, REPLY = 0x83, STATUS_MAX_BYTES = 512 };

typedef struct {
    uint64_t status_us; // When the last status went up the tree.
    uint16_t failures;  // The sum of the ports' `bad` and `missed` then.
    bool has_base;      // Whether the host should have `base`, and needs only the changes.
    uint8_t base[STATUS_MAX_BYTES];
} Outlet;

// Whether a message of this type would go anywhere.
bool outlet_is_open(const Cell *cell, uint8_t type);
// Starts a message, and returns where its payload goes.
uint8_t *outlet_begin(Cell *cell, uint8_t type);
void outlet_finish(Cell *cell, uint8_t *end);

// When the next status is due, if its flags stay the same.
uint64_t outlet_status_due_us(const Cell *cell);
// Whether the next status can do without the state, since the host recomputes that.
bool outlet_spares_state(const Cell *cell);

#endif
