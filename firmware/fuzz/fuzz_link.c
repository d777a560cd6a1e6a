// The input is a script of what arrives on the links of a running, tapped cell. The low two bits of
// a step's kind are the port, and the next two say what its bytes are.
#undef NDEBUG
#include <assert.h>

#include "crc32.h"
#include "fuzz.h"

enum { RAW_WORDS, WORDS_THEN_CRC, SOUND_FRAME, SILENCE_MS };
enum { MAX_WORDS = 300, MID_FRAME_TIMEOUT_US = 20000, NEIGHBOUR = 0x1234 };

// Whatever garbage came before, a frame that follows a silence is heard.
static void check_recovery(Cell *cell, int port) {
    uint32_t words[HAL_LINK_MAX_WORDS];
    const FrameHead head = {.chip_id = NEIGHBOUR, .type = FRAME_STATE, .update = 77};
    pass_time(MID_FRAME_TIMEOUT_US + 1000);
    feed_link(port, words, frame_encode(&head, "", words));
    const Peer peer = links_peer(cell, port);
    assert(peer.chip_id == NEIGHBOUR && peer.update == 77);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    Cell *cell = start_cell();
    links_set_controls(cell, &(Controls){.tap = 15});
    for (Step step; next_step(&data, &size, &step);) {
        const int port = step.kind & 3, kind = step.kind >> 2 & 3;
        uint32_t words[MAX_WORDS + 1];
        size_t count = smaller(step.count / 4, MAX_WORDS);
        copy_bytes(words, step.bytes, 4 * count);
        if (kind == SILENCE_MS) {
            pass_time(1000 * (step.count ? 3u * step.bytes[0] : 1));
            continue;
        }
        if (kind == SOUND_FRAME && count >= FRAME_OVERHEAD_WORDS - 1) {
            // The right length and the cell's own program, so that the state gets used.
            words[0] = (words[0] & ~0xFFu) | (uint8_t)(count + 1 - FRAME_OVERHEAD_WORDS);
            words[3] = cell->runner.program.id;
        }
        if (kind != RAW_WORDS) {
            words[count] = crc32_update(0, words, 4 * count);
            count++;
        }
        feed_link(port, words, count);
    }
    for (int port = 0; port < HAL_PORTS; port++)
        check_recovery(cell, port);
    return 0;
}
