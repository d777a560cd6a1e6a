// Carries parcels along the tree: from cells up to the host, and commands down from it.
// See docs/relay-protocol.md.
#ifndef CELL_POST_H
#define CELL_POST_H

#include "outcome.h"

enum {
    PARCEL_STATUS = 1,
    PARCEL_JOURNAL = 2,
    PARCEL_HASHES = 3,
    PARCEL_REPORT = 4,
    PARCEL_REPLY = 5,
    PARCEL_MAX_BYTES = 2032, // What one message to the host has room for.
};

typedef struct {
    uint32_t address;
    uint8_t statuses; // Sent so far. Every parcel says, so the host knows if it has missed one.
    uint8_t turn;     // The child that is served first.
    bool passed_on;   // Whether the first command in the inbox has gone to the children.
    bool quiet;       // Whether the command being run wants no reply.
} Post;

void post_boot(Cell *cell);

// Whether the way up is clear enough for something that can also wait.
bool post_is_clear(const Cell *cell);
// Sends a parcel to the host. False if there is no room for it.
bool post_up(Cell *cell, uint8_t type, const uint8_t *bytes, size_t count);

// At a gateway: whether a message from the host would find room, and sending its parcels down.
bool post_takes_more(const Cell *cell);
Result post_down(Cell *cell, const uint8_t *bytes, size_t count);

// The next command for this cell, which stays the next until post_command_done().
bool post_command(Cell *cell, Command *command);
void post_command_done(Cell *cell);
// Whether the children have all that was meant for them, so this cell may stop listening a while.
bool post_is_delivered(const Cell *cell);

// Moves the children's parcels on, and frees what has been acknowledged.
void post_poll(Cell *cell);

#endif
