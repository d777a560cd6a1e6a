// A sealed firmware image, in RAM or in one of the flash's two slots. See docs/flash-format.md.
#ifndef CELL_IMAGE_H
#define CELL_IMAGE_H

#include "hal.h"
#include "sha256.h"

// The detail of RESULT_IMAGE_REFUSED.
typedef enum {
    IMAGE_ACCEPTED,
    IMAGE_BAD_BLOCKS,
    IMAGE_NOT_SEALED,
    IMAGE_DAMAGED,
    IMAGE_OTHER_BOARD,
    IMAGE_NOT_NEWER,
    IMAGE_NO_SLOTS,
    IMAGE_ON_TRIAL,
    IMAGE_NONE_THERE,
} ImageRefusal;

// Where the image lies: in `bytes`, or if that is NULL in a region of the flash.
typedef struct {
    const uint8_t *bytes;
    uint32_t size;
    Board *board;
    int region;
} ImageSource;

// What the host wrote before the seal, byte for byte. Each text ends in a zero.
typedef struct {
    char pins[32], version[48], build_id[48];
} Label;

typedef struct {
    uint32_t seal_at, size;
    uint32_t generation;
    bool for_trial; // The boot ROM starts it only when asked, until it has been kept.
    Label label;
    uint8_t hash[SHA256_BYTES];
} Image;

static inline ImageSource image_in_slot(Board *board, int slot) {
    return (ImageSource){NULL, HAL_IMAGE_SLOT_BYTES, board, HAL_IMAGE_REGION + slot};
}

// Follows the block list to the seal, and reads that. It is quick, since it checks no hash.
ImageRefusal image_find(const ImageSource *source, Image *image);
// The same, and then checks the hash.
ImageRefusal image_open(const ImageSource *source, Image *image);

#endif
