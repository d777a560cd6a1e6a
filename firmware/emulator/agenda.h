// Which cell wakes next. Ties go to the lower index, so the order never depends on history.
#ifndef WORLD_AGENDA_H
#define WORLD_AGENDA_H

#include <stdint.h>

enum { WORLD_MAX_CELLS = 4096 };

// NEVER takes the cell off the agenda.
void agenda_set(int index, uint64_t time_us);
uint64_t agenda_time_of(int index);
// The first cell that is due by then, or -1.
int agenda_first(uint64_t by_us);
// One of the cells that are due soonest, roughly the n-th, or -1 if there are not so many.
int agenda_soon(unsigned n);

#endif
