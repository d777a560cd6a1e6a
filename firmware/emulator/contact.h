// Whether the contact between two edges conducts. It may be cut, flap, or still be bouncing.
#ifndef WORLD_CONTACT_H
#define WORLD_CONTACT_H

#include "board.h"

// Two edges have just come to touch.
void contact_make(Edge *edge, Edge *other);
// Whether it conducts from this time on without a break, as it nearly always does.
bool contact_is_firm(const Edge *edge, const Edge *other, uint64_t time_us);
// `other` is NULL for an edge without a neighbour.
bool contact_conducts(const Edge *edge, const Edge *other, uint64_t time_us);

#endif
