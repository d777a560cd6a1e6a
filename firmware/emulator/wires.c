// Carries frames from edge to edge, a word every 34 bit times, and lets link faults strike them.
//
// A frame is queued at its receiver when it starts. The receiver is woken only at its end, but if
// it looks earlier it finds just the words that have arrived by then.
#include "wires.h"

#include "contact.h"
#include "wake.h"
#include "world.h"

enum {
    WORD_NS = (int)(34 * 1000000000LL / HAL_LINK_BAUD),
    GAP_WORDS = 2,
    SHORTEST_DELAY_US = 400000,
    DELAY_PERIODS = 6,
    DAMAGE_LOG_LENGTH = 4096,
};

struct Transmission {
    Transmission *next;
    uint64_t start_us;
    uint32_t delay_us;
    uint32_t damage; // The bits to flip in word `damaged_at`.
    uint8_t damaged_at, count, taken;
    uint32_t words[];
};

static struct {
    uint32_t count;
    uint32_t words[DAMAGE_LOG_LENGTH][2]; // Before and after.
} damage_log;

static uint32_t duration_us(size_t words) { return (words * WORD_NS + 999) / 1000; }

static size_t words_arrived(const Transmission *frame) {
    const uint64_t start_us = frame->start_us + frame->delay_us;
    if (world.now_us >= start_us + duration_us(frame->count)) {
        return frame->count;
    }
    return world.now_us > start_us ? (uint32_t)(world.now_us - start_us) * 1000 / WORD_NS : 0;
}

static void note_arrival(Edge *edge) {
    const Transmission *frame = edge->first;
    if (frame) {
        edge->arrival_us = frame->start_us + frame->delay_us + duration_us(frame->count);
    }
}

static void drop_first(Edge *edge) {
    Transmission *frame = edge->first;
    edge->first = frame->next;
    release(frame);
    note_arrival(edge);
}

uint64_t wires_next_arrival(const Board *board) {
    uint64_t time_us = NEVER;
    for (const Edge *edge = board->edges; edge < board->edges + HAL_PORTS; edge++) {
        time_us = earlier(time_us, edge->first ? edge->arrival_us : NEVER);
    }
    return time_us;
}

// Strikes are evenly spaced, as those of a cell's test controls are.
static bool strikes(Strikes *fault) {
    fault->due += fault->rate;
    if (fault->due < WHOLE_RATE) {
        return false;
    }
    fault->due -= WHOLE_RATE;
    return true;
}

// Loses the words that meet an open contact, and spoils those during which it opens or closes.
static void cross_loose_contact(Transmission *frame, const Edge *edge, const Edge *other) {
    size_t kept = 0;
    bool began = contact_conducts(edge, other, frame->start_us);
    for (size_t i = 0; i < frame->count; i++) {
        const bool ended = contact_conducts(edge, other, frame->start_us + duration_us(i + 1));
        if (began || ended) { // An open line is pulled up, and so reads as ones.
            frame->words[kept++] = frame->words[i] | (!began ? 0xFFFF : !ended ? 0xFFFF0000 : 0);
        }
        began = ended;
    }
    frame->count = (uint8_t)kept;
}

static void deliver(Board *to, Edge *edge, uint64_t start_us, const uint32_t *words, size_t count) {
    if (to->power != POWER_RUNNING || edge_has_fault(edge, FAULT_ONEWAY) ||
        (edge_has_fault(edge, FAULT_DROP) && strikes(&edge->drop))) {
        return;
    }
    Transmission *frame = allocate(sizeof *frame + sizeof *words * count);
    *frame = (Transmission){.start_us = start_us, .count = (uint8_t)count};
    copy_bytes(frame->words, words, sizeof *words * count);
    const Edge *other = edge->peer ? &edge->peer->edges[edge->peer_edge] : NULL;
    if (!contact_is_firm(edge, other, start_us)) {
        cross_loose_contact(frame, edge, other);
    }
    if (frame->count == 0) {
        release(frame);
        return;
    }
    if (edge_has_fault(edge, FAULT_NOISE) && strikes(&edge->noise)) {
        frame->damaged_at = (uint8_t)(roll(&to->dice) % frame->count);
        frame->damage = 1u << roll(&to->dice) % 32;
    }
    if (edge_has_fault(edge, FAULT_DELAY)) {
        const uint32_t period_us = 1000u * to->cell.runner.program.period_ms;
        frame->delay_us = (uint32_t)later(SHORTEST_DELAY_US, DELAY_PERIODS * period_us);
    }
    *(edge->first ? &edge->last->next : &edge->first) = frame;
    edge->last = frame;
    note_arrival(edge);
    board_wake(to, edge->arrival_us);
}

