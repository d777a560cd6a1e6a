// Takes whole parcels out of the streams, and puts them into the next one or hands them over.
#include "cell.h"
#include "crc32.h"

enum {
    RELAYED = 0x85,
    RELAYED_RESERVE = 2560,
    UP_HEAD_BYTES = 8,   // Length, type, statuses, address.
    DOWN_HEAD_BYTES = 9, // Length, command, address, tag.
    QUIET = 0x80,
    EVERY_CELL = 0,
    // Children fill the outbox only so far, which keeps queues short and room for this cell's own.
    FORWARD_BELOW = 1024,
    CLEAR_BELOW = OUTBOX_BYTES - PARCEL_MAX_BYTES,
};

_Static_assert(FORWARD_BELOW + PARCEL_MAX_BYTES <= OUTBOX_BYTES, "a child's parcel always fits");

void post_boot(Cell *cell) {
    const uint32_t crc = crc32_update(0, &cell->boot.chip_id, sizeof cell->boot.chip_id);
    cell->post.address = crc == EVERY_CELL ? 1 : crc;
}

bool post_is_clear(const Cell *cell) { return outbox_used(&cell->tree.up) < CLEAR_BELOW; }

bool post_up(Cell *cell, uint8_t type, const uint8_t *bytes, size_t count) {
    Outbox *up = &cell->tree.up;
    if (outbox_used(up) + UP_HEAD_BYTES + count > OUTBOX_BYTES) {
        return false;
    }
    uint8_t head[UP_HEAD_BYTES];
    uint8_t *at = put_u16(head, (uint16_t)(UP_HEAD_BYTES + count));
    put_u32(put_u8(put_u8(at, type), cell->post.statuses), cell->post.address);
    outbox_put(up, head, sizeof head);
    outbox_put(up, bytes, count);
    return true;
}

static bool is_sound(size_t length, size_t head_bytes) {
    return length >= head_bytes && length <= PARCEL_MAX_BYTES;
}

// The length of the inbox's first parcel, or 0 until it is whole. Nonsense ends the stream.
static size_t whole_parcel(Cell *cell, int edge, size_t head_bytes) {
    Stream *stream = &cell->tree.edges[edge].stream;
    if (stream->held < sizeof(uint16_t)) {
        return 0;
    }
    const size_t length = get_u16(stream->inbox);
    if (!is_sound(length, head_bytes)) {
        stream->held = 0;
        tree_hang_up(cell, edge);
        return 0;
    }
    return length <= stream->held ? length : 0;
}

static size_t down_room(const Cell *cell) { return OUTBOX_BYTES - outbox_used(&cell->tree.down); }

bool post_takes_more(const Cell *cell) { return down_room(cell) >= HOST_MESSAGE_BYTES + 256; }

Result post_down(Cell *cell, const uint8_t *bytes, size_t count) {
    if (!cell->tree.leads || count > down_room(cell)) {
        return RESULT_OUT_OF_ORDER;
    }
    for (size_t at = 0; at < count; at += get_u16(bytes + at)) {
        if (count - at < DOWN_HEAD_BYTES || !is_sound(get_u16(bytes + at), DOWN_HEAD_BYTES) ||
            get_u16(bytes + at) > count - at) {
            return RESULT_BAD_VALUE;
        }
    }
    outbox_put(&cell->tree.down, bytes, count);
    return RESULT_DONE;
}

bool post_is_delivered(const Cell *cell) { return outbox_used(&cell->tree.down) == 0; }

void post_command_done(Cell *cell) {
    Tree *tree = &cell->tree;
    cell->post.passed_on = cell->post.quiet = false;
    if (tree_has_parent(tree) && tree->edges[tree->parent].stream.held > 0) {
        Stream *stream = &tree->edges[tree->parent].stream;
        stream_take(stream, get_u16(stream->inbox));
    }
}

// No cell knows who is below it, so a command goes to every child until it has found its cell.
bool post_command(Cell *cell, Command *command) {
    Tree *tree = &cell->tree;
    Post *post = &cell->post;
    for (size_t length;
         tree_has_parent(tree) && (length = whole_parcel(cell, tree->parent, DOWN_HEAD_BYTES));
         post_command_done(cell)) {
        const uint8_t *parcel = tree->edges[tree->parent].stream.inbox;
        const uint32_t address = get_u32(parcel + 3);
        if (address != post->address && !post->passed_on) {
            if (length > down_room(cell)) {
                return false;
            }
            outbox_put(&tree->down, parcel, length);
            post->passed_on = true;
        }
        if (address == post->address || address == EVERY_CELL) {
            post->quiet = parcel[2] & QUIET;
            *command = (Command){.type = parcel[2] & (uint8_t)~QUIET,
                                 .tag = get_u16(parcel + 7),
                                 .payload = parcel + DOWN_HEAD_BYTES,
                                 .length = length - DOWN_HEAD_BYTES,
                                 .relayed = true};
            return true;
        }
    }
    post->passed_on = post->quiet = false;
    return false;
}

static void hand_to_host(Cell *cell, int edge) {
    Stream *stream = &cell->tree.edges[edge].stream;
    while (whole_parcel(cell, edge, UP_HEAD_BYTES) &&
           hal_host_room(cell->board) >= HOST_ENCODED_BYTES + RELAYED_RESERVE) {
        uint8_t *const start = put_u64(host_begin(cell, RELAYED), cell->now_us), *at = start;
        for (size_t length; (length = whole_parcel(cell, edge, UP_HEAD_BYTES)) &&
                            (size_t)(at - start) + length <= PARCEL_MAX_BYTES;) {
            at = put_bytes(at, stream->inbox, length);
            stream_take(stream, length);
        }
        host_finish(cell, at, 0);
    }
}

// One parcel from each child in turn.
static void forward_up(Cell *cell) {
    Tree *tree = &cell->tree;
    for (int idle = 0; idle < HAL_PORTS && outbox_used(&tree->up) < FORWARD_BELOW; idle++) {
        const int edge = cell->post.turn++ % HAL_PORTS;
        const size_t length = edge == tree->parent ? 0 : whole_parcel(cell, edge, UP_HEAD_BYTES);
        if (length) {
            outbox_put(&tree->up, tree->edges[edge].stream.inbox, length);
            stream_take(&tree->edges[edge].stream, length);
            idle = -1;
        }
    }
}

static void free_acknowledged(Tree *tree) {
    size_t awaited = 0;
    for (int edge = 0; edge < HAL_PORTS; edge++) {
        const Stream *stream = &tree->edges[edge].stream;
        if (stream->open && edge != tree->parent) {
            awaited = (size_t)later(awaited, (uint16_t)(tree->down.end - stream->acked));
        }
    }
    tree->down.start = (uint16_t)(tree->down.end - awaited);

    // Only whole parcels, so that a new parent gets the one that was under way from its start.
    while (tree_has_parent(tree) && outbox_used(&tree->up) > 0) {
        uint8_t length[2];
        outbox_read(&tree->up, tree->up.start, length, sizeof length);
        if (get_u16(length) > (uint16_t)(tree->edges[tree->parent].stream.acked - tree->up.start)) {
            break;
        }
        tree->up.start += get_u16(length);
    }
}

void post_poll(Cell *cell) {
    if (!cell->tree.own.tree) {
        return;
    }
    free_acknowledged(&cell->tree);
    if (!cell->tree.leads) {
        forward_up(cell);
        return;
    }
    for (int edge = 0; edge < HAL_PORTS; edge++) {
        hand_to_host(cell, edge);
    }
}
