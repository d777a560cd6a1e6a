// Times at which something is due, in microseconds.
#ifndef CELL_DEADLINE_H
#define CELL_DEADLINE_H

#include <stdint.h>

#define NEVER UINT64_MAX

static inline uint64_t earlier(uint64_t a, uint64_t b) { return a < b ? a : b; }
static inline uint64_t later(uint64_t a, uint64_t b) { return a > b ? a : b; }

#endif
