// Starts the board, then runs the core: poll everything, sleep until something is due, repeat.
#include "board.h"
#include "cell.h"
#include "identity.h"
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

void hal_random(__unused Board *board, uint8_t *bytes, size_t count) {
    for (size_t at = 0; at < count; at += sizeof(uint64_t)) {
        const uint64_t drawn = get_rand_64();
        copy_bytes(bytes + at, &drawn, MIN(sizeof drawn, count - at));
    }
}

// The number that the USB serial spells, in the firmware and in the boot loader.
static uint64_t chip_id(void) {
    pico_unique_board_id_t unique;
    pico_get_unique_board_id(&unique);
    uint64_t id = 0;
    for (size_t i = 0; i < sizeof unique.id; i++)
        id = id << 8 | unique.id[i];
    return id;
}

static Lamp lamp_pattern(const Cell *cell) {
    static const Lamp of_signal[] = {
        [SIGNAL_BLINK] = LAMP_BLINK, [SIGNAL_TICK] = LAMP_PASS, [SIGNAL_CROSS] = LAMP_FAIL};
    if (cell->display.signal != SIGNAL_NONE && time_us_64() < cell->display.signal_ends_us)
        return of_signal[cell->display.signal];
    return cell->boot.safe_mode ? LAMP_SAFE_MODE : LAMP_ALIVE;
}

int main(void) {
    static Cell cell;
    power_init();
    BootInfo info = {
        .chip_id = chip_id(),
        .entropy = get_rand_32(),
        .relay = WIRING_RELAY,
        .firmware_name = CELL_NAME,
        .firmware_version = CELL_VERSION,
        .build_id = CELL_BUILD_ID,
        .pins = pin_map(),
        .wiring = description_init(),
    };
    watchdog_init(&info, &cell.runner.update);
    slots_init(&info);
    idle_init();
    lamp_init();
    buttons_init();
    links_init();
    leds_init();
    sensor_init();
    usb_init();
    cell_boot(&cell, NULL, &info);

    for (;;) {
        uint64_t deadline_us = cell_poll(&cell);
        uint64_t (*const parts[])(void) = {links_poll,       leds_poll, sensor_poll,
                                           description_poll, usb_poll,  watchdog_poll};
        for (size_t i = 0; i < count_of(parts); i++) {
            uint64_t due_us = parts[i]();
            deadline_us = MIN(deadline_us, due_us);
        }
        uint64_t lamp_due_us = lamp_show(lamp_pattern(&cell));
        idle_until(MIN(deadline_us, lamp_due_us));
    }
}
