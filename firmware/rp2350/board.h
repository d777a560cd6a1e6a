// The RP2350 board: what its parts offer main.c. Each part implements its share of hal.h and keeps
// its state to itself, as there is one of each. A part's *_poll() does the work that is due, never
// waits, and returns the time by which it wants the next call. A part calls only those above it.
#ifndef CELL_BOARD_H
#define CELL_BOARD_H

#include "hal.h"
#include "pico/stdlib.h"
#include "wiring.h"

// What a board header may leave out.
#ifndef WIRING_RELAY
#define WIRING_RELAY 1
#endif
#ifndef WIRING_LED_COLOURS
#define WIRING_LED_COLOURS "GRB"
#endif
#ifndef WIRING_SENSOR_OTHER_ADDRESS
#define WIRING_SENSOR_OTHER_ADDRESS WIRING_SENSOR_ADDRESS
#endif

#define NO_DEADLINE UINT64_MAX

// For BootInfo.pins.
const char *pin_map(void);

void idle_init(void);
// Sleeps until an interrupt, and no longer than until the deadline.
void idle_until(uint64_t deadline_us);

// Returns what was noted before the last reset, and from now on notes faults and hangs, with the
// update number that it finds at `update`.
Crash crash_init(const volatile uint32_t *update);
// The cell is alive. If this is not called again in time, the place where it hangs is noted.
void crash_expect_life_within(uint32_t us);

// Fills in the reset cause, the crash and safe mode, and starts the watchdog.
void watchdog_init(BootInfo *info, const volatile uint32_t *update);
// Feeds the watchdog.
uint64_t watchdog_poll(void);
// Starts it again, after the boot ROM has stopped it.
void watchdog_resume(void);
// Restarts the chip, which then gives this cause: RESET_REQUESTED or RESET_POWER_ON.
_Noreturn void watchdog_restart(ResetCause cause);

void links_init(void);
uint64_t links_poll(void);
// Lets go of the pins, so that a cell that is off feeds no current to its neighbours.
void links_release(void);

void leds_init(void);
uint64_t leds_poll(void);

typedef enum { LAMP_OFF, LAMP_ALIVE, LAMP_SAFE_MODE, LAMP_BLINK, LAMP_PASS, LAMP_FAIL } Lamp;
void lamp_init(void);
// Plays a pattern on the board's own LED, and returns the time of its next change.
uint64_t lamp_show(Lamp pattern);

typedef enum {
    BUS_SILENT,   // Nothing answers.
    BUS_STUCK,    // Something holds a line low, and clocking does not free it.
    BUS_STRANGER, // A chip answers with another ID.
    BUS_ASLEEP,   // The sensor answers, but measures nothing.
    BUS_WORKING,
} BusState;
typedef struct {
    BusState state;
    uint8_t address, id; // Of the last chip that answered, or 0.
} SensorBus;
void sensor_init(void);
uint64_t sensor_poll(void);
SensorBus sensor_bus(void);

// The text for BootInfo.wiring, which description_poll() keeps up to date.
const char *description_init(void);
uint64_t description_poll(void);

void usb_init(void);
uint64_t usb_poll(void);
// Gives queued bytes a moment to reach the host, then leaves the bus.
void usb_leave(void);

// Fills in the slot that the firmware runs from.
void slots_init(BootInfo *info);

// Takes hold of the supply.
void power_init(void);

#endif
