// Starts the board, then runs the core: poll everything, sleep until something is due, repeat.
#include "board.h"
#include "cell.h"
#include "pico/binary_info.h"
#include "pico/rand.h"
#include "pico/unique_id.h"

bi_decl(bi_program_build_attribute("build-id=" CELL_BUILD_ID));

static const uint8_t button_pins[] = {WIRING_BUTTON_PINS};
static_assert(count_of(button_pins) <= 8, "a report has room for eight buttons");

static void buttons_init(void) {
    for (size_t i = 0; i < count_of(button_pins); i++) {
        gpio_init(button_pins[i]);
        gpio_pull_up(button_pins[i]);
    }
}

uint8_t hal_buttons(__unused Board *board) {
    uint8_t down = 0;
    for (size_t i = 0; i < count_of(button_pins); i++)
        down |= !gpio_get(button_pins[i]) << i;
    return down;
}

uint64_t hal_now_us(__unused Board *board) { return time_us_64(); }

// The number that the USB serial spells, in the firmware and in the boot loader.
static uint64_t chip_id(void) {
    pico_unique_board_id_t unique;
    pico_get_unique_board_id(&unique);
    uint64_t id = 0;
    for (size_t i = 0; i < sizeof unique.id; i++)
        id = id << 8 | unique.id[i];
    return id;
}

int main(void) {
    static Cell cell;
    BootInfo info = {
        .chip_id = chip_id(),
        .entropy = get_rand_32(),
        .firmware_name = CELL_NAME,
        .firmware_version = CELL_VERSION,
        .build_id = CELL_BUILD_ID,
    };
    power_init(&info);
    buttons_init();
    links_init();
    leds_init();
    sensor_init();
    usb_init();
    cell_boot(&cell, NULL, &info);

    for (;;) {
        uint64_t deadline_us = cell_poll(&cell);
        uint64_t (*const parts[])(void) = {links_poll, leds_poll, sensor_poll, usb_poll,
                                           power_poll};
        for (size_t i = 0; i < count_of(parts); i++) {
            uint64_t due_us = parts[i]();
            deadline_us = MIN(deadline_us, due_us);
        }
        power_sleep_until(deadline_us);
    }
}
