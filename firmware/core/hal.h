// The whole of a cell's hardware, as the core sees it. A board defines `struct Board` and these
// functions; the core calls them from cell_boot() and cell_poll() only, never from an interrupt.
// None may wait, except the flash writes.
#ifndef CELL_HAL_H
#define CELL_HAL_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

typedef struct Board Board;

enum {
    HAL_PORTS = 4,      // The physical edges, clockwise from above: N, E, S, W.
    HAL_LED_BYTES = 75, // 5 rows from N to S, 5 columns from W to E, then red, green, blue.
    HAL_LINK_BAUD = 115200,
    HAL_LINK_MAX_WORDS = 71, // The longest frame that the core sends.
    HAL_ONE_G = 1024,
    HAL_FLASH_PAGE_BYTES = 256,
    HAL_FLASH_SECTOR_BYTES = 4096,
    HAL_FLASH_SLOTS = 2,
    HAL_FLASH_SLOT_BYTES = 33 * HAL_FLASH_SECTOR_BYTES, // A header sector, then the program.
    HAL_PROGRAM_MAX_BYTES = 128 * 1024,
};

// The regions of the flash. Regions 0 and 1 are the program's slots, the key has one sector,
// and the two slots for firmware follow it.
enum {
    HAL_KEY_REGION = HAL_FLASH_SLOTS,
    HAL_IMAGE_REGION,
    HAL_IMAGE_SLOT_BYTES = 214 * HAL_FLASH_SECTOR_BYTES
};

// Microseconds since boot.
uint64_t hal_now_us(Board *board);
// Bytes that nobody can foresee.
void hal_random(Board *board, uint8_t *bytes, size_t count);

// Whether the last frame has left the port and the line has since been idle for two words.
bool hal_link_idle(Board *board, int port);
// Copies one frame and sends it in the background. Called only while the port is idle.
void hal_link_send(Board *board, int port, const uint32_t *words, size_t count);
// Takes up to `capacity` of the words that have arrived, oldest first.
size_t hal_link_receive(Board *board, int port, uint32_t *words, size_t capacity);

// Whether a host has the debug port open.
bool hal_host_connected(Board *board);
// How many bytes hal_host_send() would take now. An empty queue has room for 8 KiB or more.
size_t hal_host_room(Board *board);
// Queues one whole message. Called only with a count that hal_host_room() allows.
void hal_host_send(Board *board, const uint8_t *bytes, size_t count);
size_t hal_host_receive(Board *board, uint8_t *bytes, size_t capacity);

// Shows a picture. The board applies its own LED order and brightness limit.
void hal_leds_show(Board *board, const uint8_t rgb[HAL_LED_BYTES]);
// One bit for each button that is down.
uint8_t hal_buttons(Board *board);
typedef enum { SENSOR_ABSENT, SENSOR_FAILING, SENSOR_READING } Sensor;
// The accelerometer's latest sample, along the tile's physical east, north and up. At rest and
// upright it is 0, 0, HAL_ONE_G. It counts only with SENSOR_READING.
Sensor hal_acceleration(Board *board, int16_t reading[3]);

// RAM for a program, aligned to 4, in bank 0 or 1: one bank runs while the other is loaded.
// Asking for a bank again forgets what it held. NULL if there is no room.
void *hal_program_memory(Board *board, int bank, size_t bytes);

// Offsets count from the start of the region. Erasing sets a sector to 0xFF; writing clears bits.
void hal_flash_read(Board *board, int region, uint32_t offset, void *bytes, size_t count);
void hal_flash_erase_sector(Board *board, int region, uint32_t offset);
void hal_flash_write_page(Board *board, int region, uint32_t offset, const uint8_t *page);

// Has the boot ROM start the running image, which is on trial, from now on. `scratch` is a sector's
// worth of RAM, aligned to 4.
void hal_keep_image(Board *board, uint8_t *scratch);

// These first give queued host bytes a moment to leave. They may return; the core then does
// nothing more until the next cell_boot().
void hal_reboot(Board *board);
// Restarts on the image in this slot, if that is whole. Unless it is for a trial, the boot ROM then
// erases the first sector of a newer one.
void hal_start_image(Board *board, int slot);
void hal_power_off(Board *board);

// Why the cell started, as reported to the host.
typedef enum {
    RESET_POWER_ON = 0,
    RESET_REQUESTED = 1, // hal_reboot(), or a reset asked for over USB.
    RESET_WATCHDOG = 2,
    RESET_OTHER = 3,
} ResetCause;

typedef enum { CRASH_NONE, CRASH_FAULT, CRASH_HANG } CrashKind;

// What the board kept of the fault or the hang that ended the last boot.
typedef struct {
    CrashKind kind;
    uint32_t pc, lr, status, update;
} Crash;

// What a board tells cell_boot(). The strings must outlive the cell.
typedef struct {
    uint64_t chip_id;
    uint32_t entropy; // Differs from boot to boot.
    ResetCause reset_cause;
    bool safe_mode; // Start without the stored program.
    const char *firmware_name;
    const char *firmware_version;
    const char *build_id;
    const char *pins; // The pin map. An image for this board has the same.
    bool has_slots;   // Whether the firmware runs from one of the two slots.
    uint8_t image_slot;
    const char *wiring; // For `cellbench bringup`, or NULL. The board may change it between polls.
    bool relay;         // Whether the cell takes part in the relay.
    Crash crash;
} BootInfo;

#endif
