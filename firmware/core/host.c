// Frames messages for the host and unframes its commands, without ever waiting for it.
#include "cell.h"
#include "crc32.h"

enum { HEADER_BYTES = 4, CRC_BYTES = 4, FULL_BLOCK = 0xFF };

static void forget_input(Host *host) {
    host->in_count = 0;
    host->block_left = 0;
    host->zero_owed = false;
}

bool host_notice_connection(Cell *cell) {
    Host *host = &cell->host;
    if (hal_host_connected(cell->board) == host->connected) {
        return false;
    }
    host->connected = !host->connected;
    host->greeted = false;
    return host->connected;
}

void host_want_status(Cell *cell) { cell->host.status_due_us = 0; }

static void append_input(Host *host, uint8_t byte) {
    if (host->in_count < sizeof host->in) {
        host->in[host->in_count] = byte;
    }
    host->in_count = smaller(host->in_count + 1, sizeof host->in + 1);
}

static bool end_input(Host *host, Command *command) {
    const size_t count = host->in_count;
    const bool whole =
        host->block_left == 0 && count >= HEADER_BYTES + CRC_BYTES && count <= sizeof host->in;
    forget_input(host);
    if (!whole ||
        get_u32(host->in + count - CRC_BYTES) != crc32_update(0, host->in, count - CRC_BYTES)) {
        return false;
    }
    *command = (Command){
        .type = host->in[0],
        .tag = get_u16(host->in + 2),
        .payload = host->in + HEADER_BYTES,
        .length = count - HEADER_BYTES - CRC_BYTES,
    };
    return true;
}

bool host_feed(Host *host, uint8_t byte, Command *command) {
    if (byte == 0) {
        return end_input(host, command);
    }
    if (host->block_left > 0) {
        append_input(host, byte);
        host->block_left--;
    } else {
        if (host->zero_owed) {
            append_input(host, 0);
        }
        host->block_left = (uint8_t)(byte - 1);
        host->zero_owed = byte != FULL_BLOCK;
    }
    return false;
}

static uint8_t *put_cobs(uint8_t *to, const uint8_t *from, const uint8_t *end) {
    uint8_t *code = to++;
    for (; from < end; from++) {
        if (*from != 0) {
            *to++ = *from;
        }
        if (*from == 0 || (to - code == FULL_BLOCK && from + 1 < end)) {
            *code = (uint8_t)(to - code);
            code = to++;
        }
    }
    *code = (uint8_t)(to - code);
    return to;
}

uint8_t *host_begin(Cell *cell, uint8_t type) {
    uint8_t *at = put_u8(cell->host.out, type);
    at = put_u8(at, 0);
    return put_u16(at, cell->host.sequence);
}

void host_finish(Cell *cell, uint8_t *end, size_t reserve) {
    Host *host = &cell->host;
    if (!host->connected) {
        return;
    }
    host->sequence++;
    end = put_u32(end, crc32_update(0, host->out, (size_t)(end - host->out)));
    uint8_t *at = host->greeted ? host->encoded : put_u8(host->encoded, 0);
    at = put_u8(put_cobs(at, host->out, end), 0);
    const size_t count = (size_t)(at - host->encoded);
    if (hal_host_room(cell->board) < count + reserve) {
        host->dropped++;
        return;
    }
    hal_host_send(cell->board, host->encoded, count);
    host->greeted = true;
}
