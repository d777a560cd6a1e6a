// The pin map: a letter for what each GPIO does, or '-'. An image with another map could drive a
// pin that this board has wired to ground, so the cell takes none through the relay.
#include "board.h"
#include "pico/binary_info.h"

#ifndef WIRING_POWER_HOLD_PIN
#define WIRING_POWER_HOLD_PIN NONE
#endif
#ifndef WIRING_STATUS_LED_PIN
#define WIRING_STATUS_LED_PIN NONE
#endif

enum { NONE = 0xFF };

// Sums F(gpio, pin, letter) over every pin of the board header.
#define EDGES(F, gpio, letters, n, e, s, w)                                                        \
    (F(gpio, n, letters('N')) + F(gpio, e, letters('E')) + F(gpio, s, letters('S')) +              \
     F(gpio, w, letters('W')))
#define BUTTONS(F, gpio, a, b, c, d, e, f, g, h, ...)                                              \
    (F(gpio, a, '0') + F(gpio, b, '1') + F(gpio, c, '2') + F(gpio, d, '3') + F(gpio, e, '4') +     \
     F(gpio, f, '5') + F(gpio, g, '6') + F(gpio, h, '7'))
#define CAPITAL(letter) (letter)
#define SMALL(letter) ((letter) - 'A' + 'a')
#define WITH_LISTS(macro, ...) macro(__VA_ARGS__)
#define SUM(F, gpio)                                                                               \
    (WITH_LISTS(EDGES, F, gpio, CAPITAL, WIRING_TX_PINS) +                                         \
     WITH_LISTS(EDGES, F, gpio, SMALL, WIRING_RX_PINS) +                                           \
     WITH_LISTS(BUTTONS, F, gpio, WIRING_BUTTON_PINS, NONE, NONE, NONE, NONE, NONE, NONE, NONE,    \
                NONE) +                                                                            \
     F(gpio, WIRING_LED_PIN, 'L') + F(gpio, WIRING_SENSOR_SDA_PIN, 'D') +                          \
     F(gpio, WIRING_SENSOR_SCL_PIN, 'C') + F(gpio, WIRING_POWER_HOLD_PIN, 'H') +                   \
     F(gpio, WIRING_STATUS_LED_PIN, 'A'))

#define ONE_IF(gpio, pin, letter) ((gpio) == (pin))
#define LETTER_IF(gpio, pin, letter) ((gpio) == (pin) ? (letter) : 0)
#define ONE_IF_BEYOND(gpio, pin, letter) ((unsigned)(pin) > (gpio) && (pin) != NONE)

// clang-format off
#define EACH_GPIO(F)                                                    \
    F(0)  F(1)  F(2)  F(3)  F(4)  F(5)  F(6)  F(7)  F(8)  F(9)          \
    F(10) F(11) F(12) F(13) F(14) F(15) F(16) F(17) F(18) F(19)         \
    F(20) F(21) F(22) F(23) F(24) F(25) F(26) F(27) F(28) F(29)
// clang-format on

#define REFUSE_TWO_USES(gpio)                                                                      \
    static_assert(SUM(ONE_IF, gpio) <= 1, "the board header uses GPIO " #gpio " twice");
EACH_GPIO(REFUSE_TWO_USES)
static_assert(SUM(ONE_IF_BEYOND, 29u) == 0, "the board header has a pin that is not 0 to 29");

#define LETTER(gpio) SUM(ONE_IF, gpio) ? (char)SUM(LETTER_IF, gpio) : '-',
static const char attribute[] = {'p', 'i', 'n', 's', '=', EACH_GPIO(LETTER) 0};
bi_decl(bi_program_build_attribute(attribute));

const char *pin_map(void) { return attribute + sizeof "pins"; }
