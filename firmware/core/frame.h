// Link frames: making one, and finding them in a stream of words. See docs/link-protocol.md.
#ifndef CELL_FRAME_H
#define CELL_FRAME_H

#include "hal.h"

enum { FRAME_STATE = 1, FRAME_HELLO = 2, FRAME_DATA = 3 };
enum { FRAME_MAX_PAYLOAD = 64, FRAME_OVERHEAD_WORDS = 7, FRAME_BODY_AT = 3 };

typedef struct {
    uint64_t chip_id;
    uint32_t program, epoch, update;
    uint8_t port, type, sequence, length;
} FrameHead;

typedef enum { SCAN_GOOD, SCAN_INCOMPLETE, SCAN_NO_HEADER, SCAN_BAD_CRC } Scan;

// Returns the number of words.
size_t frame_encode(const FrameHead *head, const void *payload, uint32_t *words);
// What the `count` words, one or more, start with.
Scan frame_scan(const uint32_t *words, size_t count);
FrameHead frame_head(const uint32_t *words);

static inline const uint32_t *frame_payload(const uint32_t *words) { return words + 6; }

// The relay's frames have a body of bytes, from where a state frame has its program ID to the CRC.
static inline const uint8_t *frame_body(const uint32_t *words) {
    return (const uint8_t *)(words + FRAME_BODY_AT);
}
static inline size_t frame_body_bytes(size_t length) { return 4 * (length + 3); }
static inline size_t frame_words_for(size_t body_bytes) {
    return body_bytes <= frame_body_bytes(0) ? FRAME_OVERHEAD_WORDS
                                             : FRAME_BODY_AT + (body_bytes + 3) / 4 + 1;
}
// Puts the header, the chip ID and the CRC round a body that is in place. Returns the words.
size_t frame_seal(const FrameHead *head, uint32_t *words);

static inline size_t frame_duration_us(size_t words) {
    return words * 34 * (1000000 / 1600) / (HAL_LINK_BAUD / 1600);
}

#endif
