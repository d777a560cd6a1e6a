// Two banks of RAM for programs, and the regions of the flash.
#include <string.h>

#include "board.h"
#include "flash_map.h"
#include "hardware/flash.h"
#include "hardware/sync.h"

static_assert(PICO_FLASH_SIZE_BYTES >= FLASH_USED_BYTES, "a cell needs 2 MiB of flash");

void *hal_program_memory(__unused Board *board, int bank, size_t bytes) {
    static uint32_t banks[2][HAL_PROGRAM_MAX_BYTES / 4];
    return bytes <= sizeof banks[bank] ? banks[bank] : NULL;
}

// At XIP_BASE the boot ROM shows only the partition that it started. This view has the whole flash.
void hal_flash_read(__unused Board *board, int region, uint32_t offset, void *bytes, size_t count) {
    const uintptr_t address = XIP_NOCACHE_NOALLOC_NOTRANSLATE_BASE + flash_address(region, offset);
    memcpy(bytes, (const void *)address, count);
}

// No code can run from flash while it is written. The second core is never started and DMA reads
// only RAM, so masking interrupts is enough. A whole store may outlast the watchdog; one step not.
void hal_flash_erase_sector(__unused Board *board, int region, uint32_t offset) {
    watchdog_poll();
    uint32_t interrupts = save_and_disable_interrupts();
    flash_range_erase(flash_address(region, offset), HAL_FLASH_SECTOR_BYTES);
    restore_interrupts(interrupts);
}

void hal_flash_write_page(__unused Board *board, int region, uint32_t offset, const uint8_t *page) {
    watchdog_poll();
    uint32_t interrupts = save_and_disable_interrupts();
    flash_range_program(flash_address(region, offset), page, HAL_FLASH_PAGE_BYTES);
    restore_interrupts(interrupts);
}
