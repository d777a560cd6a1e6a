// The relay's tree: which neighbour leads to a gateway, and which ones this cell leads there.
// See docs/relay-protocol.md.
//
// A gateway sends a wave of HELLO frames about five times a second, and each cell passes on the
// waves that come from its parent. The wave is also the heartbeat, the clock and the snapshot's
// marker. The tree uses physical edges, so the test controls neither turn nor cut it.
#ifndef CELL_TREE_H
#define CELL_TREE_H

#include "deadline.h"
#include "frame.h"
#include "outcome.h"
#include "stream.h"

enum { NO_PARENT = 0xFF, TREE_ROOTS_KEPT = 4, SHORTEST_INTERVAL_MS = 20 };

// The body of a HELLO frame, byte for byte.
typedef struct {
    uint32_t tree;    // Chosen by the host. A cell belongs to one tree at a time.
    uint32_t root;    // The gateway's `boot` number.
    uint32_t root_us; // Its clock, as the frame begins.
    uint16_t wave, interval_ms;
    uint8_t hops, round, flags, zero;
} Hello;

typedef struct {
    uint64_t chip_id, heard_us; // Of the last good frame of any type.
    uint64_t hello_us;          // When the last HELLO came.
    uint64_t repeat_us;         // When to send ours again, if a child has not passed it on.
    Hello hello;
    bool hello_owed, refusal_owed;
    uint8_t refused; // A connection that this cell does not know.
    Stream stream;
} TreeEdge;

// The last wave of one gateway that this cell passed on.
typedef struct {
    uint64_t time_us;
    uint32_t root;
    uint16_t wave;
    uint8_t hops;
} Passed;

typedef struct {
    Hello own;        // What this cell tells its neighbours. `tree` is 0 outside any.
    uint64_t wave_us; // When the last wave came, or left this gateway: the moment of `own.root_us`.
    uint64_t next_us; // When a gateway or an orphan next speaks.
    bool active;      // False if the tree has nothing to do, which spares the links its calls.
    bool leads;       // Whether this is a gateway.
    bool ended;       // The host has gone, or another has come: its commands' effects must lapse.
    bool closed;      // The host has said goodbye.
    bool doubted;     // The host cannot recompute this cell, so its neighbours must quote it.
    bool crowded;     // The state frames left no gap, and one had to wait.
    uint16_t waves_led;
    uint8_t parent, connection, neighbours;
    Passed passed[TREE_ROOTS_KEPT];
    Outbox up, down;
    TreeEdge edges[HAL_PORTS];
} Tree;

typedef struct {
    uint8_t up[OUTBOX_BYTES], down[OUTBOX_BYTES], inboxes[HAL_PORTS][INBOX_BYTES];
} TreeMemory;

static inline bool tree_is_relayed(const Tree *tree) { return tree->own.tree && !tree->leads; }
static inline bool tree_has_parent(const Tree *tree) { return tree->parent != NO_PARENT; }
// The time between two pages of a journal.
static inline uint64_t tree_interval_us(const Tree *tree) {
    return 1000 * later(tree->own.interval_ms, SHORTEST_INTERVAL_MS);
}

void tree_boot(Cell *cell);
// Makes this cell a gateway.
void tree_lead(Cell *cell, uint32_t id, uint16_t interval_ms, uint8_t round);
// With `closed`, the cells below leave too.
void tree_leave(Cell *cell, bool closed);
uint64_t tree_poll(Cell *cell);
// Ends the stream on an edge, after which a child must start a new one.
void tree_hang_up(Cell *cell, int edge);

// Takes every good frame that arrives on an edge.
void tree_hear(Cell *cell, int edge, const FrameHead *head, const uint32_t *words);
// The round in which the host can recompute the state that has just come on an edge, or 0.
uint8_t tree_vouched_round(const Cell *cell, int edge);
// When the edge next has a frame to send.
uint64_t tree_due_us(const Tree *tree, int edge);
// Writes that frame's body, of at most `room` bytes, and its type. Returns its length.
size_t tree_write(Cell *cell, int edge, uint8_t *type, uint8_t *body, size_t room);

#endif
