// The input is a script of what a host does. The low two bits of a step's kind say what its bytes
// are.
#undef NDEBUG
#include <assert.h>

#include "crc32.h"
#include "fuzz.h"

enum { RAW_BYTES, MESSAGE, SILENCE, HOST_ROOM };
enum { MAX_BYTES = HOST_MESSAGE_BYTES + 64, FULL_BLOCK = 0xFF };

// Adds the CRC and the COBS framing.
static void feed_message(const uint8_t *bytes, size_t count) {
    uint8_t message[MAX_BYTES + 4], wire[2 * MAX_BYTES] = {0};
    count = smaller(count, MAX_BYTES);
    put_u32(put_bytes(message, bytes, count), crc32_update(0, bytes, count));
    size_t code = 1, end = 2;
    for (size_t i = 0; i < count + 4; i++) {
        if (message[i] != 0)
            wire[end++] = message[i];
        if (message[i] == 0 || end - code == FULL_BLOCK) {
            wire[code] = (uint8_t)(end - code);
            code = end++;
        }
    }
    wire[code] = (uint8_t)(end - code);
    feed_host(wire, end + 1);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    Cell *cell = start_cell();
    for (Step step; next_step(&data, &size, &step);) {
        const uint32_t number = step.count ? step.bytes[0] : 0;
        switch (step.kind & 3) {
        case RAW_BYTES:
            feed_host(step.bytes, step.count);
            break;
        case MESSAGE:
            feed_message(step.bytes, step.count);
            break;
        case SILENCE:
            pass_time(20000 * number);
            break;
        case HOST_ROOM:
            set_host_room(32 * number);
            break;
        }
    }
    // Whatever came before, short of a restart, the cell still obeys a command.
    const uint8_t set_seed[] = {0x09, 0, 0, 0, 0x78, 0x56, 0x34, 0x12};
    feed_message(set_seed, sizeof set_seed);
    assert(cell->halted || cell->runner.seed == 0x12345678);
    return 0;
}
