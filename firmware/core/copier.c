// The first sector is erased first and written last. The boot ROM looks for an image only there, so
// it never follows a block list into half of one.
#include "cell.h"

enum { PAGE = HAL_FLASH_PAGE_BYTES };

static bool holds(Board *board, int region, const uint8_t *bytes, uint32_t size) {
    uint8_t page[PAGE];
    for (uint32_t offset = 0; offset < size; offset += PAGE) {
        const size_t count = smaller(PAGE, size - offset);
        hal_flash_read(board, region, offset, page, count);
        if (!same_bytes(page, bytes + offset, count)) {
            return false;
        }
    }
    return true;
}

Result copier_begin(Cell *cell, int region, const uint8_t *bytes, uint32_t size) {
    if (holds(cell->board, region, bytes, size)) {
        return RESULT_DONE;
    }
    cell->copier = (Copier){.bytes = bytes,
                            .size = size,
                            .unwritten = size,
                            .region = region,
                            .was_paused = cell->runner.paused};
    runner_pause(cell, true);
    links_announce(cell); // So that the neighbours' patience outlasts the slowest erase.
    return RESULT_PENDING;
}

Result copier_continue(Cell *cell) {
    Copier *copier = &cell->copier;
    if (copier->erased < copier->size) {
        hal_flash_erase_sector(cell->board, copier->region, copier->erased);
        copier->erased += HAL_FLASH_SECTOR_BYTES;
        copier->rested_us = links_rest_after_erase(cell);
        return RESULT_PENDING;
    }
    if (copier->unwritten != 0) {
        const uint32_t offset = (copier->unwritten - 1) / PAGE * PAGE;
        uint8_t page[PAGE];
        fill_bytes(page, 0xFF, sizeof page);
        copy_bytes(page, copier->bytes + offset, copier->unwritten - offset);
        hal_flash_write_page(cell->board, copier->region, offset, page);
        copier->unwritten = offset;
        return RESULT_PENDING;
    }
    const bool held = holds(cell->board, copier->region, copier->bytes, copier->size);
    copier->bytes = NULL;
    runner_pause(cell, copier->was_paused);
    return held ? RESULT_DONE : RESULT_FLASH_FAILED;
}

uint64_t copier_due_us(const Cell *cell) {
    return cell->copier.bytes ? cell->copier.rested_us : NEVER;
}
