// Thousands of boards fit no processor cache. Reading a byte of each part that a turn needs has the
// processor fetch them all at once, rather than one after the other. WebAssembly has no prefetch.
#include "fetch.h"

#include "world.h"

enum { CACHE_LINE_BYTES = 64, CACHED_BOARDS = 1024, TURNS_AHEAD = 16 };

static inline void touch(const void *part) { (void)*(const volatile uint8_t *)part; }

static inline void touch_all(const void *part, size_t count) {
    for (size_t at = 0; at < count; at += CACHE_LINE_BYTES) {
        touch((const uint8_t *)part + at);
    }
}

static inline void touch_polled(const Board *board) {
    const Cell *cell = &board->cell;
    touch(&board->clock);
    touch(&board->host_connected);
    touch(&cell->board);
    touch(&cell->now_us);
    touch(&cell->lockstep);
    touch(&cell->audit);
    touch(&cell->senses);
    touch(&cell->runner.program);
    touch(&cell->runner.work);
    touch(&cell->runner.fresh_starts);
    touch(&cell->tree.own);
    touch(&cell->tree.parent);
    touch(&cell->journal);
    touch(&cell->host.connected);
    for (int port = 0; port < HAL_PORTS; port++) {
        touch(&board->edges[port].first);
        touch(&cell->links[port].heard_us);
        touch(&cell->links[port].count);
    }
}

static void touch_upcoming(void) {
    static unsigned turns;
    if (world.count > CACHED_BOARDS && ++turns % TURNS_AHEAD == 0) {
        for (unsigned n = 0; n < 2 * TURNS_AHEAD && agenda_soon(n) >= 0; n++) {
            touch_polled(world.boards[agenda_soon(n)]);
        }
    }
}

void fetch_for_poll(const Board *board) {
    const Cell *cell = &board->cell;
    touch_upcoming();
    touch_polled(board);
    for (int port = 0; port < HAL_PORTS; port++) {
        const Edge *edge = &board->edges[port];
        if (edge->first && edge->arrival_us <= world.now_us) {
            touch(edge->first); // No more: a short frame may lie at the very end of memory.
            touch_all(&cell->links[port].last, 2 * CACHE_LINE_BYTES);
            touch(cell->links[port].state);
            touch(&cell->taps[port].received);
            touch(&cell->tree.edges[port].chip_id);
            touch(&cell->tree.edges[port].hello);
        }
    }
}

void fetch_for_update(const Board *board) {
    const Cell *cell = &board->cell;
    for (int port = 0; port < HAL_PORTS; port++) {
        const Edge *edge = &board->edges[port];
        touch(&cell->links[port].neighbour);
        touch(cell->links[port].state);
        touch(&cell->taps[port].sent);
        if (edge->peer) {
            touch(&edge->peer->power);
            touch(&edge->peer->busy_us);
            touch(&edge->peer->edges[edge->peer_edge].first);
            touch(&edge->peer->edges[edge->peer_edge].faults);
        }
    }
    touch(cell->runner.state);
    touch(cell->runner.inputs);
    touch(cell->arena);
    touch(cell->host.out);
    touch(cell->host.encoded);
}
