// Starting, sleeping and stopping: the reset cause, the watchdog, safe mode and power-off.
#include "board.h"
#include "hardware/irq.h"
#include "hardware/structs/powman.h"
#include "hardware/sync.h"
#include "hardware/watchdog.h"

enum {
    WATCHDOG_MS = 1000, // A sector erase takes up to 400.
    FEED_US = 100000,
    CRASHES_FOR_SAFE_MODE = 3,
    // A cell that has run this long is not in a reset loop. The longest period is 60 s.
    HEALTHY_US = 120 * 1000000,
    LED_PICTURE_US = 2000,
    WOKEN = 0x57414B45,
};

// Scratch registers outlast a watchdog reset and are zero after power-on. The SDK owns 4 to 7.
#define CRASHES watchdog_hw->scratch[0]
#define WAKE_NOTE watchdog_hw->scratch[1]
#define SDK_REBOOT_NOTE watchdog_hw->scratch[4]

static uint alarm;
static uint32_t note_while_guarding;

static ResetCause reset_cause(void) {
    if (WAKE_NOTE == WOKEN)
        return RESET_POWER_ON;
    if (watchdog_enable_caused_reboot())
        return RESET_WATCHDOG;
    if (watchdog_hw->reason)
        return RESET_REQUESTED;
    return powman_hw->chip_reset & POWMAN_CHIP_RESET_HAD_POR_BITS ? RESET_POWER_ON : RESET_OTHER;
}

static void hold_power(__unused bool on) {
#ifdef WIRING_POWER_HOLD_PIN
    gpio_put(WIRING_POWER_HOLD_PIN, on);
    gpio_set_dir(WIRING_POWER_HOLD_PIN, GPIO_OUT);
    gpio_set_function(WIRING_POWER_HOLD_PIN, GPIO_FUNC_SIO);
#endif
}

// Taking the interrupt has ended the sleep, which is all that it is for.
static void on_alarm(void) { timer_hw->intr = 1u << alarm; }

void power_init(BootInfo *info) {
    hold_power(true);
    info->reset_cause = reset_cause();
    WAKE_NOTE = 0;
    CRASHES = info->reset_cause == RESET_WATCHDOG ? CRASHES + 1 : 0;
    info->safe_mode = CRASHES >= CRASHES_FOR_SAFE_MODE;
    watchdog_enable(WATCHDOG_MS, true);
    note_while_guarding = SDK_REBOOT_NOTE;
    alarm = hardware_alarm_claim_unused(true);
    irq_set_exclusive_handler(hardware_alarm_get_irq_num(alarm), on_alarm);
    hw_set_bits(&timer_hw->inte, 1u << alarm);
    irq_set_enabled(hardware_alarm_get_irq_num(alarm), true);
}

uint64_t power_poll(void) {
    // The USB reset interface restarts the chip by letting the watchdog run out, which feeding it
    // would put off for ever.
    if (SDK_REBOOT_NOTE == note_while_guarding)
        watchdog_update();
    uint64_t now_us = time_us_64();
    if (now_us > HEALTHY_US)
        CRASHES = 0;
    return now_us + FEED_US;
}

// An interrupt since the last sleep has set the event flag, so none is slept through.
void power_sleep_until(uint64_t deadline_us) {
    if (deadline_us <= time_us_64())
        return;
    timer_hw->alarm[alarm] = (uint32_t)deadline_us;
    if (deadline_us > time_us_64()) // Else the alarm may have been set too late to match.
        __wfe();
}

static _Noreturn void restart(void) {
    watchdog_reboot(0, 0, 0);
    for (;;)
        __wfe();
}

void hal_reboot(__unused Board *board) {
    usb_leave();
    restart();
}

// Where the hold pin cuts the supply, this ends there. Elsewhere the cell stays dark and silent
// until it is turned upright, and then starts as from power-on.
void hal_power_off(Board *board) {
    static const uint8_t black[HAL_LED_BYTES];
    hal_leds_show(board, black);
    while (leds_poll() != NO_DEADLINE)
        tight_loop_contents();
    sleep_us(LED_PICTURE_US);
    usb_leave();
    links_release();
    hold_power(false);
    for (int16_t g[3]; hal_acceleration(board, g) == SENSOR_READING && g[2] < 0;) {
        power_poll();
        power_sleep_until(sensor_poll());
    }
    WAKE_NOTE = WOKEN;
    restart();
}
