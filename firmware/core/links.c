// Sends the state to the neighbours and keeps theirs, as in docs/link-protocol.md.
#include "cell.h"

enum {
    SILENCE_US = 20000,
    HOLD_US = 500000,
    KEEPALIVE_US = 100000,
    AGE_UNIT_US = 2000,
    WORD_US = 34 * 1000000 / HAL_LINK_BAUD + 1,
    GAP_WORDS = 2,
    SHORTEST_RELAY_WORDS = 9, // A HELLO.
    USEFUL_RELAY_WORDS = 20,  // Shorter gaps alone carry too little for a snapshot.
    // Longer than any state frame. A program that leaves no gap must still be told to stop.
    CROWDED_US = 40000,
};

static int edge_of(const Cell *cell, int port) { return (port + cell->controls.turn) % HAL_PORTS; }

static bool is_muted(const Cell *cell, int port) { return cell->controls.mute >> port & 1; }

static bool same_sender(const FrameHead *a, const FrameHead *b) {
    return a->chip_id == b->chip_id && a->port == b->port;
}

static void lose_neighbour(Cell *cell, Link *link) {
    if (link->present) {
        link->present = false;
        host_want_status(cell);
    }
}

static void count_relay_frame(Link *link, const FrameHead *head) {
    if (link->has_last_relayed && link->has_last && same_sender(head, &link->last)) {
        link->missed += (uint8_t)(head->sequence - link->last_relayed - 1);
    }
    link->last_relayed = head->sequence;
    link->has_last_relayed = link->has_last;
}

// Takes in the good frame at `words`, and returns its length.
static size_t accept_frame(Cell *cell, int port, const uint32_t *words) {
    Link *link = &cell->links[port];
    const FrameHead head = frame_head(words);
    const size_t count = (size_t)head.length + FRAME_OVERHEAD_WORDS;
    tree_hear(cell, edge_of(cell, port), &head, words);
    if (is_muted(cell, port)) {
        return count;
    }
    link->good++;
    link->discarding = false;
    if (head.type == FRAME_HELLO || head.type == FRAME_DATA) {
        count_relay_frame(link, &head);
        return count;
    }
    if (link->has_last && same_sender(&head, &link->last) && head.epoch == link->last.epoch) {
        const uint8_t skipped = (uint8_t)(head.sequence - link->last.sequence - 1);
        link->missed += skipped;
        // The relay's frames that the same break cost would show later, as if it were a second.
        link->has_last_relayed &= skipped <= 1;
    } else {
        link->has_last_relayed = false;
    }
    link->last = head;
    link->has_last = true;
    if (head.type == FRAME_STATE) {
        if (!link->present || !same_sender(&head, &link->neighbour) ||
            head.program != link->neighbour.program) {
            host_want_status(cell);
        }
        link->present = true;
        link->neighbour = head;
        link->heard_us = cell->now_us;
        link->vouched_round = tree_vouched_round(cell, edge_of(cell, port));
        copy_bytes(link->state, frame_payload(words), sizeof *words * head.length);
    }
    return count;
}

// Uses up all the words but those of an unfinished frame. After a silence, those too.
static void scan_words(Cell *cell, int port, bool silent) {
    Link *link = &cell->links[port];
    size_t used = 0;
    while (used < link->count) {
        const Scan scan = frame_scan(link->words + used, link->count - used);
        if (scan == SCAN_INCOMPLETE && !silent) {
            break;
        }
        if (scan == SCAN_GOOD || scan == SCAN_BAD_CRC) {
            tap_flush(cell, port); // The host sees a frame before any message that depends on it.
        }
        if (scan == SCAN_GOOD) {
            used += accept_frame(cell, port, link->words + used);
        } else {
            if (!is_muted(cell, port) && (scan == SCAN_BAD_CRC || !link->discarding ||
                                          cell->now_us >= link->garbled_us + KEEPALIVE_US)) {
                link->bad++;
                link->garbled_us = cell->now_us;
            }
            link->discarding = true;
            used++;
        }
    }
    link->count -= (uint8_t)used;
    if (used > 0 && link->count > 0) {
        move_bytes(link->words, link->words + used, sizeof *link->words * link->count);
    }
}

static void drain_port(Cell *cell, int port) {
    Link *link = &cell->links[port];
    size_t room, count;
    do {
        uint32_t *fresh = link->words + link->count;
        room = HAL_LINK_MAX_WORDS - (size_t)link->count;
        count = hal_link_receive(cell->board, edge_of(cell, port), fresh, room);
        if (count > 0) {
            if (!is_muted(cell, port)) {
                tap_received(cell, port, fresh, count);
            }
            link->count += (uint8_t)count;
            link->word_us = cell->now_us;
            scan_words(cell, port, false);
        }
    } while (count == room);
}

