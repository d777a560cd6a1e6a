// After the RP2350 datasheet, 5.1.7 (A/B versions), 5.1.16 (flash update boot) and 5.1.17 (try
// before you buy).
#include "rom.h"

#include "image.h"
#include "sectors.h"

enum { PARTITION_TABLE = 0x0A };

static bool has_table(const Board *board) {
    uint8_t head[5];
    sectors_read(board, 0, head, sizeof head);
    return get_u32(head) == 0xFFFFDED3 && head[4] == PARTITION_TABLE;
}

bool rom_boot(Board *board, BootInfo *info) {
    const int wanted = board->wanted_slot;
    board->wanted_slot = NO_WANTED_SLOT;
    if (!has_table(board)) {
        return true;
    }
    Image images[2];
    bool starts[2];
    for (int slot = 0; slot < 2; slot++) {
        const ImageSource source = image_in_slot(board, slot);
        starts[slot] =
            !image_open(&source, &images[slot]) && (!images[slot].for_trial || slot == wanted);
    }
    const int newest = starts[1] && (!starts[0] || images[1].generation > images[0].generation);
    const int chosen = wanted != NO_WANTED_SLOT && starts[wanted] ? wanted : newest;
    if (!starts[chosen]) {
        return false;
    }
    if (chosen != newest && !images[chosen].for_trial &&
        !sectors_erase(board, flash_address(HAL_IMAGE_REGION + newest, 0))) {
        return false;
    }
    const Label *label = &images[chosen].label;
    copy_bytes(board->pins, label->pins, sizeof label->pins);
    copy_bytes(board->version, label->version, sizeof label->version);
    copy_bytes(board->build_id, label->build_id, sizeof label->build_id);
    info->has_slots = true;
    info->image_slot = (uint8_t)chosen;
    return true;
}
