// Boots a cell, and gives each of its parts a turn.
#include "cell.h"

#include "messages.h"

enum { UPSIDE_DOWN_US = 500000, FAREWELL_US = 300000, LONGEST_SLEEP_US = 100000 };

void cell_boot(Cell *cell, Board *board, const BootInfo *info) {
    const BootInfo boot = *info;
    fill_bytes(cell, 0, offsetof(Cell, arena));
    cell->board = board;
    cell->boot = boot;
    cell->now_us = hal_now_us(board);
    cell->upside_down_since_us = NEVER;
    cell->runner.epoch = random_stream(boot.entropy, boot.chip_id, 0).key;
    tree_boot(cell);
    post_boot(cell);
    update_boot(cell);
    runner_start(cell, &(Program){0});
    loader_boot(cell);
    runner_wait_for_others(cell);
}

static uint64_t power_off_if_flipped(Cell *cell, bool face_down) {
    if (!face_down && !cell->powering_off) {
        cell->upside_down_since_us = NEVER;
        return NEVER;
    }
    cell->upside_down_since_us = earlier(cell->upside_down_since_us, cell->now_us);
    const uint64_t due_us = cell->upside_down_since_us + UPSIDE_DOWN_US;
    if (cell->now_us < due_us) {
        return due_us;
    }
    if (!cell->powering_off) {
        cell->powering_off = true;
        send_status(cell);
    }
    // A relayed cell first has to get that status across a link.
    if (outbox_used(&cell->tree.up) == 0 || cell->now_us >= due_us + FAREWELL_US) {
        cell->halted = true;
        display_blank(cell);
        hal_power_off(cell->board);
    }
    return due_us + FAREWELL_US;
}

uint64_t cell_poll(Cell *cell) {
    if (cell->halted) {
        return NEVER;
    }
    cell->now_us = hal_now_us(cell->board);
    const bool face_down = senses_poll(cell);
    if (host_notice_connection(cell)) {
        send_status(cell);
    }
    uint64_t due_us = earlier(cell->now_us + LONGEST_SLEEP_US, links_receive(cell));
    post_poll(cell);          // Frees the room that the acknowledgements just heard have made.
    send_status_if_due(cell); // News of a neighbour goes before the report that uses it.

    if (runner_update_if_due(cell)) {
        links_send(cell, runner_due_us(cell)); // Neighbours first: the rest can wait.
        audit_after_update(cell);
    }
    due_us = earlier(due_us, session_serve(cell));
    if (cell->halted) {
        return NEVER;
    }
    due_us = earlier(due_us, lockstep_poll(cell));
    due_us = earlier(due_us, tree_poll(cell));
    due_us = earlier(due_us, journal_poll(cell));
    due_us = earlier(due_us, links_send(cell, runner_due_us(cell)));
    due_us = earlier(due_us, tap_poll(cell));
    audit_poll(cell);
    due_us = earlier(due_us, display_poll(cell));
    due_us = earlier(due_us, send_status_if_due(cell));
    due_us = earlier(due_us, power_off_if_flipped(cell, face_down));
    due_us = earlier(due_us, cell->halted ? NEVER : update_poll(cell));
    if (cell->halted) {
        return NEVER;
    }
    // Last, so that after an erase the cell first takes in what its neighbours said meanwhile.
    due_us = earlier(due_us, commands_continue(cell));
    return earlier(due_us, runner_due_us(cell));
}
