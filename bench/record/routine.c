// Holds each message against the last ones of its cell, to see whether it tells anything new.
// Every field of a status counts as news, but for those that `copy_steady_part` leaves out.

#include "routine.h"

#include <stdbool.h>

#define CHANNELS 16384 // Later ones are never routine.
#define MAX_STATUS_BYTES 512
#define CRC_BYTES 4
#define REPORT_BYTES 240
#define CHANNEL_BYTES 24
#define LONGEST_STATUS_GAP_US 300000 // As in check/view.py.

// These four are as in docs/debug-protocol.md.
typedef struct __attribute__((packed)) {
    uint64_t chip_id;
    uint32_t program, epoch, update;
    uint8_t port, age;
    uint16_t good, bad, missed;
} Peer;

typedef struct __attribute__((packed)) {
    uint8_t type, spare;
    uint16_t sequence;
    uint8_t version, reset, flags, buttons;
    uint64_t chip_id;
    uint32_t boot;
    uint64_t time_us;
    uint32_t total, program, stored, epoch, update, seed, dropped;
    uint8_t controls[12];
    Peer peers[4];
    uint16_t state_size;
} Status;

typedef struct __attribute__((packed)) {
    uint8_t abilities, sensor;
    int16_t acceleration[3];
} Extras;

typedef struct __attribute__((packed)) {
    uint32_t header;
    uint64_t time_us;
    uint32_t total, program, epoch, update;
} Report;

typedef union {
    Status status;
    uint64_t words[MAX_STATUS_BYTES / 8];
} Steady;

typedef struct {
    Steady steady;         // The last status, less all that moves.
    uint32_t status_bytes; // Zero if there was none, or it was not understood.
    uint32_t status_total;
    uint32_t total; // As of the last message of either kind.
    Progress progress;
} Channel;

static Channel channels[CHANNELS];

// Returns whether the status is understood.
static bool copy_steady_part(Steady *steady, const Status *status, uint32_t length) {
    if (length > MAX_STATUS_BYTES || length < sizeof *status)
        return false;
    uint32_t state_end = sizeof *status + 4 * status->state_size;
    if (length < state_end + CRC_BYTES)
        return false;
    *steady = (Steady){.words = {0}};
    Status *kept = &steady->status;
    *kept = *status;
    kept->sequence = kept->time_us = kept->total = kept->update = 0;
    for (Peer *peer = kept->peers; peer < kept->peers + 4; peer++)
        peer->update = peer->age = peer->good = 0;
    uint32_t extra_bytes = length - CRC_BYTES - state_end;
    Extras *extras = (Extras *)(kept + 1);
    __builtin_memcpy(extras, (const uint8_t *)status + state_end, extra_bytes);
    if (extra_bytes >= sizeof *extras)
        extras->acceleration[0] = extras->acceleration[1] = extras->acceleration[2] = 0;
    return true;
}

// Returns whether the cell has gone on from where it was. Every 65,536th update is news, so that
// skimming never meets a count that has wrapped.
static bool move_to(Channel *channel, uint64_t time_us, uint32_t total, uint32_t update) {
    bool onward = total >= channel->total && total >> 16 == channel->total >> 16;
    channel->total = total, channel->progress.cell_us = time_us, channel->progress.update = update;
    return onward;
}

// Each of these two takes note of a message, and returns whether it is routine.
static bool hear_status(Channel *channel, const Status *status, uint32_t length) {
    Steady steady;
    if (!copy_steady_part(&steady, status, length))
        return channel->status_bytes = 0;
    uint64_t differences = length != channel->status_bytes;
    for (int i = 0; i < MAX_STATUS_BYTES / 8; i++)
        differences |= steady.words[i] ^ channel->steady.words[i];
    uint64_t before_us = channel->progress.status_us;
    bool routine = !differences && status->total > channel->status_total &&
                   status->time_us > before_us &&
                   status->time_us - before_us <= LONGEST_STATUS_GAP_US;
    channel->steady = steady, channel->status_bytes = length;
    channel->status_total = status->total, channel->progress.status_us = status->time_us;
    return move_to(channel, status->time_us, status->total, status->update) && routine;
}

static bool hear_report(Channel *channel, const Report *report, uint32_t length) {
    const Status *status = &channel->steady.status;
    if (!status->state_size ||
        length != REPORT_BYTES + CHANNEL_BYTES * (uint32_t)status->state_size)
        return false;
    return move_to(channel, report->time_us, report->total, report->update) &&
           channel->status_bytes && report->epoch == status->epoch;
}

Progress routine_progress(uint16_t number, Delivery delivery) {
    if (number >= CHANNELS)
        return (Progress){0};
    Channel *channel = channels + number;
    bool routine = true;
    for (uint32_t i = 0; i <= delivery.report_count; i++) {
        const Report *report = (const Report *)(delivery.reports + i * delivery.report_bytes);
        if (delivery.status_bytes && i == delivery.reports_before_status)
            routine &= hear_status(channel, (const Status *)delivery.status, delivery.status_bytes);
        if (i < delivery.report_count)
            routine &= hear_report(channel, report, delivery.report_bytes);
    }
    return routine ? channel->progress : (Progress){0};
}
