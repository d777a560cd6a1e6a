// The board's own LED, which shows life and the host's signals where there is no matrix.
#include "board.h"

#ifdef WIRING_STATUS_LED_PIN

enum { STEP_US = 62500, STEPS = 16 };

// One second of each pattern, the first step in the highest bit.
static const uint16_t patterns[] = {
    [LAMP_OFF] = 0x0000,   [LAMP_ALIVE] = 0x8000, [LAMP_SAFE_MODE] = 0x9000,
    [LAMP_BLINK] = 0xF0F0, [LAMP_PASS] = 0xFFFF,  [LAMP_FAIL] = 0xAAAA,
};

void lamp_init(void) {
    gpio_init(WIRING_STATUS_LED_PIN);
    gpio_set_dir(WIRING_STATUS_LED_PIN, GPIO_OUT);
}

uint64_t lamp_show(Lamp pattern) {
    static Lamp playing;
    static uint step;
    static uint64_t next_step_us;
    if (pattern != playing) {
        playing = pattern;
        step = next_step_us = 0;
    }
    if (time_us_64() >= next_step_us) {
        gpio_put(WIRING_STATUS_LED_PIN, patterns[pattern] >> (STEPS - 1 - step++ % STEPS) & 1);
        next_step_us = time_us_64() + STEP_US;
    }
    return next_step_us;
}

#else

void lamp_init(void) {}

uint64_t lamp_show(__unused Lamp pattern) { return NO_DEADLINE; }

#endif
