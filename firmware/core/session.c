// Takes commands from the host or the tree, and undoes what they set when the host has gone.
#include "cell.h"

enum {
    LAPSE_US = 3000000,
    // So that a flood of commands cannot starve the links.
    BYTES_PER_POLL = 128,
    PARCELS_PER_POLL = 4,
};

static void keep_alive(Session *session, uint64_t from_us) {
    *session = (Session){true, later(session->lapse_us, from_us + LAPSE_US)};
}

static void lapse(Cell *cell) {
    cell->session = (Session){0};
    links_set_controls(cell, &(Controls){0});
    cell->senses.forced = 0;
    runner_pause(cell, false);
    loader_abandon(cell);
    tree_leave(cell, cell->tree.closed);
    cell->outlet.has_base = false;
}

// Each of these returns whether it took anything.
static bool serve_port(Cell *cell) {
    // While the way down the tree is full, the host's bytes wait in its USB stack.
    if (!post_takes_more(cell) && cell->tree.leads) {
        return false;
    }
    uint8_t bytes[BYTES_PER_POLL];
    const size_t count = hal_host_receive(cell->board, bytes, sizeof bytes);
    for (size_t i = 0; i < count && !cell->halted; i++) {
        Command command;
        if (host_feed(&cell->host, bytes[i], &command)) {
            commands_run(cell, &command);
            keep_alive(&cell->session, cell->now_us); // From its end: a flash write takes seconds.
        }
    }
    return count > 0;
}

static bool serve_tree(Cell *cell) {
    int served = 0;
    for (Command command;
         served < PARCELS_PER_POLL && !cell->halted && post_command(cell, &command); served++) {
        if (commands_is_slow(command.type) && !post_is_delivered(cell)) {
            cell->post.quiet = false;
            break;
        }
        // A flash write reads the links as it ends, which may replace what is in the inbox.
        const uint8_t connection = cell->tree.connection;
        commands_run(cell, &command);
        keep_alive(&cell->session, cell->now_us);
        cell->post.quiet = false;
        if (connection == cell->tree.connection) {
            post_command_done(cell);
        }
    }
    return served > 0;
}

uint64_t session_serve(Cell *cell) {
    Session *session = &cell->session;
    bool served = serve_port(cell);
    if (tree_is_relayed(&cell->tree)) {
        keep_alive(session, cell->tree.wave_us);
        served |= serve_tree(cell);
    }
    if (cell->tree.ended || (session->alive && cell->now_us >= session->lapse_us)) {
        lapse(cell);
        served = true;
    }
    if (served) {
        return cell->now_us; // There may be more, and a command may have moved any deadline.
    }
    return session->alive ? session->lapse_us : NEVER;
}
