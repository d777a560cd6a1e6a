// The flash as the core sees it: it takes its time, and may be worn.
#include "sectors.h"
#include "world.h"

enum { SECTOR = HAL_FLASH_SECTOR_BYTES };
// The usual serial NOR parts erase a sector in 45 ms and at worst in 400, and write a page in 3 ms
// at worst.
enum { ERASE_US = 45000, SLOW_ERASE_US = 300000, LONGEST_ERASE_US = 400000 };
enum { PAGE_US = 400, LONGEST_PAGE_US = 3000 };

void hal_flash_read(Board *board, int region, uint32_t offset, void *bytes, size_t count) {
    sectors_read(board, flash_address(region, offset), bytes, count);
}

void hal_flash_erase_sector(Board *board, int region, uint32_t offset) {
    if (board->power != POWER_RUNNING || board->quirks & QUIRK_LOST_ERASE) {
        return;
    }
    const uint32_t erase_us = rough_us(&board->timing_dice, ERASE_US, ERASE_US * 4 / 3);
    board->busy_us +=
        board->quirks & QUIRK_SLOW_ERASE ? SLOW_ERASE_US : smaller(erase_us, LONGEST_ERASE_US);
    if (!sectors_erase(board, flash_address(region, offset))) {
        board_stop(board, POWER_OFF);
    }
}

void hal_flash_write_page(Board *board, int region, uint32_t offset, const uint8_t *page) {
    const uint32_t lost = offset < SECTOR ? QUIRK_LOST_HEADER : QUIRK_LOST_PROGRAM;
    if (board->power != POWER_RUNNING || board->quirks & lost) {
        return;
    }
    board->busy_us += smaller(rough_us(&board->timing_dice, PAGE_US, 2 * PAGE_US), LONGEST_PAGE_US);
    if (!sectors_write_page(board, flash_address(region, offset), page)) {
        board_stop(board, POWER_OFF);
    }
}
