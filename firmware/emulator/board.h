// An emulated board: the hardware around one firmware core.
#ifndef WORLD_BOARD_H
#define WORLD_BOARD_H

#include "cell.h"
#include "dice.h"
#include "memory.h"

enum {
    FIRMWARE_TEXT_BYTES = 256,
    NOMINAL_RATE = 1000000,
    WHOLE_RATE = 1000000, // A fault's rate is in millionths.
    USB_TRANSFERS = 4,
    NO_WANTED_SLOT = -1,
};

typedef enum { POWER_OFF, POWER_BOOTING, POWER_RUNNING, POWER_FROZEN } Power;

// What hal.h allows a board to do, and a sound emulated one does not. They test the core.
enum {
    QUIRK_SAFE_MODE = 1, // These three count from the next boot.
    QUIRK_NO_RELAY = 2,
    QUIRK_CRASHED = 4,
    QUIRK_FAILING_SENSOR = 8,
    QUIRK_NO_MEMORY = 16,
    QUIRK_STAYS_ON = 32, // hal_reboot() and hal_power_off() return.
    QUIRK_SLOW_ERASE = 64,
    QUIRK_LOST_ERASE = 128,
    QUIRK_LOST_HEADER = 256,
    QUIRK_LOST_PROGRAM = 512,
};

// In the order of bench/rigs/emulator/world.py.
typedef enum { FLAW_NONE, FLAW_WRONG, FLAW_HANGS, FLAW_MUTE } Flaw;

// The board's timer read `local_us` at world time `world_us`, and has run at `rate` since.
typedef struct {
    uint64_t world_us, local_us;
    uint32_t rate; // Its microseconds in a true second.
} Clock;

typedef struct Transmission Transmission;

// How often a link fault strikes, in millionths of the frames, and how near the next strike is.
typedef struct {
    uint32_t rate, due;
} Strikes;

// A contact that is open for the first share `rate` of each period.
typedef struct {
    uint64_t since_us;
    uint32_t rate;
} Flap;

// One edge: the frames on their way in, and the transmitter.
typedef struct {
    Board *peer;
    Transmission *first, *last;
    uint64_t arrival_us; // Of the last word of `first`.
    uint64_t idle_us;
    uint64_t settled_us; // When the contact stops bouncing.
    uint8_t peer_edge;
    uint8_t faults; // A bit for each link fault that strikes what arrives here.
    Strikes noise, drop;
    Flap flap;
} Edge;

// The bytes that reach the host in one USB frame.
typedef struct {
    uint64_t arrival_us;
    size_t count;
} Transfer;

typedef struct {
    Queue from_host, to_host;
    uint64_t from_host_us; // When its bytes can be read.
    // `to_host` holds the bytes that have arrived, and then those of each transfer.
    Transfer arrived, transfers[USB_TRANSFERS];
    size_t transfer_count;
} Usb;

struct Board {
    int index;
    Power power;
    ResetCause reset_cause;
    uint64_t chip_id;
    uint64_t dice, timing_dice;
    Clock clock;
    uint32_t crystal_rate;
    uint64_t busy_us; // The world time that the processor has reached. It may be a little ahead.
    uint32_t runs_timed, work_timed;
    uint32_t boots, earlier_updates; // The updates of all boots but this one.
    uint32_t shared_epoch;           // When share_program() last looked.
    Edge edges[HAL_PORTS];
    uint32_t quirks;
    Flaw flaw; // Of the running firmware.
    bool upside_down;
    uint8_t buttons;
    int16_t acceleration[3];

    bool host_connected, host_reading;
    bool host_left; // And the core has yet to notice, even if another host has come since.
    Usb usb;

    uint8_t leds[HAL_LED_BYTES];
    void *banks[2];
    uint8_t **sectors;             // Of the flash; each is NULL while erased.
    int32_t flash_operations_left; // Before the power fails; negative if it will not.
    char version[FIRMWARE_TEXT_BYTES], build_id[FIRMWARE_TEXT_BYTES];
    char pins[32], flawed_build[48];
    Flaw planted_flaw;
    float *wrong_constants;
    int wanted_slot; // For the next boot only.
    Cell cell;
};

// A board that booted, with no program, at some time in the last second.
Board *board_new(int index, uint64_t dice);
void board_delete(Board *board);

// Gives the board its turn, and puts it back on the agenda.
void board_run(Board *board);
// The core, ready for a direct call from the world.
Cell *board_enter(Board *board);

void board_set_rate(Board *board, uint32_t rate);
// Stops the processor, which leaves it off, frozen or about to boot.
void board_stop(Board *board, Power power);
void board_reset(Board *board, ResetCause cause);
void board_set_host(Board *board, bool connected);

#endif
