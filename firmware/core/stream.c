// Sends, acknowledges and repeats the bytes of one stream.
#include "stream.h"

#include "deadline.h"

enum {
    CREDIT_UNIT = 16,
    LOW_CREDIT = 1024 / CREDIT_UNIT,
    FIRST_WINDOW = 512,
    POLL_US = 45000,
    REWIND_US = 30000, // Gaps that were seen before a rewind go on being reported for this long.
};

_Static_assert(sizeof(StreamHead) == STREAM_HEAD_BYTES, "StreamHead is sent as it is");

static int ahead(uint16_t a, uint16_t b) { return (int16_t)(uint16_t)(a - b); }

void outbox_put(Outbox *outbox, const uint8_t *bytes, size_t count) {
    const size_t at = outbox->end % OUTBOX_BYTES, first = smaller(count, OUTBOX_BYTES - at);
    copy_bytes(outbox->bytes + at, bytes, first);
    copy_bytes(outbox->bytes, bytes + first, count - first);
    outbox->end += (uint16_t)count;
}

void outbox_read(const Outbox *outbox, uint16_t position, uint8_t *bytes, size_t count) {
    const size_t at = position % OUTBOX_BYTES, first = smaller(count, OUTBOX_BYTES - at);
    copy_bytes(bytes, outbox->bytes + at, first);
    copy_bytes(bytes + first, outbox->bytes, count - first);
}

void stream_open(Stream *stream, uint8_t *inbox, uint16_t position, uint8_t connection, bool up) {
    *stream = (Stream){
        .inbox = inbox,
        .base = position,
        .acked = position,
        .sent = position,
        .limit = (uint16_t)(position + FIRST_WINDOW),
        .connection = connection,
        .open = true,
        .up = up,
        .confirmed = !up,
    };
}

static size_t sendable(const Stream *stream, const Outbox *outbox) {
    const int allowed = ahead(stream->limit, stream->sent);
    return allowed > 0 ? smaller((size_t)allowed, (uint16_t)(outbox->end - stream->sent)) : 0;
}

static bool awaits_answer(const Stream *stream, const Outbox *outbox) {
    return stream->acked != outbox->end || !stream->confirmed;
}

uint64_t stream_due_us(const Stream *stream, const Outbox *outbox) {
    if (stream->ack_owed || sendable(stream, outbox) > 0) {
        return 0;
    }
    return awaits_answer(stream, outbox) ? stream->poll_us : NEVER;
}

size_t stream_write(Stream *stream, const Outbox *outbox, uint64_t now_us, uint8_t *body,
                    size_t room) {
    const size_t count = smaller(sendable(stream, outbox), smaller(room - STREAM_HEAD_BYTES, 255));
    const bool poll = count == 0 && awaits_answer(stream, outbox) && now_us >= stream->poll_us;
    const StreamHead head = {
        .offset = (uint16_t)(stream->sent - stream->base),
        .ack = stream->received,
        .credit = (uint8_t)((INBOX_BYTES - stream->held) / CREDIT_UNIT),
        .connection = stream->connection,
        .flags = (uint8_t)((stream->up ? STREAM_UP : 0) | (stream->confirmed ? 0 : STREAM_FIRST) |
                           (stream->gap_seen ? STREAM_GAP : 0) | (poll ? STREAM_POLL : 0)),
        .count = (uint8_t)count,
    };
    outbox_read(outbox, stream->sent, put_bytes(body, &head, sizeof head), count);
    stream->sent += (uint16_t)count;
    stream->credit_told = head.credit;
    stream->ack_owed = stream->gap_seen = false;
    if (count > 0 || poll) {
        // Uneven, so that it cannot fall in step with a fault that strikes every n-th frame.
        stream->poll_us = now_us + POLL_US + ((uint32_t)now_us * 2654435761u >> 17);
    }
    return sizeof head + count;
}

bool stream_fits(const Stream *stream, const Outbox *outbox, const StreamHead *head) {
    const uint16_t acked = (uint16_t)(stream->base + head->ack);
    return ahead(acked, stream->acked) >= 0 && ahead(acked, outbox->end) <= 0;
}

static void hear_ack(Stream *stream, uint64_t now_us, const StreamHead *head) {
    const uint16_t acked = (uint16_t)(stream->base + head->ack);
    stream->acked = acked;
    stream->limit = (uint16_t)(acked + CREDIT_UNIT * head->credit);
    if (ahead(acked, stream->sent) > 0) {
        stream->sent = acked;
    } else if (head->flags & STREAM_GAP && now_us >= stream->rewind_us) {
        stream->sent = acked;
        stream->rewind_us = now_us + REWIND_US;
    }
}

void stream_hear(Stream *stream, uint64_t now_us, const StreamHead *head, const uint8_t *data) {
    stream->confirmed = true;
    hear_ack(stream, now_us, head);
    const int known = ahead(stream->received, head->offset);
    stream->gap_seen = known < 0;
    stream->ack_owed |= head->count > 0 || head->flags & STREAM_POLL;
    if (known >= 0 && known < head->count) {
        const size_t count = smaller((size_t)(head->count - known), INBOX_BYTES - stream->held);
        copy_bytes(stream->inbox + stream->held, data + known, count);
        stream->held += (uint16_t)count;
        stream->received += (uint16_t)count;
    }
}

void stream_take(Stream *stream, size_t count) {
    stream->held -= (uint16_t)count;
    move_bytes(stream->inbox, stream->inbox + count, stream->held);
    stream->ack_owed |= stream->credit_told < LOW_CREDIT;
}
