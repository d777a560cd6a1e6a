// A contact carries both directions, so what ails either edge strikes both.
#include "contact.h"

#include "world.h"

// The bounce is a guess at magnets that snap together, not a measurement.
enum { LEAST_BOUNCE_US = 5000, MOST_BOUNCE_US = 30000, CHATTER_US = 1500, FLAP_US = 2000000 };

void contact_make(Edge *edge, Edge *other) {
    // The tiles that the world starts with were put down long ago.
    const uint32_t bounce_us =
        world.now_us ? rough_us(&world.bounce_dice, LEAST_BOUNCE_US, MOST_BOUNCE_US) : 0;
    edge->settled_us = other->settled_us = world.now_us + bounce_us;
}

bool contact_is_firm(const Edge *edge, const Edge *other, uint64_t time_us) {
    const unsigned faults = edge->faults | (other ? other->faults : 0);
    return !(faults & (1 << FAULT_CUT | 1 << FAULT_FLAP)) && time_us >= edge->settled_us;
}

static bool is_broken(const Edge *edge, uint64_t time_us) {
    return edge_has_fault(edge, FAULT_CUT) ||
           (edge_has_fault(edge, FAULT_FLAP) &&
            (time_us - edge->flap.since_us) % FLAP_US <
                (uint64_t)FLAP_US * edge->flap.rate / WHOLE_RATE);
}

bool contact_conducts(const Edge *edge, const Edge *other, uint64_t time_us) {
    uint64_t dice = edge->settled_us + time_us / CHATTER_US;
    const bool bounced_open = time_us < edge->settled_us && roll(&dice) & 1;
    return !bounced_open && !is_broken(edge, time_us) && !(other && is_broken(other, time_us));
}
