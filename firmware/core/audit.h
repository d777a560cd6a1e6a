// The running check of the program's CRC, which finds bits that have flipped in RAM.
#ifndef CELL_AUDIT_H
#define CELL_AUDIT_H

#include "hal.h"

typedef struct Cell Cell;

typedef struct {
    uint64_t last_us;
    uint32_t offset;
    uint32_t crc;
    bool damaged; // Until another program is started.
} Audit;

void audit_restart(Cell *cell);
void audit_after_update(Cell *cell);
void audit_poll(Cell *cell);

#endif
