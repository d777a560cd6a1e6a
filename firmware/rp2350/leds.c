// The 5x5 WS2812B matrix, on PIO 2 with DMA. A picture that would draw more than the board's
// budget is dimmed as a whole, so that its colours keep their proportions.
#include <string.h>

#include "board.h"
#include "hardware/clocks.h"
#include "hardware/dma.h"
#include "hardware/pio.h"
#include "leds.pio.h"

#define LED_PIO pio2

enum {
    MACHINE = 0,
    LEDS = HAL_LED_BYTES / 3,
    BIT_HZ = 800000,
    PICTURE_US = LEDS * 30,
    LATCH_US = 350,                                              // Newer parts need 280.
    BUDGET = 255 * WIRING_LED_BUDGET_MA / WIRING_LED_CHANNEL_MA, // As a sum of bytes.
};

static const uint8_t order[] = {WIRING_LED_ORDER};
static_assert(count_of(order) == LEDS, "WIRING_LED_ORDER needs 25 entries");
static_assert(sizeof WIRING_LED_COLOURS == 4, "WIRING_LED_COLOURS needs R, G and B in some order");

static uint channel;
static uint8_t picture[HAL_LED_BYTES];
static bool unsent = true; // The LEDs keep their last picture through a reset.
static uint32_t chain[LEDS];
static uint64_t latched_at_us;

void leds_init(void) {
    uint program = pio_add_program(LED_PIO, &led_chain_program);
    pio_sm_config machine = led_chain_program_get_default_config(program);
    sm_config_set_out_pins(&machine, WIRING_LED_PIN, 1);
    sm_config_set_set_pins(&machine, WIRING_LED_PIN, 1);
    sm_config_set_out_shift(&machine, false, true, 24);
    sm_config_set_clkdiv(&machine,
                         (float)clock_get_hz(clk_sys) / (led_chain_CYCLES_PER_BIT * BIT_HZ));
    pio_sm_set_consecutive_pindirs(LED_PIO, MACHINE, WIRING_LED_PIN, 1, true);
    pio_gpio_init(LED_PIO, WIRING_LED_PIN);
    pio_sm_init(LED_PIO, MACHINE, program, &machine);
    pio_sm_set_enabled(LED_PIO, MACHINE, true);

    channel = dma_claim_unused_channel(true);
    dma_channel_config dma = dma_channel_get_default_config(channel);
    channel_config_set_dreq(&dma, pio_get_dreq(LED_PIO, MACHINE, true));
    dma_channel_configure(channel, &dma, &LED_PIO->txf[MACHINE], NULL, 0, false);
    latched_at_us = time_us_64() + LATCH_US;
}

static void encode(void) {
    uint32_t total = 0;
    for (size_t i = 0; i < HAL_LED_BYTES; i++)
        total += picture[i];
    uint32_t divisor = MAX(total, (uint32_t)BUDGET);
    for (size_t led = 0; led < LEDS; led++) {
        uint32_t bits = 0;
        for (const char *colour = WIRING_LED_COLOURS; *colour; colour++) {
            size_t place = *colour == 'R' ? 0 : *colour == 'G' ? 1 : 2;
            bits = (bits | picture[3 * led + place] * BUDGET / divisor) << 8;
        }
        chain[order[led]] = bits;
    }
}

uint64_t leds_poll(void) {
    if (!unsent)
        return NO_DEADLINE;
    if (time_us_64() < latched_at_us)
        return latched_at_us;
    encode();
    __compiler_memory_barrier();
    dma_channel_transfer_from_buffer_now(channel, chain, LEDS);
    latched_at_us = time_us_64() + PICTURE_US + LATCH_US;
    unsent = false;
    return NO_DEADLINE;
}

void hal_leds_show(__unused Board *board, const uint8_t rgb[HAL_LED_BYTES]) {
    memcpy(picture, rgb, sizeof picture);
    unsent = true;
}
