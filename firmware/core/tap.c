// Sends tapped words to the host. A chip receives them one by one, so they are gathered until a
// frame ends: a message for each word would be mostly overhead.
#include "cell.h"

enum { TAP = 0x84, TAP_RESERVE = 4096 };
enum { GATHER_US = 25000 }; // Longer than any frame.

typedef enum { TAP_RECEIVED, TAP_SENT } TapDirection;

static void send_tap(Cell *cell, int port, TapDirection direction, uint16_t offset,
                     const uint32_t *words, size_t count) {
    uint8_t *at = host_begin(cell, TAP);
    at = put_u8(at, (uint8_t)port);
    at = put_u8(at, (uint8_t)direction);
    at = put_u16(at, offset);
    host_finish(cell, put_bytes(at, words, sizeof *words * count), TAP_RESERVE);
}

static bool is_tapped(const Cell *cell, int port) { return cell->controls.tap >> port & 1; }

static void gather(Cell *cell, Tap *tap, const uint32_t *words, size_t count) {
    if (tap->count == 0) {
        tap->due_us = cell->now_us + GATHER_US;
    }
    copy_bytes(tap->words + tap->count, words, sizeof *words * count);
    tap->count += (uint16_t)count;
}

void tap_begin(Cell *cell, int port, const uint32_t *words, size_t count) {
    gather(cell, &cell->taps[port], words, count);
}

void tap_received(Cell *cell, int port, const uint32_t *words, size_t count) {
    Tap *tap = &cell->taps[port];
    if (is_tapped(cell, port)) {
        if (tap->count + count > HAL_LINK_MAX_WORDS) {
            tap_flush(cell, port);
        }
        gather(cell, tap, words, count);
    }
    tap->received += (uint16_t)count;
}

void tap_sent(Cell *cell, int port, const uint32_t *words, size_t count) {
    Tap *tap = &cell->taps[port];
    if (is_tapped(cell, port)) {
        send_tap(cell, port, TAP_SENT, tap->sent, words, count);
    }
    tap->sent += (uint16_t)count;
}

void tap_flush(Cell *cell, int port) {
    Tap *tap = &cell->taps[port];
    if (is_tapped(cell, port) && tap->count > 0) {
        const uint16_t offset = (uint16_t)(tap->received - tap->count);
        send_tap(cell, port, TAP_RECEIVED, offset, tap->words, tap->count);
        tap->count = 0;
    }
}

uint64_t tap_poll(Cell *cell) {
    uint64_t due_us = NEVER;
    for (int port = 0; port < HAL_PORTS; port++) {
        const Tap *tap = &cell->taps[port];
        if (!is_tapped(cell, port) || tap->count == 0) {
            continue;
        }
        if (cell->now_us >= tap->due_us) {
            tap_flush(cell, port);
        } else {
            due_us = earlier(due_us, tap->due_us);
        }
    }
    return due_us;
}
