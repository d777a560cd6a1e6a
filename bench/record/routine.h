// Marks the deliveries that tell only of a cell's steady progress; see check/skim.py.

#pragma once

#include <stdint.h>

// The decoded messages of one delivery. Either kind may be absent.
typedef struct {
    const uint8_t *reports, *status;
    uint32_t report_bytes, report_count, reports_before_status, status_bytes;
} Delivery;

// Where a routine delivery leaves its cell: the last three fields of a `Piece` of events.py.
typedef struct __attribute__((packed)) {
    uint64_t cell_us, status_us;
    uint32_t update;
} Progress;

// All zero unless the delivery is routine. It remembers each channel's deliveries, and so must be
// given them in order.
Progress routine_progress(uint16_t channel, Delivery delivery);
