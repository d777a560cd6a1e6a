// The four neighbour UARTs: PIO 0 sends, PIO 1 receives, and DMA moves every word. So the links
// run on while the processor computes, and while it erases flash with interrupts off.
#include <string.h>

#include "board.h"
#include "hardware/clocks.h"
#include "hardware/dma.h"
#include "hardware/pio.h"
#include "links.pio.h"

#define TX_PIO pio0
#define RX_PIO pio1
#define RX_IRQ PIO1_IRQ_0

enum {
    WORD_US = (34 * 1000000 + HAL_LINK_BAUD - 1) / HAL_LINK_BAUD,
    GAP_WORDS = 2,
    // 600 ms of a busy line, which outlasts a slow sector erase. Past that the oldest words are
    // overwritten, and the frames' CRCs and sequence numbers tell.
    RING_BITS = 13,
    RING_BYTES = 1 << RING_BITS,
    RING_WORDS = RING_BYTES / 4,
};

typedef struct {
    uint tx_dma, rx_dma;
    uint32_t frame[HAL_LINK_MAX_WORDS];
    bool sending;
    uint64_t idle_at_us;
    size_t next_word; // In the ring.
} Port;

static const uint8_t tx_pins[HAL_PORTS] = {WIRING_TX_PINS};
static const uint8_t rx_pins[HAL_PORTS] = {WIRING_RX_PINS};
static Port ports[HAL_PORTS];
static volatile uint32_t rings[HAL_PORTS][RING_WORDS] __aligned(RING_BYTES);

static float divider(void) {
    return (float)clock_get_hz(clk_sys) / (link_tx_CYCLES_PER_BIT * HAL_LINK_BAUD);
}

static void start_sender(uint port, uint program) {
    uint pin = tx_pins[port];
    pio_sm_config machine = link_tx_program_get_default_config(program);
    sm_config_set_out_pins(&machine, pin, 1);
    sm_config_set_set_pins(&machine, pin, 1);
    sm_config_set_out_shift(&machine, true, false, 32);
    sm_config_set_clkdiv(&machine, divider());
    pio_sm_set_pins_with_mask(TX_PIO, port, 1u << pin, 1u << pin);
    pio_sm_set_consecutive_pindirs(TX_PIO, port, pin, 1, true);
    pio_gpio_init(TX_PIO, pin);
    pio_sm_init(TX_PIO, port, program, &machine);
    pio_sm_set_enabled(TX_PIO, port, true);

    uint channel = ports[port].tx_dma = dma_claim_unused_channel(true);
    dma_channel_config dma = dma_channel_get_default_config(channel);
    channel_config_set_dreq(&dma, pio_get_dreq(TX_PIO, port, true));
    dma_channel_configure(channel, &dma, &TX_PIO->txf[port], NULL, 0, false);
}

static void start_receiver(uint port, uint program) {
    uint pin = rx_pins[port];
    // An open edge must read as idle, and on A2 chips only a pull-up holds an input (erratum E9).
    gpio_pull_up(pin);
    pio_gpio_init(RX_PIO, pin);
    pio_sm_config machine = link_rx_program_get_default_config(program);
    sm_config_set_in_pins(&machine, pin);
    sm_config_set_jmp_pin(&machine, pin);
    sm_config_set_in_shift(&machine, true, false, 32);
    sm_config_set_clkdiv(&machine, divider());
    pio_sm_init(RX_PIO, port, program, &machine);

    uint channel = ports[port].rx_dma = dma_claim_unused_channel(true);
    dma_channel_config dma = dma_channel_get_default_config(channel);
    channel_config_set_dreq(&dma, pio_get_dreq(RX_PIO, port, false));
    channel_config_set_read_increment(&dma, false);
    channel_config_set_write_increment(&dma, true);
    channel_config_set_ring(&dma, true, RING_BITS);
    uint32_t endless = DMA_CH0_TRANS_COUNT_MODE_BITS | DMA_CH0_TRANS_COUNT_COUNT_BITS;
    dma_channel_configure(channel, &dma, rings[port], &RX_PIO->rxf[port], endless, true);
    pio_sm_set_enabled(RX_PIO, port, true);
}

// Taking the interrupt has woken the main loop, which is all that it is for.
static void on_word(void) { pio_interrupt_clear(RX_PIO, 0); }

void links_init(void) {
    uint tx_program = pio_add_program(TX_PIO, &link_tx_program);
    uint rx_program = pio_add_program(RX_PIO, &link_rx_program);
    for (uint port = 0; port < HAL_PORTS; port++) {
        start_sender(port, tx_program);
        start_receiver(port, rx_program);
    }
    irq_set_exclusive_handler(RX_IRQ, on_word);
    pio_set_irq0_source_enabled(RX_PIO, pis_interrupt0, true);
    irq_set_enabled(RX_IRQ, true);
}

// A port stays `sending` until the core has had a turn with it idle, so no frame waits for long.
uint64_t links_poll(void) {
    uint64_t now_us = time_us_64(), deadline_us = NO_DEADLINE;
    for (Port *port = ports; port < ports + HAL_PORTS; port++) {
        if (port->sending)
            deadline_us = MIN(deadline_us, port->idle_at_us);
        port->sending = now_us < port->idle_at_us;
    }
    return deadline_us;
}

void links_release(void) {
    irq_set_enabled(RX_IRQ, false);
    for (uint port = 0; port < HAL_PORTS; port++) {
        gpio_disable_pulls(tx_pins[port]);
        gpio_disable_pulls(rx_pins[port]);
        gpio_deinit(tx_pins[port]);
        gpio_set_input_enabled(rx_pins[port], false);
        gpio_set_input_enabled(tx_pins[port], false);
    }
}

// DMA never lets the sender run dry, so the clock tells when a frame has left.
bool hal_link_idle(__unused Board *board, int port) {
    return time_us_64() >= ports[port].idle_at_us;
}

void hal_link_send(__unused Board *board, int index, const uint32_t *words, size_t count) {
    Port *port = &ports[index];
    memcpy(port->frame, words, count * sizeof *words);
    __compiler_memory_barrier();
    dma_channel_transfer_from_buffer_now(port->tx_dma, port->frame, count);
    port->idle_at_us = time_us_64() + (count + GAP_WORDS) * WORD_US;
    port->sending = true;
}

size_t hal_link_receive(__unused Board *board, int index, uint32_t *words, size_t capacity) {
    Port *port = &ports[index];
    size_t end = dma_channel_hw_addr(port->rx_dma)->write_addr % RING_BYTES / 4;
    size_t count = 0;
    for (; count < capacity && port->next_word != end; count++) {
        words[count] = rings[index][port->next_word];
        port->next_word = (port->next_word + 1) % RING_WORDS;
    }
    return count;
}
