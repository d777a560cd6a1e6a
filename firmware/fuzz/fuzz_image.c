// The input is a firmware image. The walk must stay inside it, and must accept no block list that
// would hang the boot ROM.
#undef NDEBUG
#include <assert.h>
#include <stdlib.h>

#include "fuzz.h"
#include "image.h"

// As the boot ROM goes: from the first marker, over each block's items, along its link.
static void follow_to_the_start(const uint8_t *bytes, size_t size) {
    uint32_t first = 0;
    while (get_u32(bytes + first) != 0xFFFFDED3)
        first += 4;
    uint32_t block = first;
    for (size_t steps = 0; steps == 0 || block != first; steps++) {
        uint32_t at = block + 4;
        while (bytes[at] != 0xFF)
            at += 4 * (bytes[at] & 0x80 ? get_u16(bytes + at + 1) : bytes[at + 1]);
        block += get_u32(bytes + at + 4);
        assert(steps < size);
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    uint8_t *bytes = malloc(size + !size);
    copy_bytes(bytes, data, size);
    const ImageSource source = {.bytes = bytes, .size = (uint32_t)size};
    Image image;
    if (image_open(&source, &image) == IMAGE_ACCEPTED || mend_hash(bytes, size)) {
        follow_to_the_start(bytes, size);
        assert(image_open(&source, &image) == IMAGE_ACCEPTED && image.size <= size);
        bytes[image.seal_at - 2] ^= 1;
        assert(image_open(&source, &image) != IMAGE_ACCEPTED);
    }
    free(bytes);
    return 0;
}
