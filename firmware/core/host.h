// The debug port's framing: COBS, CRC and sequence numbers. See docs/debug-protocol.md.
#ifndef CELL_HOST_H
#define CELL_HOST_H

#include "outcome.h"

enum {
    HOST_MESSAGE_BYTES = 2048,
    // COBS adds a byte, and another for each 254; a zero goes on either side.
    HOST_ENCODED_BYTES = HOST_MESSAGE_BYTES + HOST_MESSAGE_BYTES / 254 + 3,
};

typedef struct {
    uint64_t status_due_us;
    uint8_t status_flags; // As last sent.
    bool connected;
    bool greeted; // Whether this host has had its first message.
    uint16_t sequence;
    uint32_t dropped;

    size_t in_count;    // Decoded so far; beyond the buffer's size if the frame is too long.
    uint8_t block_left; // Bytes to come before the next COBS code.
    bool zero_owed;     // Whether the last COBS block ends in a zero, if another follows.
    uint8_t in[HOST_MESSAGE_BYTES];
    uint8_t out[HOST_MESSAGE_BYTES];
    uint8_t encoded[HOST_ENCODED_BYTES];
} Host;

// True when a host has just connected.
bool host_notice_connection(Cell *cell);
void host_want_status(Cell *cell);

// Takes one byte from the host. True if it ends a sound command.
bool host_feed(Host *host, uint8_t byte, Command *command);

// Starts a message, and returns where its payload goes.
uint8_t *host_begin(Cell *cell, uint8_t type);
// Sends the message that ends at `end`, or drops it if fewer than `reserve` bytes would stay free.
void host_finish(Cell *cell, uint8_t *end, size_t reserve);

#endif
