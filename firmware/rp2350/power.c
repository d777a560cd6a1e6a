// The supply: holding it, rebooting without losing it, and switching it off.
#include "board.h"

enum {
    LED_PICTURE_US = 2000,
    UPRIGHT = 512, // Half of gravity, so within 60 degrees.
    WAKE_US = 150000,
};

// A reset returns every pad to undriven and pulled down, except one that is isolated (datasheet
// 9.7). So the level outlasts a reboot, the watchdog and the boot loader.
static void hold_power(__unused bool on) {
#ifdef WIRING_POWER_HOLD_PIN
    gpio_put(WIRING_POWER_HOLD_PIN, on);
    gpio_set_dir(WIRING_POWER_HOLD_PIN, GPIO_OUT);
    gpio_set_function(WIRING_POWER_HOLD_PIN, GPIO_FUNC_SIO); // Ends the isolation.
    busy_wait_us(1);
    hw_set_bits(&pads_bank0_hw->io[WIRING_POWER_HOLD_PIN], PADS_BANK0_GPIO0_ISO_BITS);
#endif
}

void power_init(void) { hold_power(true); }

void hal_reboot(__unused Board *board) {
    usb_leave();
    watchdog_restart(RESET_REQUESTED);
}

// That takes several readings in a row. A sensor that fails says nothing about the way up.
static void wait_until_upright(Board *board) {
    uint64_t wake_us = time_us_64() + WAKE_US;
    while (time_us_64() < wake_us) {
        watchdog_poll();
        idle_until(sensor_poll());
        int16_t reading[3];
        if (hal_acceleration(board, reading) != SENSOR_READING || reading[2] < UPRIGHT)
            wake_us = time_us_64() + WAKE_US;
    }
}

// Where the hold pin cuts the supply, this ends there. Elsewhere the cell stays dark and silent
// until it is turned upright, and then starts as from power-on.
void hal_power_off(Board *board) {
    static const uint8_t black[HAL_LED_BYTES];
    hal_leds_show(board, black);
    while (leds_poll() != NO_DEADLINE)
        tight_loop_contents();
    sleep_us(LED_PICTURE_US);
    lamp_show(LAMP_OFF);
    usb_leave();
    links_release();
    hold_power(false);
    wait_until_upright(board);
    watchdog_restart(RESET_POWER_ON);
}
