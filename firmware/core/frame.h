// Link frames: making one, and finding them in a stream of words. See docs/link-protocol.md.
#ifndef CELL_FRAME_H
#define CELL_FRAME_H

#include "hal.h"

enum { FRAME_STATE = 1, FRAME_MAX_PAYLOAD = 64, FRAME_OVERHEAD_WORDS = 7 };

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

#endif
