// Restarts: the watchdog, the cause of the last reset, and safe mode after too many crashes.
#include "hardware/watchdog.h"

#include "board.h"
#include "hardware/structs/powman.h"
#include "hardware/structs/syscfg.h"
#include "hardware/sync.h"

enum {
    WATCHDOG_MS = 1000, // A sector erase takes up to 400.
    HUNG_US = 950000,
    FEED_US = 100000,
    CRASHES_FOR_SAFE_MODE = 3,
    // A cell that has run this long is not in a reset loop. The longest period is 60 s.
    HEALTHY_US = 120 * 1000000,
    WOKEN = 0x57414B45,
    AUXCTRL_POWMAN_OFF_CLK_REF = 1,
};

// Scratch registers outlast a watchdog reset and are zero after power-on. The SDK owns 4 to 7.
#define CRASHES watchdog_hw->scratch[0]
#define WAKE_NOTE watchdog_hw->scratch[1]
#define SDK_REBOOT_NOTE watchdog_hw->scratch[4]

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

void watchdog_init(BootInfo *info, const volatile uint32_t *update) {
    info->reset_cause = reset_cause();
    const bool crashed = info->reset_cause == RESET_WATCHDOG;
    const Crash crash = crash_init(update);
    info->crash = crashed ? crash : (Crash){0};
    WAKE_NOTE = 0;
    CRASHES = crashed ? CRASHES + 1 : 0;
    info->safe_mode = CRASHES >= CRASHES_FOR_SAFE_MODE;
    // The SDK's watchdog resets the clocks too, and the glitch on clk_ref may corrupt the power
    // manager unless that runs from its own oscillator by then (SYSCFG_AUXCTRL in regs/syscfg.h).
    hw_set_bits(&syscfg_hw->auxctrl, AUXCTRL_POWMAN_OFF_CLK_REF);
    watchdog_resume();
}

// This also replaces the boot ROM's deadline for an image on trial. The core keeps its own.
void watchdog_resume(void) {
    watchdog_enable(WATCHDOG_MS, true);
    note_while_guarding = SDK_REBOOT_NOTE;
    watchdog_poll();
}

uint64_t watchdog_poll(void) {
    // The USB reset interface restarts the chip by letting the watchdog run out, which feeding it
    // would put off for ever.
    if (SDK_REBOOT_NOTE == note_while_guarding)
        watchdog_update();
    crash_expect_life_within(HUNG_US);
    uint64_t now_us = time_us_64();
    if (now_us > HEALTHY_US)
        CRASHES = 0;
    return now_us + FEED_US;
}

void watchdog_restart(ResetCause cause) {
    WAKE_NOTE = cause == RESET_POWER_ON ? WOKEN : 0;
    watchdog_reboot(0, 0, 0);
    for (;;)
        __wfe();
}
