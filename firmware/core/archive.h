// The last full reports of a cell that is in a tree. Journals are written from them, and the host
// recalls them when a journal is lost or a digest is wrong.
#ifndef CELL_ARCHIVE_H
#define CELL_ARCHIVE_H

#include "links.h"

enum { ARCHIVE_BYTES = 88 * 1024, ARCHIVE_ENTRIES = 512 };

// The start of a REPORT's payload, byte for byte. The peers follow, and then the floats.
typedef struct {
    uint32_t time_us[2], total, program, epoch, update, seed, compute_us;
    uint8_t flags, buttons;
    uint16_t state_size;
} ReportHead;

typedef struct {
    uint32_t hash;   // Of the inputs, the state and the LEDs.
    uint16_t length; // Of the report.
    uint16_t period_ms;
    uint8_t round;
    uint8_t vouched; // A bit for each port whose state the host can recompute.
    ReportHead report;
} Entry;

typedef struct {
    uint32_t first, count; // The `total` of the oldest entry, and how many there are.
    uint32_t free_at;
} Archive;

typedef struct {
    uint32_t offsets[ARCHIVE_ENTRIES];
    _Alignas(4) uint8_t bytes[ARCHIVE_BYTES];
} ArchiveMemory;

// Keeps the report of the update that has just ended, if the cell is in a tree.
void archive_add(Cell *cell, const uint8_t *report, size_t length);
// NULL if it is no longer there, or not yet.
const Entry *archive_find(const Cell *cell, uint32_t total);

Peer entry_peer(const Entry *entry, int port);
// 0 for the cell's own, 1 to 4 for the ports'.
const uint8_t *entry_input(const Entry *entry, int input);
// Six bytes, which are zero unless the program reads them.
const uint8_t *entry_acceleration(const Entry *entry);

#endif