bool hal_link_idle(Board *board, int port) { return board->busy_us >= board->edges[port].idle_us; }

void hal_link_send(Board *board, int port, const uint32_t *words, size_t count) {
    Edge *edge = &board->edges[port];
    edge->idle_us = board->busy_us + duration_us(count + GAP_WORDS);
    if (edge->peer && board->power == POWER_RUNNING) {
        deliver(edge->peer, &edge->peer->edges[edge->peer_edge], board->busy_us, words, count);
    }
}

// Puts up to 255 words from the mailbox on the wire into an edge, as if a neighbour had sent them.
EXPORT(send_words) void world_send_words(int index, int side, uint8_t count) {
    Board *board = world.boards[index];
    if (count > 0) {
        deliver(board, &board->edges[side & 3], world.now_us, (const uint32_t *)mailbox, count);
    }
}

static uint32_t take_word(Transmission *frame) {
    const uint32_t word = frame->words[frame->taken];
    if (frame->taken++ != frame->damaged_at || !frame->damage) {
        return word;
    }
    if (damage_log.count < DAMAGE_LOG_LENGTH) {
        damage_log.words[damage_log.count][0] = word;
        damage_log.words[damage_log.count++][1] = word ^ frame->damage;
    }
    return word ^ frame->damage;
}

size_t hal_link_receive(Board *board, int port, uint32_t *words, size_t capacity) {
    Edge *edge = &board->edges[port];
    size_t count = 0;
    for (Transmission *frame; (frame = edge->first); drop_first(edge)) {
        const size_t arrived = words_arrived(frame);
        while (frame->taken < arrived && count < capacity) {
            words[count++] = take_word(frame);
        }
        if (frame->taken < frame->count) {
            break;
        }
    }
    return count;
}

static void cut(Board *board, int side) {
    Edge *edge = &board->edges[side];
    for (Transmission *frame = edge->first; frame; frame = frame->next) {
        frame->count = (uint8_t)words_arrived(frame);
        frame->start_us = frame->delay_us = 0;
    }
    note_arrival(edge);
    board_wake(board, wires_next_arrival(board));
}

void wires_join(Board *board, int edge, Board *other, int other_edge) {
    board->edges[edge].peer = other;
    board->edges[edge].peer_edge = (uint8_t)other_edge;
    other->edges[other_edge].peer = board;
    other->edges[other_edge].peer_edge = (uint8_t)edge;
    contact_make(&board->edges[edge], &other->edges[other_edge]);
}

void wires_silence(Board *board) {
    for (Edge *edge = board->edges; edge < board->edges + HAL_PORTS; edge++) {
        if (edge->peer) {
            cut(edge->peer, edge->peer_edge);
        }
    }
}

void wires_part(Board *board) {
    wires_silence(board);
    for (int side = 0; side < HAL_PORTS; side++) {
        Edge *edge = &board->edges[side];
        if (edge->peer) {
            cut(board, side);
            edge->peer->edges[edge->peer_edge].peer = NULL;
            edge->peer = NULL;
        }
    }
}

void wires_deafen(Board *board) {
    for (Edge *edge = board->edges; edge < board->edges + HAL_PORTS; edge++) {
        while (edge->first) {
            drop_first(edge);
        }
    }
}

void wires_heal(Board *board) {
    for (Edge *edge = board->edges; edge < board->edges + HAL_PORTS; edge++) {
        edge->faults = 0;
        for (Transmission *frame = edge->first; frame; frame = frame->next) {
            frame->delay_us = 0;
        }
        note_arrival(edge);
    }
    board_wake(board, wires_next_arrival(board));
}

// The first words that noise damaged: a count, then pairs of before and after.
EXPORT(damage_log) const void *world_damage_log(void) { return &damage_log; }
