// The four links: who is there, what they last said, and when to speak. Ports are those after the
// test controls' turn; only the calls to the HAL use physical edges.
#ifndef CELL_LINKS_H
#define CELL_LINKS_H

#include "frame.h"

typedef struct Cell Cell;

// As in the CONTROL command, byte for byte.
typedef struct {
    uint8_t turn, mute, tap, zero;
    uint8_t corrupt[HAL_PORTS], drop[HAL_PORTS];
} Controls;

// As in STATUS and REPORT, less the padding at its end.
typedef struct {
    uint64_t chip_id;
    uint32_t program, epoch, update;
    uint8_t port, age;
    uint16_t good, bad, missed;
} Peer;

enum { PEER_BYTES = 28, PEER_PRESENT = 0x80 };

typedef struct {
    uint64_t word_us;      // When the last word came in.
    uint64_t heard_us;     // When the neighbour's state came in.
    uint64_t keepalive_us; // When to send again, even without news.
    uint64_t idle_us;      // When the frame being sent should have left.
    uint64_t waiting_us;   // Since when a relay frame has found no gap, or 0.
    uint64_t garbled_us;   // When the run of discarded words was last counted.
    uint8_t count;         // Of `words`.
    bool present;
    bool discarding; // In a run of discarded words, which is counted already.
    bool has_last, has_last_relayed;
    uint8_t vouched_round; // In which the host can recompute `state`, or 0.
    // The relay's frames are numbered apart, so a cell without the relay sees no gap in others.
    uint8_t relay_sequence, last_relayed;
    uint8_t sequence, since_corrupt, since_drop;
    uint16_t good, bad, missed;
    FrameHead neighbour; // Of the last state frame.
    FrameHead last;      // Of the last good frame of any type.
    uint32_t words[HAL_LINK_MAX_WORDS];
    uint32_t state[FRAME_MAX_PAYLOAD];
} Link;

// Both return when they next have something to do.
uint64_t links_receive(Cell *cell);
// The relay's frames are cut so that they have left by the next update.
uint64_t links_send(Cell *cell, uint64_t update_us);

// Makes every port send the state as soon as it can.
void links_announce(Cell *cell);
// Call after an erase, through which the cell was deaf. Returns when the links will have had their
// turn, so that the next may begin.
uint64_t links_rest_after_erase(Cell *cell);
void links_set_controls(Cell *cell, const Controls *controls);

Peer links_peer(const Cell *cell, int port);
// Copies what the running program reads at this port: the neighbour's state, or zeros.
void links_read_state(const Cell *cell, int port, float *state);

#endif
