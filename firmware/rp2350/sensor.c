// The I2C accelerometer. Each turn collects the result of the last transfer and queues the next in
// the controller's FIFO, so a missing sensor or a stuck bus never holds up the cell.
#include "board.h"
#include "hardware/i2c.h"

enum { BUS_HZ = 100000, TURN_US = 40000 };

typedef enum { ABSENT, IDENTIFYING, CONFIGURING, READING } Step;

static const uint8_t setup[] = {WIRING_SENSOR_SETUP};
static_assert(count_of(setup) % 2 == 0 && count_of(setup) <= 16,
              "WIRING_SENSOR_SETUP needs pairs, and the FIFO has room for eight");

static Step step;
static bool upside_down;
static uint64_t next_turn_us;

void sensor_init(void) {
    i2c_init(WIRING_SENSOR_I2C, BUS_HZ);
    i2c_hw_t *bus = i2c_get_hw(WIRING_SENSOR_I2C);
    bus->enable = 0;
    bus->tar = WIRING_SENSOR_ADDRESS;
    bus->enable = 1;
    gpio_pull_up(WIRING_SENSOR_SDA_PIN);
    gpio_pull_up(WIRING_SENSOR_SCL_PIN);
    gpio_set_function(WIRING_SENSOR_SDA_PIN, GPIO_FUNC_I2C);
    gpio_set_function(WIRING_SENSOR_SCL_PIN, GPIO_FUNC_I2C);
}

static void queue_read(i2c_hw_t *bus, uint8_t address) {
    bus->data_cmd = address;
    bus->data_cmd =
        I2C_IC_DATA_CMD_RESTART_BITS | I2C_IC_DATA_CMD_CMD_BITS | I2C_IC_DATA_CMD_STOP_BITS;
}

static void queue_setup(i2c_hw_t *bus) {
    for (size_t i = 0; i < count_of(setup); i += 2) {
        bus->data_cmd = setup[i];
        bus->data_cmd = setup[i + 1] | I2C_IC_DATA_CMD_STOP_BITS;
    }
}

static void take_turn(i2c_hw_t *bus) {
    bool refused = bus->raw_intr_stat & I2C_IC_RAW_INTR_STAT_TX_ABRT_BITS;
    (void)bus->clr_tx_abrt;
    uint8_t answer = 0;
    while (bus->rxflr)
        answer = (uint8_t)bus->data_cmd;
    if (refused || bus->txflr || (step == IDENTIFYING && answer != WIRING_SENSOR_ID))
        step = ABSENT;

    // More than half of gravity points the wrong way: within 60 degrees of face down.
    int upright = WIRING_SENSOR_Z_UPRIGHT;
    upside_down = step == READING && 2 * (int8_t)answer * upright < -upright * upright;

    if (bus->txflr)
        return; // Something holds the bus low.
    if (step == ABSENT) {
        queue_read(bus, WIRING_SENSOR_ID_REGISTER);
        step = IDENTIFYING;
    } else if (step == IDENTIFYING) {
        queue_setup(bus);
        step = CONFIGURING;
    } else {
        queue_read(bus, WIRING_SENSOR_Z_REGISTER);
        step = READING;
    }
}

uint64_t sensor_poll(void) {
    if (time_us_64() >= next_turn_us) {
        take_turn(i2c_get_hw(WIRING_SENSOR_I2C));
        next_turn_us = time_us_64() + TURN_US;
    }
    return next_turn_us;
}

Sensor hal_acceleration(__unused Board *board, int16_t reading[3]) {
    reading[0] = reading[1] = 0;
    reading[2] = upside_down ? -HAL_ONE_G : HAL_ONE_G;
    return step == READING ? SENSOR_READING : SENSOR_ABSENT;
}
