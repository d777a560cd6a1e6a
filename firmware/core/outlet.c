// Sends statuses, reports and replies. The relay has little room, so there a status is only its
// changes, and a report only goes into the archive.
#include "cell.h"

enum {
    HEADER_BYTES = 4,
    REPORT_RESERVE = 2560,
    WHOLE = 0x8000,
    // In journal intervals: the longest time between two statuses, and that while frames fail.
    IDLE_INTERVALS = 8,
    FAILING_INTERVALS = 2,
};

static uint16_t failures(const Cell *cell) {
    unsigned sum = 0;
    for (int port = 0; port < HAL_PORTS; port++) {
        sum += (unsigned)cell->links[port].bad + cell->links[port].missed;
    }
    return (uint16_t)sum;
}

bool outlet_is_open(const Cell *cell, uint8_t type) {
    return cell->host.connected || tree_has_parent(&cell->tree) ||
           (type != STATUS && cell->tree.own.tree);
}

uint64_t outlet_status_due_us(const Cell *cell) {
    if (cell->host.connected) {
        return cell->host.status_due_us;
    }
    const uint64_t interval_us = tree_interval_us(&cell->tree);
    if (cell->host.status_due_us == 0) {
        return cell->outlet.status_us ? cell->outlet.status_us + interval_us / 4 : 0;
    }
    if (cell->tree.own.round == 0) {
        return NEVER; // The host is still finding the cells, and needs the room.
    }
    const bool failing = failures(cell) != cell->outlet.failures;
    return cell->outlet.status_us + interval_us * (failing ? FAILING_INTERVALS : IDLE_INTERVALS);
}

// The state of a wide program would take more of the links than its whole journal does.
bool outlet_spares_state(const Cell *cell) {
    return !cell->host.connected && cell->outlet.has_base && !cell->runner.paused &&
           cell->runner.update != 0;
}

// A bit for each group of eight bytes that has changed; for each such group, a bit for each byte
// that has, and then those bytes.
static uint8_t *put_changes(uint8_t *at, uint8_t *base, const uint8_t *bytes, size_t count) {
    uint8_t *const groups = at;
    at += (count + 63) / 64;
    fill_bytes(groups, 0, (size_t)(at - groups));
    uint8_t *mask = NULL;
    for (size_t i = 0; i < count; i++) {
        if (bytes[i] != base[i]) {
            if (!(groups[i / 64] >> i / 8 % 8 & 1)) {
                groups[i / 64] |= (uint8_t)(1 << i / 8 % 8);
                mask = at;
                at = put_u8(at, 0);
            }
            *mask |= (uint8_t)(1 << i % 8);
            at = put_u8(at, base[i] = bytes[i]);
        }
    }
    return at;
}

static void relay_status(Cell *cell, const uint8_t *bytes, size_t count) {
    Outlet *outlet = &cell->outlet;
    if (!outlet->has_base) {
        fill_bytes(outlet->base, 0, sizeof outlet->base);
    }
    uint8_t *const start = cell->host.encoded;
    uint8_t *end = put_u16(start, (uint16_t)(count | (outlet->has_base ? 0 : WHOLE)));
    end = put_changes(end, outlet->base, bytes, count);
    cell->post.statuses++;
    outlet->has_base = post_up(cell, PARCEL_STATUS, start, (size_t)(end - start));
    outlet->status_us = cell->now_us;
    outlet->failures = failures(cell);
    if (!outlet->has_base) {
        host_want_status(cell);
    }
}

uint8_t *outlet_begin(Cell *cell, uint8_t type) { return host_begin(cell, type); }

void outlet_finish(Cell *cell, uint8_t *end) {
    const uint8_t type = cell->host.out[0], *payload = cell->host.out + HEADER_BYTES;
    const size_t count = (size_t)(end - payload);
    if (type == REPORT && cell->tree.own.tree) {
        archive_add(cell, payload, count);
    }
    if (cell->host.connected) {
        cell->outlet.has_base = false;
        host_finish(cell, end, type == REPORT ? REPORT_RESERVE : 0);
    } else if (type == STATUS && cell->tree.own.tree) {
        journal_flush(cell);
        relay_status(cell, payload, count);
    } else if (type == REPLY && cell->tree.own.tree && !cell->post.quiet) {
        journal_flush(cell);
        post_up(cell, PARCEL_REPLY, payload, count);
    }
}
