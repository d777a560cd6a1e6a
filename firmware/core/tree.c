// Chooses a parent, passes the waves on, and keeps a stream to the parent and to each child.
#include "cell.h"

enum { ROUTED = 1, TO_PARENT = 2, HEARS_YOU = 4, VOUCHES = 8, CLOSED = 16 };
enum {
    WAVE_US = 170000, // And up to 65 ms more, so that waves keep step with nothing.
    REPEAT_US = 70000,
    SILENT_US = 500000,
    STALE_US = 1200000,
    // An orphan that has had no wave for this long may join another host's tree.
    LOYAL_US = 1500000,
    FORGET_US = 5000000, // No wave lives this long, and their numbers wrap round.
    MAX_HOPS = 254,
};

_Static_assert(sizeof(Hello) == 20, "Hello is sent as it is");

static bool is_routed(const Tree *tree) { return tree->leads || tree_has_parent(tree); }

static bool is_heard(const Cell *cell, const TreeEdge *edge) {
    return edge->heard_us && cell->now_us < edge->heard_us + SILENT_US;
}

static void say_hello(Cell *cell) {
    Tree *tree = &cell->tree;
    tree->active = true;
    tree->next_us = cell->now_us + WAVE_US + (tree->own.wave * 40503u & 0xFFFF);
    for (int edge = 0; edge < HAL_PORTS; edge++) {
        tree->edges[edge].hello_owed = true;
    }
}

void tree_boot(Cell *cell) {
    Tree *tree = &cell->tree;
    tree->parent = NO_PARENT;
    tree->connection = (uint8_t)cell->boot.entropy;
    tree->up.bytes = cell->tree_memory.up;
    tree->down.bytes = cell->tree_memory.down;
}

// The children look for another way too, which may be this cell again.
static void lose_route(Cell *cell) {
    Tree *tree = &cell->tree;
    if (tree_has_parent(tree)) {
        tree->edges[tree->parent].stream = (Stream){0};
    }
    tree->parent = NO_PARENT;
    tree->leads = false;
    say_hello(cell);
}

void tree_hang_up(Cell *cell, int edge) {
    if (edge == cell->tree.parent) {
        lose_route(cell);
    }
    cell->tree.edges[edge].stream.open = false;
}

void tree_leave(Cell *cell, bool closed) {
    Tree *tree = &cell->tree;
    if (tree->own.tree) {
        lose_route(cell);
        tree->closed = closed;
    }
    for (int edge = 0; edge < HAL_PORTS; edge++) {
        tree->edges[edge].stream = (Stream){0};
    }
    tree->own = (Hello){.wave = tree->own.wave};
    tree->up.start = tree->up.end;
    tree->down.start = tree->down.end;
    tree->ended = tree->doubted = tree->crowded = false;
    tree->neighbours = 0;
}

static Passed *passed_for(Tree *tree, uint32_t root) {
    for (Passed *passed = tree->passed; passed < tree->passed + TREE_ROOTS_KEPT; passed++) {
        if (passed->root == root) {
            return passed;
        }
    }
    return NULL;
}

// Takes `own` as the latest wave.
static void pass_wave(Cell *cell) {
    Tree *tree = &cell->tree;
    Passed *passed = passed_for(tree, tree->own.root);
    if (!passed) {
        passed = tree->passed;
        move_bytes(passed + 1, passed, sizeof tree->passed - sizeof *passed);
    }
    *passed = (Passed){cell->now_us, tree->own.root, tree->own.wave, tree->own.hops};
    tree->wave_us = cell->now_us;
    tree->closed = false;
    say_hello(cell);
}

static void start_wave(Cell *cell) {
    Tree *tree = &cell->tree;
    tree->own.wave = tree->waves_led++;
    tree->own.root = cell->boot.entropy;
    tree->own.root_us = (uint32_t)cell->now_us;
    tree->own.hops = 0;
    pass_wave(cell);
}

void tree_lead(Cell *cell, uint32_t id, uint16_t interval_ms, uint8_t round) {
    Tree *tree = &cell->tree;
    if (id != tree->own.tree) {
        tree_leave(cell, false);
    }
    if (tree_has_parent(tree)) {
        lose_route(cell);
    }
    tree->leads = true;
    tree->own.tree = id;
    tree->own.interval_ms = interval_ms;
    tree->own.round = round;
    start_wave(cell);
}

// Positive for a wave that this cell has not passed on, and 0 for the last that it has. A cell
// below it can offer no newer wave, and the same wave only with more hops, so it is never chosen.
static int freshness(Cell *cell, const Hello *hello) {
    const Passed *passed = passed_for(&cell->tree, hello->root);
    if (!passed || cell->now_us >= passed->time_us + FORGET_US) {
        return 1;
    }
    const int newer = (int16_t)(uint16_t)(hello->wave - passed->wave);
    return newer == 0 && hello->hops >= passed->hops ? -1 : newer;
}

