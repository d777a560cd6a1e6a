// The flash as the core sees it: it takes its time, and may be worn.
#include "image.h"
#include "sectors.h"
#include "world.h"

enum { SECTOR = HAL_FLASH_SECTOR_BYTES, PAGE = HAL_FLASH_PAGE_BYTES };
enum { TRIAL_BYTE = 7, TRIAL_BIT = 0x80 }; // In a seal.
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

// As the boot ROM does it.
void hal_keep_image(Board *board, uint8_t *scratch) {
    const ImageSource running = image_in_slot(board, board->cell.boot.image_slot);
    Image image;
    if (image_find(&running, &image)) {
        return;
    }
    const uint32_t flag_at = image.seal_at + TRIAL_BYTE, sector_at = flag_at / SECTOR * SECTOR;
    hal_flash_read(board, running.region, sector_at, scratch, SECTOR);
    scratch[flag_at - sector_at] &= (uint8_t)~TRIAL_BIT;
    hal_flash_erase_sector(board, running.region, sector_at);
    for (uint32_t at = 0; at < SECTOR; at += PAGE) {
        hal_flash_write_page(board, running.region, sector_at + at, scratch + at);
    }
}