uint64_t links_receive(Cell *cell) {
    uint64_t due_us = NEVER;
    for (int port = 0; port < HAL_PORTS; port++) {
        Link *link = &cell->links[port];
        drain_port(cell, port); // First, or a cell that was busy would take that for silence.
        if (link->count > 0 && cell->now_us >= link->word_us + SILENCE_US) {
            scan_words(cell, port, true);
        }
        if (cell->now_us >= link->heard_us + HOLD_US) {
            lose_neighbour(cell, link);
        }
        due_us = earlier(due_us, link->count > 0 ? link->word_us + SILENCE_US : NEVER);
        due_us = earlier(due_us, link->present ? link->heard_us + HOLD_US : NEVER);
    }
    return due_us;
}

// Counts a frame, and says whether it is an n-th one.
static bool is_nth(uint8_t *since, uint8_t n) {
    if (n == 0 || ++*since < n) {
        return false;
    }
    *since = 0;
    return true;
}

static void transmit(Cell *cell, int port, const uint32_t *words, size_t count) {
    hal_link_send(cell->board, edge_of(cell, port), words, count);
    cell->links[port].idle_us = cell->now_us + WORD_US * (count + GAP_WORDS);
    if (!is_muted(cell, port)) {
        tap_sent(cell, port, words, count);
    }
}

static void send_state(Cell *cell, int port) {
    Link *link = &cell->links[port];
    const Runner *runner = &cell->runner;
    const FrameHead head = {
        .chip_id = cell->boot.chip_id,
        .program = runner->program.id,
        .epoch = runner->epoch,
        .update = runner->update,
        .port = (uint8_t)port,
        .type = FRAME_STATE,
        .sequence = link->sequence++,
        .length = (uint8_t)runner->program.state_size,
    };
    link->keepalive_us = cell->now_us + KEEPALIVE_US;
    if (is_nth(&link->since_drop, cell->controls.drop[port])) {
        return;
    }
    uint32_t words[HAL_LINK_MAX_WORDS];
    const size_t count = frame_encode(&head, runner->state, words);
    if (is_nth(&link->since_corrupt, cell->controls.corrupt[port])) {
        // The header is spared, so that each damaged frame is exactly one failed CRC.
        const uint32_t dice = words[count - 1];
        words[1 + (dice >> 5) % (count - 1)] ^= 1u << (dice & 31);
    }
    transmit(cell, port, words, count);
}

static void send_relay_frame(Cell *cell, int port, size_t most_words) {
    Link *link = &cell->links[port];
    uint32_t words[HAL_LINK_MAX_WORDS] = {0};
    FrameHead head = {
        .chip_id = cell->boot.chip_id, .port = (uint8_t)port, .sequence = link->relay_sequence++};
    const size_t bytes =
        tree_write(cell, edge_of(cell, port), &head.type, (uint8_t *)(words + FRAME_BODY_AT),
                   frame_body_bytes(most_words - FRAME_OVERHEAD_WORDS));
    head.length = (uint8_t)(frame_words_for(bytes) - FRAME_OVERHEAD_WORDS);
    if (most_words >= USEFUL_RELAY_WORDS || tree_due_us(&cell->tree, edge_of(cell, port)) > 0) {
        link->waiting_us = 0;
    }
    transmit(cell, port, words, frame_seal(&head, words));
}

// How many words, at most, can have left the port by then, with the idle time after them.
static size_t words_until(const Cell *cell, uint64_t until_us) {
    const uint64_t left_us = until_us > cell->now_us ? until_us - cell->now_us : 0;
    const size_t words = (uint32_t)earlier(left_us, KEEPALIVE_US) / WORD_US;
    return words > GAP_WORDS ? smaller(words - GAP_WORDS, HAL_LINK_MAX_WORDS) : 0;
}

// A slow program's gap may come only once in its period.
static uint64_t patience_us(const Cell *cell) {
    return later(CROWDED_US, earlier(1000u * cell->runner.program.period_ms, KEEPALIVE_US));
}

