// What a cell tells its host. The layouts are in docs/debug-protocol.md.
#ifndef CELL_MESSAGES_H
#define CELL_MESSAGES_H

#include "outcome.h"

enum { REPORT_LOCKSTEP = 1, REPORT_OFF_SCHEDULE = 2, REPORT_FROM_INITIAL = 4 };

void send_status(Cell *cell);
// Returns when the next one is due.
uint64_t send_status_if_due(Cell *cell);
// Reports the update that has just ended.
void send_report(Cell *cell, uint64_t began_us, uint8_t flags);

void send_reply(Cell *cell, uint16_t tag, Outcome outcome);
// For a reply with an answer, which goes where begin_reply() points.
uint8_t *begin_reply(Cell *cell, uint16_t tag, Outcome outcome);
// Adds a text to an answer, with a zero at its end.
uint8_t *put_text(uint8_t *at, const char *text);
void finish_reply(Cell *cell, uint8_t *end);

#endif
