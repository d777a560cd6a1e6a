// Walks the records of an MCAP chunk, and decodes those that hold only a cell's reports and at
// most one status; see deframer.py. It runs on the host, and shares no code with the cell.

#include "routine.h"

#include <stddef.h>
#include <stdint.h>
#include <wasm_simd128.h>

#define EXPORT(name) __attribute__((export_name(#name)))

#define MIN_MESSAGE_BYTES 8
#define MAX_MESSAGE_BYTES 2048
#define LONGEST_BLOCK 255
#define CRC_BYTES 4
#define CRC_POLYNOMIAL 0xEDB88320u
#define CRC_RESIDUE 0x2144DF1Cu
#define CRC_SLICES 16
#define VECTOR_BYTES 16

#define STATUS 0x81
#define REPORT 0x82
#define SHORT_REPORT_BYTES 232
#define CHANNEL_BYTES 24
#define ACCELERATION_BYTES 8

#define MESSAGE_OPCODE 5
#define MAX_CHUNK_BYTES (2u << 20)
#define BUFFER_BYTES (MAX_CHUNK_BYTES + MAX_CHUNK_BYTES / 16) // With room to widen, and overrun.

typedef struct __attribute__((packed)) {
    uint8_t opcode;
    uint64_t length; // Of all that follows.
    uint16_t channel;
    uint32_t sequence;
    uint64_t log_ns, publish_ns;
} Record;

// These make up a `Piece` of events.py.
typedef struct __attribute__((packed)) {
    uint16_t report_bytes;
    uint32_t first, split, last, stop;
} Decoded;

typedef struct __attribute__((packed)) {
    uint16_t channel;
    uint32_t sequence;
    double time_s, stamp_s;
    uint32_t start, end;
    Decoded decoded;
    Progress progress;
} Piece;

// Python fills in the chunk, calls `deframe`, and reads the rest.
static struct {
    uint32_t chunk_bytes, piece_count, other_count, decoded_bytes;
    uint8_t chunk[BUFFER_BYTES], decoded[BUFFER_BYTES];
    Piece pieces[MAX_CHUNK_BYTES / sizeof(Record)];
} job;

static uint32_t crc_tables[CRC_SLICES][256];

static uint32_t crc_of_byte(uint32_t crc, uint8_t byte) {
    return crc >> 8 ^ crc_tables[0][(uint8_t)crc ^ byte];
}

static void fill_crc_tables(void) {
    for (uint32_t byte = 0; byte < 256; byte++) {
        uint32_t crc = byte;
        for (int bit = 0; bit < 8; bit++)
            crc = crc >> 1 ^ (crc & 1 ? CRC_POLYNOMIAL : 0);
        crc_tables[0][byte] = crc;
    }
    for (int slice = 1; slice < CRC_SLICES; slice++)
        for (int byte = 0; byte < 256; byte++)
            crc_tables[slice][byte] = crc_of_byte(crc_tables[slice - 1][byte], 0);
}

static uint32_t crc32(const uint8_t *at, const uint8_t *end) {
    uint32_t crc = ~0u;
    for (; end - at >= CRC_SLICES; at += CRC_SLICES) {
        uint32_t next = 0;
#pragma clang loop unroll(full)
        for (int i = CRC_SLICES - 1; i >= 0; i--)
            next ^= crc_tables[CRC_SLICES - 1 - i][at[i] ^ (i < 4 ? (uint8_t)(crc >> 8 * i) : 0)];
        crc = next;
    }
    while (at < end)
        crc = crc_of_byte(crc, *at++);
    return ~crc;
}

// Copies up to the next zero, which must be there, and a little further. Returns how far that is.
static uint32_t copy_to_zero(const uint8_t *from, uint8_t *to) {
    for (uint32_t done = 0;; done += VECTOR_BYTES) {
        v128_t bytes = wasm_v128_load(from + done);
        wasm_v128_store(to + done, bytes);
        uint32_t zeros = wasm_i8x16_bitmask(wasm_i8x16_eq(bytes, wasm_i8x16_splat(0)));
        if (zeros)
            return done + __builtin_ctz(zeros);
    }
}

