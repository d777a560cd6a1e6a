// The default cell, wired from a Raspberry Pi Pico 2. Everything that differs between boards is
// in this file; docs/firmware.md says how to port it. Pins are GPIO numbers, 0 to 29.
#ifndef CELL_WIRING_H
#define CELL_WIRING_H

// The edges N, E, S, W: clockwise, seen from the LED side.
#define WIRING_TX_PINS 2, 6, 10, 14
#define WIRING_RX_PINS 3, 7, 11, 15

// Up to eight buttons, each closing its pin to ground. The first is bit 0.
#define WIRING_BUTTON_PINS 18, 19

// High while the cell is on, low once it has powered off: for a regulator's enable input or a
// load switch. Leave it undefined if there is none.
#define WIRING_POWER_HOLD_PIN 22

// A chain of 25 WS2812B.
#define WIRING_LED_PIN 16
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

// An ST LIS3DH, with SA0 low and its top facing the same way as the LEDs.
#define WIRING_SENSOR_I2C i2c0
#define WIRING_SENSOR_SDA_PIN 20
#define WIRING_SENSOR_SCL_PIN 21
#define WIRING_SENSOR_ADDRESS 0x18
#define WIRING_SENSOR_ID_REGISTER 0x0F // WHO_AM_I
#define WIRING_SENSOR_ID 0x33
// Pairs of register and value. CTRL_REG1: 50 Hz, all axes. CTRL_REG4: 2 g full scale.
#define WIRING_SENSOR_SETUP 0x20, 0x47, 0x23, 0x00
// The signed high byte of the axis through the LEDs, and its reading when they face up.
#define WIRING_SENSOR_Z_REGISTER 0x2D // OUT_Z_H
#define WIRING_SENSOR_Z_UPRIGHT 64

#endif
