// Where the regions of hal.h lie in a cell's flash, for the boards. See docs/flash-format.md.
#ifndef CELL_FLASH_MAP_H
#define CELL_FLASH_MAP_H

#include "hal.h"

enum {
    FLASH_IMAGES_AT = 2 * HAL_FLASH_SECTOR_BYTES, // After the partition table.
    FLASH_PROGRAMS_AT = 0x1B0000,
    FLASH_KEY_AT = FLASH_PROGRAMS_AT + HAL_FLASH_SLOTS * HAL_FLASH_SLOT_BYTES,
    // Short of the last sector of 2 MiB, which copying a UF2 to the boot drive may overwrite.
    FLASH_USED_BYTES = FLASH_KEY_AT + HAL_FLASH_SECTOR_BYTES,
};

static inline uint32_t flash_address(int region, uint32_t offset) {
    static const uint32_t starts[] = {FLASH_PROGRAMS_AT, FLASH_PROGRAMS_AT + HAL_FLASH_SLOT_BYTES,
                                      FLASH_KEY_AT, FLASH_IMAGES_AT,
                                      FLASH_IMAGES_AT + HAL_IMAGE_SLOT_BYTES};
    return starts[region] + offset;
}

#endif
