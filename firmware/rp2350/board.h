// The RP2350 board: what its parts offer main.c. Each part implements its share of hal.h and keeps
// its state to itself, as there is one of each. A part's *_poll() does the work that is due, never
// waits, and returns the time by which it wants the next call.
#ifndef CELL_BOARD_H
#define CELL_BOARD_H

#include "hal.h"
#include "pico/stdlib.h"
#include "wiring.h"

#define NO_DEADLINE UINT64_MAX

void links_init(void);
uint64_t links_poll(void);
// Lets go of the pins, so that a cell that is off feeds no current to its neighbours.
void links_release(void);

void leds_init(void);
uint64_t leds_poll(void);

void sensor_init(void);
uint64_t sensor_poll(void);

void usb_init(void);
uint64_t usb_poll(void);
// Gives queued bytes a moment to reach the host, then leaves the bus.
void usb_leave(void);

// Fills in the reset cause and safe mode, and starts the watchdog.
void power_init(BootInfo *info);
// Feeds the watchdog.
uint64_t power_poll(void);
// Sleeps until an interrupt, and no longer than until the deadline.
void power_sleep_until(uint64_t deadline_us);

#endif