static void follow(Cell *cell, const Hello *hello) {
    Hello *own = &cell->tree.own;
    if (own->root != hello->root || own->hops != hello->hops + 1) {
        host_want_status(cell);
    }
    *own = *hello;
    own->hops++;
    own->root_us += (uint32_t)frame_duration_us(frame_words_for(sizeof *hello));
    pass_wave(cell);
}

static void connect(Cell *cell, int edge) {
    Tree *tree = &cell->tree;
    if (tree_has_parent(tree)) {
        tree->edges[tree->parent].stream = (Stream){0};
    }
    tree->parent = (uint8_t)edge;
    stream_open(&tree->edges[edge].stream, cell->tree_memory.inboxes[edge], tree->up.start,
                ++tree->connection, true);
    host_want_status(cell);
}

static void hear_hello(Cell *cell, int edge, const Hello *hello) {
    Tree *tree = &cell->tree;
    const bool ours = hello->tree == tree->own.tree;
    const bool offers = (hello->flags & (ROUTED | HEARS_YOU | TO_PARENT)) == (ROUTED | HEARS_YOU) &&
                        hello->tree && hello->hops < MAX_HOPS;
    if (edge == tree->parent) {
        if (!offers || !ours) {
            lose_route(cell);
            tree->ended = tree->closed = hello->flags & CLOSED;
        } else if (freshness(cell, hello) > 0) {
            follow(cell, hello);
        }
        return;
    }
    if (!ours || !(hello->flags & TO_PARENT)) {
        tree->edges[edge].stream.open = false;
    }
    if (!offers || cell->host.connected || tree->leads || tree->ended) {
        return;
    }
    if (!ours && tree->own.tree) {
        tree->ended = !tree_has_parent(tree) && cell->now_us >= tree->wave_us + LOYAL_US;
    } else if ((!tree_has_parent(tree) || hello->hops + 1 < tree->own.hops) &&
               freshness(cell, hello) >= 0) {
        connect(cell, edge);
        follow(cell, hello);
    }
}

static void hear_data(Cell *cell, int index, const StreamHead *head, const uint8_t *data) {
    Tree *tree = &cell->tree;
    TreeEdge *edge = &tree->edges[index];
    Stream *stream = &edge->stream;
    const bool from_child = head->flags & STREAM_UP;
    if (from_child == (index == tree->parent)) {
        return;
    }
    if (!stream->open || stream->connection != head->connection) {
        if (!from_child) {
            return;
        }
        if (!(head->flags & STREAM_FIRST) || !is_routed(tree)) {
            edge->refusal_owed = tree->active = true;
            edge->refused = head->connection;
            return;
        }
        stream_open(stream, cell->tree_memory.inboxes[index], tree->down.end, head->connection,
                    false);
    }
    const Outbox *outbox = from_child ? &tree->down : &tree->up;
    if (head->flags & STREAM_UNKNOWN || !stream_fits(stream, outbox, head)) {
        tree_hang_up(cell, index);
    } else {
        stream_hear(stream, cell->now_us, head, data);
    }
}

void tree_hear(Cell *cell, int index, const FrameHead *head, const uint32_t *words) {
    TreeEdge *edge = &cell->tree.edges[index];
    if (head->chip_id != edge->chip_id) {
        tree_hang_up(cell, index);
        edge->chip_id = head->chip_id;
        edge->hello = (Hello){0};
        edge->hello_us = 0;
    }
    edge->heard_us = cell->now_us;
    if (head->type == FRAME_STATE || !cell->boot.relay || head->chip_id == cell->boot.chip_id) {
        return;
    }
    const uint8_t *body = frame_body(words);
    const size_t length = frame_body_bytes(head->length);
    if (head->type == FRAME_HELLO && length >= sizeof(Hello)) {
        copy_bytes(&edge->hello, body, sizeof(Hello));
        edge->hello_us = cell->now_us;
        hear_hello(cell, index, &edge->hello);
    } else if (head->type == FRAME_DATA) {
        StreamHead data;
        copy_bytes(&data, body, sizeof data);
        if (sizeof data + data.count <= length) {
            hear_data(cell, index, &data, body + sizeof data);
        }
    }
}

uint8_t tree_vouched_round(const Cell *cell, int index) {
    const TreeEdge *edge = &cell->tree.edges[index];
    const bool vouches = edge->hello.flags & VOUCHES && cell->now_us < edge->hello_us + STALE_US;
    return vouches && edge->hello.tree == cell->tree.own.tree ? edge->hello.round : 0;
}

