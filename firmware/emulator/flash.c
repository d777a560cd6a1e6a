// A board's NOR flash. Sectors exist only once written, and a power cut tears an operation.
#include "world.h"

enum { SECTOR = HAL_FLASH_SECTOR_BYTES };
// The usual serial NOR parts erase a sector in 45 ms and at worst in 400, and write a page in 3 ms
// at worst.
enum { ERASE_US = 45000, SLOW_ERASE_US = 300000, LONGEST_ERASE_US = 400000 };
enum { PAGE_US = 400, LONGEST_PAGE_US = 3000 };

static uint32_t address_of(int slot, uint32_t offset) {
    return (uint32_t)slot * HAL_FLASH_SLOT_BYTES + offset;
}

static uint8_t *writable(Board *board, uint32_t address) {
    uint8_t **sector = &board->sectors[address / SECTOR];
    if (!*sector) {
        *sector = allocate(SECTOR);
        fill_bytes(*sector, 0xFF, SECTOR);
    }
    return *sector + address % SECTOR;
}

static void erase(Board *board, uint32_t address) {
    release(board->sectors[address / SECTOR]);
    board->sectors[address / SECTOR] = NULL;
}

// Counts an operation, and says whether the power fails during it.
static bool is_torn(Board *board) {
    if (board->flash_operations_left < 0 || board->flash_operations_left-- > 0) {
        return false;
    }
    board_stop(board, POWER_OFF);
    return true;
}

void hal_flash_read(Board *board, int slot, uint32_t offset, void *bytes, size_t count) {
    uint8_t *to = bytes;
    for (uint32_t address = address_of(slot, offset); count > 0;) {
        const uint8_t *sector = board->sectors[address / SECTOR];
        const size_t piece = smaller(count, SECTOR - address % SECTOR);
        if (sector) {
            copy_bytes(to, sector + address % SECTOR, piece);
        } else {
            fill_bytes(to, 0xFF, piece);
        }
        to += piece;
        address += piece;
        count -= piece;
    }
}

void hal_flash_erase_sector(Board *board, int slot, uint32_t offset) {
    if (board->power != POWER_RUNNING || board->quirks & QUIRK_LOST_ERASE) {
        return;
    }
    const uint32_t erase_us = rough_us(&board->timing_dice, ERASE_US, ERASE_US * 4 / 3);
    board->busy_us +=
        board->quirks & QUIRK_SLOW_ERASE ? SLOW_ERASE_US : smaller(erase_us, LONGEST_ERASE_US);
    if (!is_torn(board)) {
        erase(board, address_of(slot, offset));
        return;
    }
    uint8_t *sector = writable(board, address_of(slot, offset));
    for (size_t i = 0; i < SECTOR; i++) {
        sector[i] |= (uint8_t)roll(&board->dice);
    }
}

void hal_flash_write_page(Board *board, int slot, uint32_t offset, const uint8_t *page) {
    const uint32_t lost = offset < SECTOR ? QUIRK_LOST_HEADER : QUIRK_LOST_PROGRAM;
    if (board->power != POWER_RUNNING || board->quirks & lost) {
        return;
    }
    board->busy_us += smaller(rough_us(&board->timing_dice, PAGE_US, 2 * PAGE_US), LONGEST_PAGE_US);
    const bool torn = is_torn(board);
    uint8_t *to = writable(board, address_of(slot, offset));
    for (size_t i = 0; i < HAL_FLASH_PAGE_BYTES; i++) {
        to[i] &= page[i] | (torn ? (uint8_t)roll(&board->dice) : 0);
    }
}

EXPORT(cut_power_after) void world_cut_power_after(int index, int32_t flash_operations) {
    world.boards[index]->flash_operations_left = flash_operations;
}

// Copies both slots to the mailbox.
EXPORT(get_flash) void world_get_flash(int index) {
    hal_flash_read(world.boards[index], 0, 0, mailbox, FLASH_BYTES);
}

EXPORT(set_flash) void world_set_flash(int index) {
    Board *board = world.boards[index];
    for (uint32_t address = 0; address < FLASH_BYTES; address += SECTOR) {
        erase(board, address);
        for (uint32_t i = 0; i < SECTOR; i++) {
            if (mailbox[address + i] != 0xFF) {
                copy_bytes(writable(board, address), mailbox + address, SECTOR);
                break;
            }
        }
    }
}