// Undoes COBS: a message is its frame less the first code, with a zero for each later code.
// Returns the frame's end and sets the message's length, or returns null for a bad frame.
static const uint8_t *decode(const uint8_t *frame, uint8_t *message, uint32_t *length) {
    uint32_t size = copy_to_zero(frame + 1, message);
    const uint8_t *end = frame + 1 + size;
    if (size > 2 * MAX_MESSAGE_BYTES)
        return 0;
    uint8_t *zero = message - 1;
    for (;;) {
        uint32_t code = *frame;
        frame += code, zero += code;
        if (frame >= end)
            break;
        if (code == LONGEST_BLOCK) { // No zero follows it, so the rest moves up.
            copy_to_zero(frame + 1, zero);
            zero--;
        } else {
            *zero = 0;
        }
    }
    *length = zero - message;
    return frame == end ? end : 0;
}

// Gives a report without an acceleration one of zero, as `row_bytes` does. Returns its length.
static uint32_t widen(uint8_t *report, uint32_t length) {
    if (length < SHORT_REPORT_BYTES || (length - SHORT_REPORT_BYTES) % CHANNEL_BYTES)
        return length;
    __builtin_memset(report + length - CRC_BYTES, 0, ACCELERATION_BYTES + CRC_BYTES);
    return length + ACCELERATION_BYTES;
}

static Decoded decode_record(const uint8_t *at, const uint8_t *end) {
    static uint8_t status[MAX_MESSAGE_BYTES];
    const Decoded nothing = {0};
    uint32_t first = job.decoded_bytes, last = first, split = first;
    uint32_t report_bytes = 0, status_bytes = 0;
    if (at == end || end[-1])
        return nothing;
    for (; at < end; at++) {
        if (!*at)
            continue;
        uint8_t *message = job.decoded + last;
        uint32_t length;
        at = decode(at, message, &length);
        if (!at || length < MIN_MESSAGE_BYTES || length > MAX_MESSAGE_BYTES)
            return nothing;
        if (crc32(message, message + length) != CRC_RESIDUE)
            return nothing;
        if (*message == REPORT) {
            length = widen(message, length);
            if (report_bytes && length != report_bytes)
                return nothing;
            last += report_bytes = length;
        } else if (*message == STATUS && !status_bytes) {
            __builtin_memcpy(status, message, status_bytes = length);
            split = last;
        } else {
            return nothing;
        }
    }
    if (last == first && !status_bytes)
        return nothing;
    __builtin_memcpy(job.decoded + last, status, status_bytes);
    job.decoded_bytes = last + status_bytes;
    return (Decoded){report_bytes, first, split, last, job.decoded_bytes};
}

static Progress progress_of(uint16_t channel, Decoded decoded) {
    if (!decoded.stop)
        return (Progress){0};
    uint32_t size = decoded.report_bytes ? decoded.report_bytes : 1;
    Delivery delivery = {
        .reports = job.decoded + decoded.first,
        .status = job.decoded + decoded.last,
        .report_bytes = decoded.report_bytes,
        .report_count = (decoded.last - decoded.first) / size,
        .reports_before_status = (decoded.split - decoded.first) / size,
        .status_bytes = decoded.stop - decoded.last,
    };
    return routine_progress(channel, delivery);
}

EXPORT(start) void *start(void) {
    fill_crc_tables();
    return &job;
}

// Gives a piece for each message, or none at all unless the chunk is whole records from end to end.
EXPORT(deframe) void deframe(void) {
    uint32_t count = job.piece_count = job.other_count = job.decoded_bytes = 0;
    for (uint32_t at = 0; at < job.chunk_bytes;) {
        const Record *record = (const Record *)(job.chunk + at);
        uint32_t body = at + offsetof(Record, channel), start = at + sizeof *record;
        if (body > job.chunk_bytes || record->length > job.chunk_bytes - body)
            return;
        at = body + (uint32_t)record->length;
        if (record->opcode != MESSAGE_OPCODE) {
            job.other_count++;
            continue;
        }
        if (at < start)
            return;
        Decoded decoded = decode_record(job.chunk + start, job.chunk + at);
        job.pieces[count++] = (Piece){
            .channel = record->channel,
            .sequence = record->sequence,
            .time_s = record->log_ns / 1e9,
            .stamp_s = record->publish_ns / 1e9,
            .start = start,
            .end = at,
            .decoded = decoded,
            .progress = progress_of(record->channel, decoded),
        };
    }
    job.piece_count = count;
}