// For the host: the ports whose neighbour speaks the relay, and above them those in this tree.
static uint8_t survey(const Cell *cell) {
    const Tree *tree = &cell->tree;
    unsigned neighbours = 0;
    for (int index = 0; index < HAL_PORTS; index++) {
        const TreeEdge *edge = &tree->edges[index];
        if (edge->hello_us && cell->now_us < edge->hello_us + STALE_US) {
            const bool joined = edge->hello.tree == tree->own.tree && edge->hello.flags & ROUTED;
            neighbours |= (joined ? 0x11u : 0x01u) << ((index - cell->controls.turn) & 3);
        }
    }
    return (uint8_t)neighbours;
}

uint64_t tree_poll(Cell *cell) {
    Tree *tree = &cell->tree;
    if (!tree->own.tree) {
        const bool was_active = tree->active; // Whatever makes a frame due also sets this.
        tree->active = false;
        for (int edge = 0; was_active && edge < HAL_PORTS; edge++) {
            tree->active |= tree_due_us(tree, edge) != NEVER;
        }
        return NEVER;
    }
    if (cell->host.connected && !tree->leads) {
        tree_leave(cell, false); // Whoever has opened its port holds the cell now.
        return NEVER;
    }
    if ((tree->leads && !cell->host.connected) ||
        (tree_has_parent(tree) && cell->now_us >= tree->wave_us + STALE_US)) {
        lose_route(cell);
    }
    for (int edge = 0; edge < HAL_PORTS; edge++) {
        if (tree->edges[edge].stream.open && !is_heard(cell, &tree->edges[edge])) {
            tree_hang_up(cell, edge);
        }
    }
    const uint8_t neighbours = survey(cell);
    if (neighbours != tree->neighbours) {
        tree->neighbours = neighbours;
        host_want_status(cell);
    }
    if (tree_has_parent(tree)) {
        return NEVER; // Its time-outs can wait for the cell's next poll.
    }
    if (cell->now_us >= tree->next_us) {
        (tree->leads ? start_wave : say_hello)(cell);
    }
    return tree->next_us;
}

static const Outbox *outbox_for(const Tree *tree, int edge) {
    return edge == tree->parent ? &tree->up : &tree->down;
}

// A child passes every wave on, to its parent too. If it has not, the wave was lost.
static uint64_t hello_due_us(const Tree *tree, int index) {
    const TreeEdge *edge = &tree->edges[index];
    if (edge->hello_owed) {
        return 0;
    }
    const bool behind = edge->hello.wave != tree->own.wave || edge->hello.root != tree->own.root;
    return edge->stream.open && index != tree->parent && behind ? edge->repeat_us : NEVER;
}

uint64_t tree_due_us(const Tree *tree, int index) {
    const TreeEdge *edge = &tree->edges[index];
    const uint64_t due_us = edge->refusal_owed ? 0 : hello_due_us(tree, index);
    return edge->stream.open
               ? earlier(due_us, stream_due_us(&edge->stream, outbox_for(tree, index)))
               : due_us;
}

static size_t write_hello(Cell *cell, int index, uint8_t *body) {
    Tree *tree = &cell->tree;
    TreeEdge *edge = &tree->edges[index];
    Hello hello = tree->own;
    hello.root_us += (uint32_t)(cell->now_us - tree->wave_us);
    hello.flags =
        (uint8_t)((is_routed(tree) ? ROUTED : 0) | (index == tree->parent ? TO_PARENT : 0) |
                  (is_heard(cell, edge) ? HEARS_YOU : 0) | (tree->closed ? CLOSED : 0) |
                  (tree->doubted && !tree->leads ? 0 : VOUCHES));
    hello.zero = 0;
    edge->hello_owed = false;
    edge->repeat_us = cell->now_us + REPEAT_US;
    copy_bytes(body, &hello, sizeof hello);
    return sizeof hello;
}

size_t tree_write(Cell *cell, int index, uint8_t *type, uint8_t *body, size_t room) {
    Tree *tree = &cell->tree;
    TreeEdge *edge = &tree->edges[index];
    *type = cell->now_us >= hello_due_us(tree, index) ? FRAME_HELLO : FRAME_DATA;
    if (*type == FRAME_HELLO) {
        return write_hello(cell, index, body);
    }
    if (edge->refusal_owed) {
        edge->refusal_owed = false;
        const StreamHead refusal = {.connection = edge->refused, .flags = STREAM_UNKNOWN};
        copy_bytes(body, &refusal, sizeof refusal);
        return sizeof refusal;
    }
    return stream_write(&edge->stream, outbox_for(tree, index), cell->now_us, body, room);
}
