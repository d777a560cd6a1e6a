// The I2C accelerometer. Each turn collects the result of the last transfer and queues the next in
// the controller's FIFO, so a missing sensor or a stuck bus never holds up the cell.
#include <string.h>

#include "board.h"
#include "hardware/i2c.h"

#define SDA WIRING_SENSOR_SDA_PIN
#define SCL WIRING_SENSOR_SCL_PIN

enum { BUS_HZ = 100000, HALF_CLOCK_US = 5, TURN_US = 40000, ONE_G = 1024 };

typedef enum { SEARCHING, IDENTIFYING, CONFIGURING, READING } Step;

typedef struct {
    uint8_t place; // In a reading: east, north, up.
    uint8_t address;
    int8_t raised; // What it reads while it points up.
} Axis;

static const Axis axes[] = {
#ifdef WIRING_SENSOR_EAST_REGISTER
    {0, WIRING_SENSOR_EAST_REGISTER, WIRING_SENSOR_EAST_RAISED},
#endif
#ifdef WIRING_SENSOR_NORTH_REGISTER
    {1, WIRING_SENSOR_NORTH_REGISTER, WIRING_SENSOR_NORTH_RAISED},
#endif
    {2, WIRING_SENSOR_Z_REGISTER, WIRING_SENSOR_Z_UPRIGHT},
};

static const uint8_t setup[] = {WIRING_SENSOR_SETUP};
static_assert(count_of(setup) % 2 == 0 && count_of(setup) <= 16,
              "WIRING_SENSOR_SETUP needs pairs, and the FIFO has room for eight");

static Step step;
static SensorBus found;
static uint8_t target = WIRING_SENSOR_OTHER_ADDRESS; // The search begins by changing over.
static int16_t latest[3];
static uint64_t next_turn_us;

static void pull_low(uint pin, bool low) {
    gpio_set_dir(pin, low);
    busy_wait_us(HALF_CLOCK_US);
}

// A reset in the middle of a read leaves the sensor holding SDA, waiting for the rest of its
// clocks. Nine of them and a STOP free it.
static void clear_bus(void) {
    gpio_init(SDA);
    gpio_init(SCL);
    for (int i = 0; i < 9; i++) {
        pull_low(SCL, true);
        pull_low(SCL, false);
    }
    pull_low(SCL, true);
    pull_low(SDA, true);
    pull_low(SCL, false);
    pull_low(SDA, false);
}

static bool lines_are_high(void) { return gpio_get(SDA) && gpio_get(SCL); }

void sensor_init(void) {
    gpio_pull_up(SDA);
    gpio_pull_up(SCL);
    clear_bus();
    i2c_init(WIRING_SENSOR_I2C, BUS_HZ);
    gpio_set_function(SDA, GPIO_FUNC_I2C);
    gpio_set_function(SCL, GPIO_FUNC_I2C);
}

static void queue_read(i2c_hw_t *bus, uint8_t address) {
    bus->data_cmd = address;
    bus->data_cmd =
        I2C_IC_DATA_CMD_RESTART_BITS | I2C_IC_DATA_CMD_CMD_BITS | I2C_IC_DATA_CMD_STOP_BITS;
}

static void queue_next(i2c_hw_t *bus) {
    if (step == SEARCHING) {
        target =
            target == WIRING_SENSOR_ADDRESS ? WIRING_SENSOR_OTHER_ADDRESS : WIRING_SENSOR_ADDRESS;
        bus->enable = 0;
        bus->tar = target;
        bus->enable = 1;
        queue_read(bus, WIRING_SENSOR_ID_REGISTER);
        step = IDENTIFYING;
    } else if (step == IDENTIFYING) {
        for (size_t i = 0; i < count_of(setup); i += 2) {
            bus->data_cmd = setup[i];
            bus->data_cmd = setup[i + 1] | I2C_IC_DATA_CMD_STOP_BITS;
        }
        step = CONFIGURING;
    } else {
        for (size_t i = 0; i < count_of(axes); i++)
            queue_read(bus, axes[i].address);
        step = READING;
    }
}

static void take_reading(const int8_t *answers) {
    bool blank = true;
    for (size_t i = 0; i < count_of(axes); i++) {
        const int value = answers[i] * ONE_G / axes[i].raised;
        latest[axes[i].place] = (int16_t)MAX(INT16_MIN, MIN(value, INT16_MAX));
        blank = blank && answers[i] == 0;
    }
    // Gravity always shows on one of three axes. A sensor that has lost its set-up reads zeros.
    found.state = blank && count_of(axes) == 3 ? BUS_ASLEEP : BUS_WORKING;
    if (found.state == BUS_ASLEEP)
        step = IDENTIFYING;
}

static void collect(i2c_hw_t *bus) {
    const bool refused = bus->raw_intr_stat & I2C_IC_RAW_INTR_STAT_TX_ABRT_BITS;
    (void)bus->clr_tx_abrt;
    int8_t answers[count_of(axes)];
    size_t count = 0;
    for (; bus->rxflr; count++)
        answers[count % count_of(axes)] = (int8_t)bus->data_cmd;

    if (refused || count != (step == READING ? count_of(axes) : step == IDENTIFYING)) {
        // A stranger at one address is not forgotten for the silence at the other.
        if (found.state != BUS_STRANGER || found.address == target)
            found.state = BUS_SILENT;
        step = SEARCHING;
    } else if (step == IDENTIFYING) {
        found.address = target;
        found.id = (uint8_t)answers[0];
        if (found.id != WIRING_SENSOR_ID) {
            found.state = BUS_STRANGER;
            step = SEARCHING;
        }
    } else if (step == READING) {
        take_reading(answers);
    }
}

// A turn is far longer than a transfer, so the bus must be at rest when one begins.
static void take_turn(i2c_hw_t *bus) {
    if (bus->txflr || !lines_are_high()) {
        sensor_init();
        found.state = lines_are_high() ? BUS_SILENT : BUS_STUCK;
        step = SEARCHING;
        return;
    }
    if (step != SEARCHING)
        collect(bus);
    queue_next(bus);
}

uint64_t sensor_poll(void) {
    if (time_us_64() >= next_turn_us) {
        take_turn(i2c_get_hw(WIRING_SENSOR_I2C));
        next_turn_us = time_us_64() + TURN_US;
    }
    return next_turn_us;
}

SensorBus sensor_bus(void) { return found; }

Sensor hal_acceleration(__unused Board *board, int16_t reading[3]) {
    memcpy(reading, latest, sizeof latest);
    if (found.state == BUS_WORKING)
        return SENSOR_READING;
    return found.state == BUS_SILENT && !found.id ? SENSOR_ABSENT : SENSOR_FAILING;
}
