// Goes through the program's CRC in slices, each as long as the time since the last has earned.
#include "cell.h"
#include "crc32.h"

enum {
    // Damage just behind the check shows only when the next pass ends, so two must fit in 2 s.
    PASS_MS = 800,
    LONGEST_SLICE_MS = 200,
    // Right after an update is the best moment: the next one is furthest away.
    AFTER_UPDATE_US = 10000,
    OTHERWISE_US = 90000,
    CRC_BYTES = 4,
};

void audit_restart(Cell *cell) { cell->audit = (Audit){.last_us = cell->now_us}; }

static void check_slice(Cell *cell, uint64_t spacing_us) {
    Audit *audit = &cell->audit;
    const Program *program = &cell->runner.program;
    const uint64_t elapsed_us = cell->now_us - audit->last_us;
    if (elapsed_us < spacing_us || program->id == 0) {
        return;
    }
    audit->last_us = cell->now_us;
    const uint32_t elapsed_ms = (uint32_t)earlier(elapsed_us, 1000 * LONGEST_SLICE_MS) / 1000;
    const uint32_t end = program->size - CRC_BYTES;
    const size_t count = smaller(end * elapsed_ms / PASS_MS + 1, end - audit->offset);
    audit->crc = crc32_update(audit->crc, program->bytes + audit->offset, count);
    audit->offset += (uint32_t)count;
    if (audit->offset == end) {
        audit->damaged |= audit->crc != get_u32(program->bytes + end);
        audit->offset = audit->crc = 0;
    }
}

void audit_after_update(Cell *cell) { check_slice(cell, AFTER_UPDATE_US); }

void audit_poll(Cell *cell) { check_slice(cell, OTHERWISE_US); }
