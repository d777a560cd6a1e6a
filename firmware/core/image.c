// The block list is that of the RP2350's boot ROM (datasheet 5.1.5 and 5.9). A list that loops
// without coming back to its start hangs the ROM, even from the idle slot (erratum RP2350-E22). So
// here every link must lead forwards, except the last.
#include "image.h"

#define BLOCK_START 0xFFFFDED3u
#define BLOCK_END 0xAB123579u
#define TRIAL_FLAG 0x80000000u

enum {
    WORD = 4,
    FIRST_BLOCK_WITHIN = 4096,
    LONGEST_BLOCK_BYTES = 640,
    MOST_BLOCKS = 32,
    LAST_ITEM = 0xFF,
    LONG_SIZE = 0x80,
    RUNS_AT = 0x10000000,
};

// The places of a seal's words.
enum {
    TYPE = 1,
    GENERATION = 3,
    LOAD_MAP = 4,
    HASHED_WORDS = 10,
    HASH = 11,
    LAST = 19,
    SEAL_WORDS = 22
};

static void read_bytes(const ImageSource *source, uint32_t at, void *to, size_t count) {
    if (source->bytes) {
        copy_bytes(to, source->bytes + at, count);
    } else {
        hal_flash_read(source->board, source->region, at, to, count);
    }
}

// Zero beyond the end.
static uint32_t word_at(const ImageSource *source, uint32_t at) {
    uint32_t word = 0;
    if (at < source->size / WORD * WORD) {
        read_bytes(source, at, &word, WORD);
    }
    return word;
}

// Finds where the link of the block at `start` leads. False if no whole block is there.
static bool follow(const ImageSource *source, uint32_t start, uint32_t *next) {
    if (start % WORD != 0 || word_at(source, start) != BLOCK_START) {
        return false;
    }
    for (uint32_t length = WORD; length + 3 * WORD <= LONGEST_BLOCK_BYTES;) {
        const uint32_t item = word_at(source, start + length);
        const uint32_t bytes = WORD * (item >> 8 & (item & LONG_SIZE ? 0xFFFF : 0xFF));
        if (bytes == 0) {
            return false;
        }
        if ((item & 0xFF) == LAST_ITEM) {
            *next = start + word_at(source, start + length + WORD);
            return bytes + WORD == length &&
                   word_at(source, start + length + 2 * WORD) == BLOCK_END;
        }
        length += bytes;
    }
    return false;
}

// Finds the last block of the list. False if the list is broken.
static bool walk(const ImageSource *source, uint32_t *last) {
    uint32_t first = 0;
    while (word_at(source, first) != BLOCK_START) {
        if ((first += WORD) == FIRST_BLOCK_WITHIN) {
            return false;
        }
    }
    *last = first;
    for (uint32_t next, count = 0; count != MOST_BLOCKS && follow(source, *last, &next); count++) {
        if (next <= *last) {
            return next == first;
        }
        *last = next;
    }
    return false;
}

// A seal's words that the hash covers. That leaves out the trial flag, which the boot ROM clears.
static void hashed_words(const Image *image, uint32_t words[HASHED_WORDS]) {
    // clang-format off
    const uint32_t seal[HASHED_WORDS] = {
        BLOCK_START,
        0x10210142, // An executable for the RP2350's Arm cores, in secure mode.
        0x00000248, image->generation,
        0x01000406, 0 - (image->seal_at + WORD * LOAD_MAP), RUNS_AT, image->seal_at,
        0x01000247, HASHED_WORDS,
    };
    // clang-format on
    copy_bytes(words, seal, sizeof seal);
}

static bool is_ended(const Label *label) {
    return (label->pins[sizeof label->pins - 1] | label->version[sizeof label->version - 1] |
            label->build_id[sizeof label->build_id - 1]) == 0;
}

ImageRefusal image_find(const ImageSource *source, Image *image) {
    uint32_t found[SEAL_WORDS], expected[HASHED_WORDS];
    if (!walk(source, &image->seal_at)) {
        return IMAGE_BAD_BLOCKS;
    }
    image->size = image->seal_at + sizeof found;
    if (image->seal_at < sizeof(Label) || image->size > source->size) {
        return IMAGE_NOT_SEALED;
    }
    read_bytes(source, image->seal_at - sizeof(Label), &image->label, sizeof(Label));
    read_bytes(source, image->seal_at, found, sizeof found);
    copy_bytes(image->hash, found + HASH, SHA256_BYTES);
    image->generation = found[GENERATION];
    image->for_trial = found[TYPE] & TRIAL_FLAG;
    found[TYPE] &= ~TRIAL_FLAG;
    hashed_words(image, expected);
    const bool sealed = same_bytes(found, expected, sizeof expected) &&
                        found[HASHED_WORDS] == 0x0000094B && found[LAST] == 0x000012FF &&
                        is_ended(&image->label);
    return sealed ? IMAGE_ACCEPTED : IMAGE_NOT_SEALED;
}

ImageRefusal image_open(const ImageSource *source, Image *image) {
    const ImageRefusal refusal = image_find(source, image);
    if (refusal) {
        return refusal;
    }
    uint32_t words[HAL_FLASH_PAGE_BYTES / WORD];
    uint8_t hash[SHA256_BYTES];
    Sha256 sha;
    sha256_begin(&sha);
    for (uint32_t at = 0; at < image->seal_at; at += sizeof words) {
        const size_t count = smaller(sizeof words, image->seal_at - at);
        read_bytes(source, at, words, count);
        sha256_add(&sha, words, count);
    }
    hashed_words(image, words);
    sha256_add(&sha, words, WORD * HASHED_WORDS);
    sha256_end(&sha, hash);
    return same_bytes(hash, image->hash, sizeof hash) ? IMAGE_ACCEPTED : IMAGE_DAMAGED;
}
