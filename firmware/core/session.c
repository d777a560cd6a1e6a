// Takes commands from the host or the tree, and undoes what they set when the host has gone.
#include "cell.h"

enum { LAPSE_US = 3000000, PARCELS_PER_POLL = 4 };

static void keep_alive(Session *session, uint64_t from_us) {
    session->alive = true;
    session->lapse_us = later(session->lapse_us, from_us + LAPSE_US);
}

static bool takes_commands(const Cell *cell) {
    return !cell->halted && !cell->loader.flashing.busy && !cell->copier.bytes;
}

static void lapse(Cell *cell) {
    cell->session = (Session){0};
    links_set_controls(cell, &(Controls){0});
    cell->senses.forced = 0;
    runner_pause(cell, false);
    loader_abandon(cell);
    cell->owner.challenged = false; // A signed command that was held back is of no use later.
    tree_leave(cell, cell->tree.closed);
    cell->outlet.has_base = false;
}

// Each of these returns whether it took anything.
static bool serve_port(Cell *cell) {
    // While the way down the tree is full, the host's bytes wait in its USB stack.
    if (!post_takes_more(cell) && cell->tree.leads) {
        return false;
    }
    Session *session = &cell->session;
    if (session->fed == session->count) {
        session->count = (uint8_t)hal_host_receive(cell->board, session->bytes, BYTES_PER_POLL);
        session->fed = 0;
    }
    while (session->fed < session->count && takes_commands(cell)) {
        Command command;
        if (host_feed(&cell->host, session->bytes[session->fed++], &command)) {
            commands_run(cell, &command);
            keep_alive(session, cell->now_us);
        }
    }
    return session->count > 0;
}

static bool serve_tree(Cell *cell) {
    int served = 0;
    for (Command command;
         served < PARCELS_PER_POLL && takes_commands(cell) && post_command(cell, &command);
         served++) {
        if (commands_is_slow(command.type) && !post_is_delivered(cell)) {
            cell->post.quiet = false;
            break;
        }
        commands_run(cell, &command);
        keep_alive(&cell->session, cell->now_us);
        post_command_done(cell);
    }
    return served > 0;
}

uint64_t session_serve(Cell *cell) {
    Session *session = &cell->session;
    if (!takes_commands(cell)) {
        keep_alive(session, cell->now_us); // The host's heartbeats wait with its other bytes.
        return NEVER;
    }
    bool served = serve_port(cell);
    if (tree_is_relayed(&cell->tree)) {
        keep_alive(session, cell->tree.wave_us);
        served |= serve_tree(cell);
    }
    const bool over = cell->tree.ended || (session->alive && cell->now_us >= session->lapse_us);
    if (over && takes_commands(cell)) {
        lapse(cell);
        served = true;
    }
    if (served) {
        return cell->now_us; // There may be more, and a command may have moved any deadline.
    }
    return session->alive ? session->lapse_us : NEVER;
}
