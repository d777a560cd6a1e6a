// The input is a script of what a cell in the relay hears. The low two bits of a step's kind are
// the port, and the next three say what its bytes are. All frames have a right CRC, and some are
// put right in other ways too, so that the fuzzer gets past the streams to the parcels.
#undef NDEBUG
#include <assert.h>

#include "fuzz.h"

enum { ANY_HELLO, WAVE, ANY_DATA, STREAM_BYTES, ACKNOWLEDGE, SILENCE, CABLE, HOST_COMMAND };
enum { NEIGHBOUR = 0x1234, TREE = 7, ROUTED_AND_HEARING = 5, MAX_DATA = 255 };

static void feed_body(int port, uint8_t type, const void *body, size_t count) {
    uint32_t words[HAL_LINK_MAX_WORDS] = {0};
    count = smaller(count, frame_body_bytes(FRAME_MAX_PAYLOAD));
    copy_bytes(words + FRAME_BODY_AT, body, count);
    const FrameHead head = {.chip_id = NEIGHBOUR + (uint64_t)port,
                            .type = type,
                            .length = (uint8_t)(frame_words_for(count) - FRAME_OVERHEAD_WORDS)};
    feed_link(port, words, frame_seal(&head, words));
}

static void feed_wave(Cell *cell, int port, uint32_t root, uint8_t round) {
    const Hello hello = {.tree = TREE,
                         .root = root,
                         .wave = (uint16_t)(cell->tree.own.wave + 1),
                         .interval_ms = 100,
                         .round = round,
                         .flags = ROUTED_AND_HEARING};
    feed_body(port, FRAME_HELLO, &hello, sizeof hello);
}

// As the parent or the child on this port would send them, with all that was sent acknowledged.
static void feed_stream(Cell *cell, int port, const uint8_t *bytes, size_t count) {
    do {
        const Stream *stream = &cell->tree.edges[port].stream;
        const StreamHead head = {
            .offset = stream->open ? stream->received : 0,
            .ack = (uint16_t)(stream->sent - stream->base),
            .credit = 0xFF,
            .connection = stream->connection,
            .flags = port == cell->tree.parent ? 0 : STREAM_UP | STREAM_FIRST,
            .count = (uint8_t)smaller(count, MAX_DATA),
        };
        uint8_t body[sizeof head + MAX_DATA];
        put_bytes(put_bytes(body, &head, sizeof head), bytes, head.count);
        feed_body(port, FRAME_DATA, body, sizeof head + head.count);
        bytes += head.count;
        count -= head.count;
    } while (count > 0);
}

// Whatever came before, short of REBOOT, the cell joins a new tree and obeys it.
static void check_recovery(Cell *cell) {
    set_host_connected(false);
    pass_time(4000000);
    pass_time(4000000);
    feed_wave(cell, 0, 0xC0FFEE00, 1);
    const uint8_t set_seed[] = {13, 0, 0x09, 0, 0, 0, 0, 0, 0, 0x78, 0x56, 0x34, 0x12};
    feed_stream(cell, 0, set_seed, sizeof set_seed);
    assert(cell->halted || cell->runner.seed == 0x12345678);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    Cell *cell = start_cell();
    set_host_connected(false);
    pass_time(1000);
    for (Step step; !cell->halted && next_step(&data, &size, &step);) {
        const int port = step.kind & 3, kind = step.kind >> 2 & 7;
        const uint8_t number = step.count ? step.bytes[0] : 1;
        if (kind == ANY_HELLO || kind == ANY_DATA) {
            feed_body(port, kind == ANY_HELLO ? FRAME_HELLO : FRAME_DATA, step.bytes, step.count);
        } else if (kind == WAVE) {
            feed_wave(cell, port, 1, number);
        } else if (kind == STREAM_BYTES || kind == ACKNOWLEDGE) {
            feed_stream(cell, port, step.bytes, kind == STREAM_BYTES ? step.count : 0);
        } else if (kind == SILENCE) {
            for (int periods = 0; periods < number % 32; periods++) {
                pass_time(20000);
            }
        } else if (kind == CABLE) {
            set_host_connected(number & 1);
            pass_time(1000);
        } else if (step.count > 0 && step.count < HOST_MESSAGE_BYTES - 8 && cell->host.connected) {
            commands_run(cell, &(Command){.type = number,
                                          .tag = 1,
                                          .payload = step.bytes + 1,
                                          .length = step.count - 1});
            cell->session = (Session){.alive = true, .lapse_us = cell->now_us + 1000000};
        }
        assert(outbox_used(&cell->tree.up) <= OUTBOX_BYTES);
        assert(outbox_used(&cell->tree.down) <= OUTBOX_BYTES);
    }
    check_recovery(cell);
    return 0;
}
