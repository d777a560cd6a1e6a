// A reliable stream of bytes each way across one link, in DATA frames of whatever length fits the
// gap between two state frames. See docs/relay-protocol.md.
//
// The receiver takes bytes only in order, and says how far it has got and how much room it has.
// When it sees a gap it says so, and the sender goes back. A sender that hears nothing polls,
// rather than sending again, so a slow link is not filled with repeats.
#ifndef CELL_STREAM_H
#define CELL_STREAM_H

#include "bytes.h"

enum { OUTBOX_BYTES = 4096, INBOX_BYTES = 2560, STREAM_HEAD_BYTES = 8 };
enum { STREAM_UP = 1, STREAM_FIRST = 2, STREAM_GAP = 4, STREAM_POLL = 8, STREAM_UNKNOWN = 16 };

// Bytes that wait to be sent. Positions wrap at 65,536. Several streams can read one outbox.
typedef struct {
    uint8_t *bytes;
    uint16_t start, end;
} Outbox;

// The start of a DATA frame's body, byte for byte.
typedef struct {
    uint16_t offset, ack;
    uint8_t credit, connection, flags, count;
} StreamHead;

typedef struct {
    uint64_t poll_us, rewind_us;
    uint8_t *inbox;
    uint16_t held;               // Bytes in the inbox.
    uint16_t received;           // The offset of the next byte to come.
    uint16_t base;               // The outbox position of offset 0.
    uint16_t acked, sent, limit; // Outbox positions.
    uint8_t connection, credit_told;
    bool open, up, confirmed, ack_owed, gap_seen;
} Stream;

static inline size_t outbox_used(const Outbox *outbox) {
    return (uint16_t)(outbox->end - outbox->start);
}
// Only what fits.
void outbox_put(Outbox *outbox, const uint8_t *bytes, size_t count);
void outbox_read(const Outbox *outbox, uint16_t position, uint8_t *bytes, size_t count);

// Starts afresh, sending from this outbox position. `up` is true at the child's end.
void stream_open(Stream *stream, uint8_t *inbox, uint16_t position, uint8_t connection, bool up);
// When it next has a frame to send: 0 if now, or NEVER.
uint64_t stream_due_us(const Stream *stream, const Outbox *outbox);
// Writes a frame's body of at most `room` bytes, and returns its length.
size_t stream_write(Stream *stream, const Outbox *outbox, uint64_t now_us, uint8_t *body,
                    size_t room);
// Whether the frame acknowledges something that this stream can have sent. If not, it is of another
// connection with the same number: one restart in 256 draws the number that it had before.
bool stream_fits(const Stream *stream, const Outbox *outbox, const StreamHead *head);
// For a frame that fits. `data` holds `head->count` bytes.
void stream_hear(Stream *stream, uint64_t now_us, const StreamHead *head, const uint8_t *data);
// Removes bytes from the front of the inbox.
void stream_take(Stream *stream, size_t count);

#endif
