// The default cell, wired from a Raspberry Pi Pico 2. Everything that differs between boards is
// in this file; docs/firmware.md says how to port it. Pins are GPIO numbers, 0 to 29.
#ifndef CELL_WIRING_H
#define CELL_WIRING_H

// The edges N, E, S, W: clockwise, seen from the LED side.
#define WIRING_TX_PINS 2, 6, 10, 14
#define WIRING_RX_PINS 3, 7, 11, 15

// 1 lets a host check, steer and reprogram this cell through its neighbours. With 0, the cell
// takes commands from its own USB cable only, and passes none on.
#define WIRING_RELAY 1

// Up to eight buttons, each closing its pin to ground. The first is bit 0.
#define WIRING_BUTTON_PINS 18, 19

// High while the cell is on, low once it has powered off: for a regulator's enable input or a
// load switch. Leave it undefined if there is none.
#define WIRING_POWER_HOLD_PIN 22

// The board's own LED, lit while the pin is high. Leave it undefined if there is none.
#define WIRING_STATUS_LED_PIN 25

// A chain of 25 WS2812B, and the order in which each takes its colours.
#define WIRING_LED_PIN 16
#define WIRING_LED_COLOURS "GRB"
// The place in the chain of each LED, laid out as seen with N at the top.
// clang-format off
#define WIRING_LED_ORDER   \
     0,  1,  2,  3,  4,    \
     5,  6,  7,  8,  9,    \
    10, 11, 12, 13, 14,    \
    15, 16, 17, 18, 19,    \
    20, 21, 22, 23, 24
// clang-format on
// What one colour of one LED draws at full brightness, and the most that all may draw together.
// With the chip and the LEDs' own logic, that stays within the 250 mA that the cell asks of USB.
#define WIRING_LED_CHANNEL_MA 20
#define WIRING_LED_BUDGET_MA 150

// An ST LIS3DH, with its top facing the same way as the LEDs, its X arrow east and its Y north.
#define WIRING_SENSOR_I2C i2c0
#define WIRING_SENSOR_SDA_PIN 20
#define WIRING_SENSOR_SCL_PIN 21
// Its address with SA0 low, and the one that is tried next: SA0 high or left open.
#define WIRING_SENSOR_ADDRESS 0x18
#define WIRING_SENSOR_OTHER_ADDRESS 0x19
#define WIRING_SENSOR_ID_REGISTER 0x0F // WHO_AM_I
#define WIRING_SENSOR_ID 0x33
// Pairs of register and value. CTRL_REG1: 50 Hz, all axes. CTRL_REG4: 2 g full scale.
#define WIRING_SENSOR_SETUP 0x20, 0x47, 0x23, 0x00
// The signed high byte of the axis through the LEDs, and its reading when they face up.
#define WIRING_SENSOR_Z_REGISTER 0x2D // OUT_Z_H
#define WIRING_SENSOR_Z_UPRIGHT 64
// Likewise for the axes in the tile's plane: their readings when the east edge, or the north edge,
// points straight up. An axis that is left undefined reads 0.
#define WIRING_SENSOR_EAST_REGISTER 0x29 // OUT_X_H
#define WIRING_SENSOR_EAST_RAISED 64
#define WIRING_SENSOR_NORTH_REGISTER 0x2B // OUT_Y_H
#define WIRING_SENSOR_NORTH_RAISED 64

#endif