// Sends a relay frame if one is due and fits. Returns when to try again.
static uint64_t serve_relay(Cell *cell, int port, uint64_t state_us) {
    Link *link = &cell->links[port];
    const int edge = edge_of(cell, port);
    if (cell->now_us < tree_due_us(&cell->tree, edge)) {
        link->waiting_us = 0;
        return tree_due_us(&cell->tree, edge);
    }
    link->waiting_us = link->waiting_us ? link->waiting_us : cell->now_us;
    if (hal_link_idle(cell->board, edge)) {
        const size_t words = words_until(cell, state_us);
        if (words < USEFUL_RELAY_WORDS && cell->now_us >= link->waiting_us + patience_us(cell)) {
            cell->tree.crowded = true;
            send_relay_frame(cell, port, HAL_LINK_MAX_WORDS);
        } else if (words >= SHORTEST_RELAY_WORDS) {
            send_relay_frame(cell, port, words);
        } else {
            return NEVER; // The state frame that is about to go brings the next try.
        }
    }
    return later(tree_due_us(&cell->tree, edge), later(link->idle_us, cell->now_us + WORD_US));
}

uint64_t links_send(Cell *cell, uint64_t update_us) {
    uint64_t due_us = NEVER;
    for (int port = 0; port < HAL_PORTS; port++) {
        Link *link = &cell->links[port];
        const bool muted = is_muted(cell, port);
        if (cell->tree.active) {
            const uint64_t state_us = muted ? NEVER : earlier(link->keepalive_us, update_us);
            due_us = earlier(due_us, serve_relay(cell, port, state_us));
        }
        if (muted) {
            continue;
        }
        if (cell->now_us >= link->keepalive_us && hal_link_idle(cell->board, edge_of(cell, port))) {
            send_state(cell, port);
            due_us = earlier(due_us, link->waiting_us ? later(link->idle_us, cell->now_us) : NEVER);
        }
        const bool waiting = cell->now_us >= link->keepalive_us;
        const uint64_t retry_us =
            link->idle_us > cell->now_us ? link->idle_us : cell->now_us + WORD_US;
        due_us = earlier(due_us, waiting ? retry_us : link->keepalive_us);
    }
    return due_us;
}

void links_announce(Cell *cell) {
    for (int port = 0; port < HAL_PORTS; port++) {
        cell->links[port].keepalive_us = 0;
    }
}

// Time for a state and a relay frame, each of the longest. With the slowest erase, of 400 ms, that
// is still less than the time after which the neighbours give a cell up.
enum { LONGEST_REST_US = 50000 };

uint64_t links_rest_after_erase(Cell *cell) {
    for (int port = 0; port < HAL_PORTS; port++) {
        cell->links[port].waiting_us = 0; // A frame that waited meanwhile is no sign of crowding.
    }
    const uint64_t now_us = hal_now_us(cell->board);
    return now_us + earlier((now_us - cell->now_us) / 2, LONGEST_REST_US);
}

void links_set_controls(Cell *cell, const Controls *controls) {
    const Controls old = cell->controls;
    for (int port = 0; port < HAL_PORTS; port++) {
        tap_flush(cell, port);
    }
    cell->controls = *controls;
    for (int port = 0; port < HAL_PORTS; port++) {
        Link *link = &cell->links[port];
        if (controls->turn != old.turn || (controls->mute ^ old.mute) >> port & 1) {
            lose_neighbour(cell, link);
            link->count = 0;
            link->has_last = link->discarding = false;
            link->keepalive_us = 0;
        }
        if (controls->corrupt[port] != old.corrupt[port]) {
            link->since_corrupt = 0;
        }
        if (controls->drop[port] != old.drop[port]) {
            link->since_drop = 0;
        }
        if ((controls->tap & ~old.tap) >> port & 1) {
            tap_begin(cell, port, link->words, is_muted(cell, port) ? 0 : link->count);
        }
    }
    display_refresh(cell);
}

Peer links_peer(const Cell *cell, int port) {
    const Link *link = &cell->links[port];
    Peer peer = {.good = link->good, .bad = link->bad, .missed = link->missed};
    if (link->present) {
        peer.chip_id = link->neighbour.chip_id;
        peer.program = link->neighbour.program;
        peer.epoch = link->neighbour.epoch;
        peer.update = link->neighbour.update;
        peer.port = link->neighbour.port | PEER_PRESENT;
        peer.age =
            (uint8_t)((uint32_t)earlier(cell->now_us - link->heard_us, HOLD_US) / AGE_UNIT_US);
    }
    return peer;
}

void links_read_state(const Cell *cell, int port, float *state) {
    const Link *link = &cell->links[port];
    const Program *program = &cell->runner.program;
    if (link->present && link->neighbour.program == program->id &&
        link->neighbour.length == program->state_size) {
        copy_bytes(state, link->state, sizeof *state * program->state_size);
    } else {
        fill_bytes(state, 0, sizeof *state * program->state_size);
    }
}
