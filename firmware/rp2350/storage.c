// Where programs live: two banks of RAM, and two slots in flash beyond the firmware image.
#include <string.h>

#include "board.h"
#include "hardware/flash.h"
#include "hardware/sync.h"

extern const uint8_t program_slots[]; // See slots.ld.

static_assert(PICO_FLASH_SIZE_BYTES >= 2 * 1024 * 1024, "the program slots need 2 MiB of flash");

void *hal_program_memory(__unused Board *board, int bank, size_t bytes) {
    static uint32_t banks[2][HAL_PROGRAM_MAX_BYTES / 4];
    return bytes <= sizeof banks[bank] ? banks[bank] : NULL;
}

static const uint8_t *address(int slot, uint32_t offset) {
    return program_slots + slot * HAL_FLASH_SLOT_BYTES + offset;
}

void hal_flash_read(__unused Board *board, int slot, uint32_t offset, void *bytes, size_t count) {
    memcpy(bytes, address(slot, offset), count);
}

// No code can run from flash while it is written. The second core is never started and DMA reads
// only RAM, so masking interrupts is enough. A whole store may outlast the watchdog; one step not.
void hal_flash_erase_sector(__unused Board *board, int slot, uint32_t offset) {
    watchdog_poll();
    uint32_t interrupts = save_and_disable_interrupts();
    flash_range_erase((uintptr_t)address(slot, offset) - XIP_BASE, HAL_FLASH_SECTOR_BYTES);
    restore_interrupts(interrupts);
}

void hal_flash_write_page(__unused Board *board, int slot, uint32_t offset, const uint8_t *page) {
    watchdog_poll();
    uint32_t interrupts = save_and_disable_interrupts();
    flash_range_program((uintptr_t)address(slot, offset) - XIP_BASE, page, HAL_FLASH_PAGE_BYTES);
    restore_interrupts(interrupts);
}
