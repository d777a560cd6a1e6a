// The layout of a link frame.
#include "frame.h"

#include "bytes.h"
#include "crc32.h"

#define MARK 0xCE000000u
#define MARK_MASK 0xFFC00000u

_Static_assert(FRAME_MAX_PAYLOAD + FRAME_OVERHEAD_WORDS == HAL_LINK_MAX_WORDS, "longest frame");

size_t frame_seal(const FrameHead *head, uint32_t *words) {
    words[0] = MARK | (uint32_t)head->port << 20 | (uint32_t)head->type << 16 |
               (uint32_t)head->sequence << 8 | head->length;
    words[1] = (uint32_t)head->chip_id;
    words[2] = (uint32_t)(head->chip_id >> 32);
    const size_t last = (size_t)head->length + FRAME_OVERHEAD_WORDS - 1;
    words[last] = crc32_update(0, words, sizeof *words * last);
    return last + 1;
}

size_t frame_encode(const FrameHead *head, const void *payload, uint32_t *words) {
    words[3] = head->program;
    words[4] = head->epoch;
    words[5] = head->update;
    copy_bytes(words + 6, payload, sizeof *words * head->length);
    return frame_seal(head, words);
}

Scan frame_scan(const uint32_t *words, size_t count) {
    const size_t length = words[0] & 0xFF;
    if ((words[0] & MARK_MASK) != MARK || length > FRAME_MAX_PAYLOAD) {
        return SCAN_NO_HEADER;
    }
    const size_t last = length + FRAME_OVERHEAD_WORDS - 1;
    if (count <= last) {
        return SCAN_INCOMPLETE;
    }
    return words[last] == crc32_update(0, words, sizeof *words * last) ? SCAN_GOOD : SCAN_BAD_CRC;
}

FrameHead frame_head(const uint32_t *words) {
    return (FrameHead){
        .chip_id = words[1] | (uint64_t)words[2] << 32,
        .program = words[3],
        .epoch = words[4],
        .update = words[5],
        .port = (words[0] >> 20) & 3,
        .type = (words[0] >> 16) & 15,
        .sequence = (uint8_t)(words[0] >> 8),
        .length = (uint8_t)words[0],
    };
}
