// Sends the state to the neighbours and keeps theirs, as in docs/link-protocol.md.
#include "cell.h"

enum {
    SILENCE_US = 20000,
    HOLD_US = 500000,
    KEEPALIVE_US = 100000,
    AGE_UNIT_US = 2000,
    WORD_US = 34 * 1000000 / HAL_LINK_BAUD + 1,
    GAP_WORDS = 2,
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

// Takes in the good frame at `words`, and returns its length.
static size_t accept_frame(Cell *cell, Link *link, const uint32_t *words) {
    const FrameHead head = frame_head(words);
    link->good++;
    if (link->has_last && same_sender(&head, &link->last) && head.epoch == link->last.epoch) {
        link->missed += (uint8_t)(head.sequence - link->last.sequence - 1);
    }
    link->last = head;
    link->has_last = true;
    link->discarding = false;
    if (head.type == FRAME_STATE) {
        if (!link->present || !same_sender(&head, &link->neighbour) ||
            head.program != link->neighbour.program) {
            host_want_status(cell);
        }
        link->present = true;
        link->neighbour = head;
        link->heard_us = cell->now_us;
        copy_bytes(link->state, frame_payload(words), sizeof *words * head.length);
    }
    return (size_t)head.length + FRAME_OVERHEAD_WORDS;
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
            used += accept_frame(cell, link, link->words + used);
        } else {
            if (scan == SCAN_BAD_CRC || !link->discarding ||
                cell->now_us >= link->garbled_us + KEEPALIVE_US) {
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
        if (count > 0 && !is_muted(cell, port)) {
            tap_received(cell, port, fresh, count);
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
    hal_link_send(cell->board, edge_of(cell, port), words, count);
    link->idle_us = cell->now_us + WORD_US * (count + GAP_WORDS);
    tap_sent(cell, port, words, count);
}

uint64_t links_send(Cell *cell) {
    uint64_t due_us = NEVER;
    for (int port = 0; port < HAL_PORTS; port++) {
        Link *link = &cell->links[port];
        if (is_muted(cell, port)) {
            continue;
        }
        if (cell->now_us >= link->keepalive_us && hal_link_idle(cell->board, edge_of(cell, port))) {
            send_state(cell, port);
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
            tap_begin(cell, port, link->words, link->count);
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
