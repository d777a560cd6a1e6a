// The two slots for firmware, which are the boot ROM's A and B partitions (datasheet 5.1.7).
#include "board.h"
#include "boot/picoboot_constants.h"
#include "flash_map.h"
#include "hardware/structs/qmi.h"
#include "pico/bootrom.h"

enum { RESTART_MS = 1 };

static uint32_t start_of(int slot) { return flash_address(HAL_IMAGE_REGION + slot, 0); }

// The boot ROM has mapped the partition that it started, and that must be one of ours.
void slots_init(BootInfo *info) {
    for (uint8_t slot = 0; slot < 2; slot++) {
        const uint32_t window = start_of(slot) / HAL_FLASH_SECTOR_BYTES << QMI_ATRANS0_BASE_LSB |
                                HAL_IMAGE_SLOT_BYTES / HAL_FLASH_SECTOR_BYTES
                                    << QMI_ATRANS0_SIZE_LSB;
        if (qmi_hw->atrans[0] == window) {
            info->has_slots = true;
            info->image_slot = slot;
        }
    }
}

void hal_start_image(__unused Board *board, int slot) {
    usb_leave();
    rom_reboot(REBOOT2_FLAG_REBOOT_TYPE_FLASH_UPDATE | REBOOT2_FLAG_NO_RETURN_ON_SUCCESS,
               RESTART_MS, XIP_BASE + start_of(slot), 0);
    watchdog_restart(RESET_REQUESTED);
}

// The core reads the flash afterwards, to see if this has worked.
void hal_keep_image(__unused Board *board, uint8_t *scratch) {
    watchdog_poll();
    rom_explicit_buy(scratch, HAL_FLASH_SECTOR_BYTES);
    watchdog_resume();
}
