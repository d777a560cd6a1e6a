// Draws the picture, turns it as the test controls say, and hands it to the board.
#include "cell.h"

enum {
    SIDE = 5,
    PIXELS = SIDE * SIDE,
    BLINK_US = 250000,
    BREATH_STEP_US = 50000,
    BREATH_STEPS = 64,
};

// One bit for each LED, the north-west corner highest.
#define GLYPH(a, b, c, d, e) ((a) << 20 | (b) << 15 | (c) << 10 | (d) << 5 | (e))
enum {
    FULL = GLYPH(0x1F, 0x1F, 0x1F, 0x1F, 0x1F),
    TICK = GLYPH(0x00, 0x01, 0x02, 0x14, 0x08),
    CROSS = GLYPH(0x11, 0x0A, 0x04, 0x0A, 0x11),
    CENTRE = GLYPH(0x00, 0x00, 0x04, 0x00, 0x00),
};
static const uint32_t EDGE_MIDDLES[HAL_PORTS] = {
    GLYPH(0x04, 0, 0, 0, 0),
    GLYPH(0, 0, 0x01, 0, 0),
    GLYPH(0, 0, 0, 0, 0x04),
    GLYPH(0, 0, 0x10, 0, 0),
};
static const uint32_t EDGES[HAL_PORTS] = {
    GLYPH(0x1F, 0, 0, 0, 0),
    GLYPH(0x01, 0x01, 0x01, 0x01, 0x01),
    GLYPH(0, 0, 0, 0, 0x1F),
    GLYPH(0x10, 0x10, 0x10, 0x10, 0x10),
};

static void paint(uint8_t *picture, uint32_t glyph, uint8_t red, uint8_t green, uint8_t blue) {
    for (int i = 0; i < PIXELS; i++) {
        if (glyph >> (PIXELS - 1 - i) & 1) {
            put_u8(put_u8(put_u8(picture + 3 * i, red), green), blue);
        }
    }
}

// A slowly breathing dot, and a dim one towards each neighbour. Returns when it next changes.
static uint64_t draw_alive(const Cell *cell, uint8_t *picture) {
    const uint64_t step = cell->now_us / BREATH_STEP_US;
    const unsigned phase = step % BREATH_STEPS;
    const unsigned rise = phase < BREATH_STEPS / 2 ? phase : BREATH_STEPS - phase;
    const uint8_t level = (uint8_t)(16 + rise * rise / 8);
    paint(picture, CENTRE, 0, level / 2, level);
    for (int port = 0; port < HAL_PORTS; port++) {
        if (cell->links[port].present) {
            paint(picture, EDGE_MIDDLES[port], 0, 32, 16);
        }
    }
    return (step + 1) * BREATH_STEP_US;
}

static uint64_t draw_signal(const Cell *cell, uint8_t *picture) {
    const Display *display = &cell->display;
    if (display->signal == SIGNAL_TICK) {
        paint(picture, TICK, 0, 255, 0);
    } else if (display->signal == SIGNAL_CROSS) {
        paint(picture, CROSS, 255, 0, 0);
    } else if (display->signal & SIGNAL_EDGES) {
        paint(picture, CENTRE, 255, 255, 255);
        for (int port = 0; port < HAL_PORTS; port++) {
            paint(picture, display->signal >> port & 1 ? EDGES[port] : 0, 255, 0, 0);
        }
    } else {
        const uint64_t step = (cell->now_us - display->signal_began_us) / BLINK_US;
        paint(picture, step % 2 ? 0 : FULL, 255, 255, 255);
        return earlier(display->signal_began_us + (step + 1) * BLINK_US, display->signal_ends_us);
    }
    return display->signal_ends_us;
}

static void turn_clockwise(uint8_t *picture) {
    uint8_t before[HAL_LED_BYTES];
    copy_bytes(before, picture, sizeof before);
    for (int row = 0; row < SIDE; row++) {
        for (int column = 0; column < SIDE; column++) {
            copy_bytes(picture + 3 * (column * SIDE + SIDE - 1 - row),
                       before + 3 * (row * SIDE + column), 3);
        }
    }
}

uint64_t display_poll(Cell *cell) {
    Display *display = &cell->display;
    if (cell->now_us < display->due_us) {
        return display->due_us;
    }
    uint8_t picture[HAL_LED_BYTES] = {0};
    if (display->signal != SIGNAL_NONE && cell->now_us < display->signal_ends_us) {
        display->due_us = draw_signal(cell, picture);
    } else if (cell->runner.program.id == 0) {
        display->due_us = draw_alive(cell, picture);
    } else {
        copy_bytes(picture, cell->runner.leds, sizeof picture);
        display->due_us = NEVER;
    }
    for (int i = 0; i < cell->controls.turn; i++) {
        turn_clockwise(picture);
    }
    hal_leds_show(cell->board, picture);
    return display->due_us;
}

void display_refresh(Cell *cell) { cell->display.due_us = 0; }

void display_signal(Cell *cell, Signal signal, uint16_t duration_ms) {
    cell->display = (Display){
        .signal = signal,
        .signal_began_us = cell->now_us,
        .signal_ends_us = duration_ms ? cell->now_us + UINT64_C(1000) * duration_ms : NEVER,
    };
}

void display_blank(Cell *cell) {
    const uint8_t dark[HAL_LED_BYTES] = {0};
    hal_leds_show(cell->board, dark);
}
