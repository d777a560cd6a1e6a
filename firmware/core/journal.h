// What a relayed cell sends in place of its reports: just enough for the host to compute its
// updates again, and a digest to hold them against. See docs/relay-protocol.md.
#ifndef CELL_JOURNAL_H
#define CELL_JOURNAL_H

#include "outcome.h"

typedef struct {
    uint64_t due_us;
    uint32_t next;    // The `total` of the first update not yet sent.
    bool running;     // Whether the host has been told where this journal begins.
    bool was_cut_off; // Since it last caught up.
} Journal;

// Sends a page when one is due, an empty one as a sign of life. Returns when the next is.
uint64_t journal_poll(Cell *cell);
// Sends the updates so far, so that they reach the host before what follows.
void journal_flush(Cell *cell);

// What the host can ask for again. `ports` has a bit for each port whose states are to be quoted.
void journal_recall_page(Cell *cell, uint32_t first, size_t count, uint8_t ports);
void journal_recall_hashes(Cell *cell, uint32_t first, size_t count);
void journal_recall_report(Cell *cell, uint32_t total);

#endif
