// The running program: its state, its schedule and its updates.
#ifndef CELL_RUNNER_H
#define CELL_RUNNER_H

#include "engine.h"
#include "senses.h"

typedef struct {
    Program program;
    uint64_t due_us;
    uint64_t start_us; // Until then it waits for other tiles to be switched on.
    uint32_t epoch, update, seed, total;
    bool paused;
    bool off_schedule; // Of the next free-running update.
    bool from_initial; // Whether the epoch began with the program's initial state.
    // Engine runs since boot, and their work. An emulated board turns these into time.
    uint32_t runs, work;
    Peer peers[HAL_PORTS];             // Whose states are in `inputs`.
    uint8_t vouched_rounds[HAL_PORTS]; // Of those states; see Link.
    Reading reading;                   // Taken with them.
    // Grows with each new epoch and each end of a pause, after which a latch is out of date.
    uint32_t fresh_starts;
    uint8_t leds[HAL_LED_BYTES];
    float state[PROGRAM_MAX_STATE];
    float inputs[PROGRAM_INPUTS * PROGRAM_MAX_STATE];
} Runner;

// Both begin a new epoch. An all-zero program is none.
void runner_start(Cell *cell, const Program *program);
void runner_set_state(Cell *cell, const void *state);

// After a boot: a synchronous program must not begin without the neighbours that come later.
void runner_wait_for_others(Cell *cell);

void runner_pause(Cell *cell, bool paused);
// Goes on at the next multiple of the period, after something has held the cell up.
void runner_reschedule(Cell *cell);

uint64_t runner_due_us(const Cell *cell);
bool runner_update_if_due(Cell *cell);

// The two halves of an update: take the inputs, then compute and report with these flags.
void runner_gather(Cell *cell);
void runner_compute(Cell *cell, uint8_t report_flags);

// What an update depends on, besides its five states.
typedef struct {
    uint64_t chip_id;
    uint32_t seed, update;
    Reading reading;
    Peer peers[HAL_PORTS]; // Only `port` is read.
} Occasion;

// That of an update which this cell would do now.
Occasion runner_occasion(const Cell *cell, uint32_t seed, uint32_t update);
// Runs the program aside from the cell's own state. The result is at the start of the arena.
void runner_evaluate(Cell *cell, const Occasion *occasion, const void *inputs,
                     uint8_t leds[HAL_LED_BYTES]);

#endif
