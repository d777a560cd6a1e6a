// The board's account of itself, which INFO carries to `cellbench bringup`: the pins that this
// image was built for, and what is on the sensor's bus. docs/bringup.md gives the keys.
#include <stdio.h>

#include "board.h"

static const char *const bus_states[] = {
    [BUS_SILENT] = "silent", [BUS_STUCK] = "stuck",     [BUS_STRANGER] = "stranger",
    [BUS_ASLEEP] = "asleep", [BUS_WORKING] = "working",
};

static char text[200];
static size_t length, fixed_length;
static SensorBus described;

static void put_word(const char *key, const char *word) {
    length += snprintf(text + length, sizeof text - length, " %s=%s", key, word);
}

static void put_numbers(const char *key, const uint8_t *numbers, size_t count) {
    put_word(key, "");
    for (size_t i = 0; i < count; i++)
        length += snprintf(text + length, sizeof text - length, i ? ",%d" : "%d", numbers[i]);
}

#define PUT(key, ...) put_numbers(key, (uint8_t[]){__VA_ARGS__}, sizeof((uint8_t[]){__VA_ARGS__}))

static void describe_bus(void) {
    described = sensor_bus();
    length = fixed_length;
    put_word("bus", bus_states[described.state]);
    PUT("answer", described.address, described.id);
}

const char *description_init(void) {
    PUT("tx", WIRING_TX_PINS);
    PUT("rx", WIRING_RX_PINS);
    PUT("buttons", WIRING_BUTTON_PINS);
#ifdef WIRING_STATUS_LED_PIN
    PUT("lamp", WIRING_STATUS_LED_PIN);
#endif
    PUT("leds", WIRING_LED_PIN);
    put_word("colours", WIRING_LED_COLOURS);
    PUT("i2c", WIRING_SENSOR_SDA_PIN, WIRING_SENSOR_SCL_PIN);
    PUT("sensor", WIRING_SENSOR_ADDRESS, WIRING_SENSOR_ID);
    fixed_length = length;
    describe_bus();
    return text + 1;
}

uint64_t description_poll(void) {
    const SensorBus bus = sensor_bus();
    if (bus.state != described.state || bus.address != described.address || bus.id != described.id)
        describe_bus();
    return NO_DEADLINE;
}
