// Runs the program on the cell's own clock.
#include "cell.h"
#include "messages.h"

// A second for the last tile to be switched on, and then as long as a link may be silent.
enum { START_WAIT_US = 1500000 };

static void schedule_next(Cell *cell) {
    Runner *runner = &cell->runner;
    const uint64_t period_us = UINT64_C(1000) * runner->program.period_ms;
    runner->due_us = period_us ? (cell->now_us / period_us + 1) * period_us : NEVER;
}

void runner_reschedule(Cell *cell) {
    cell->runner.off_schedule = true;
    schedule_next(cell);
}

static void begin_epoch(Cell *cell, const void *state, bool from_initial) {
    Runner *runner = &cell->runner;
    if (runner->program.id != 0) {
        copy_bytes(runner->state, state, program_state_bytes(&runner->program));
    }
    runner->epoch++;
    runner->update = 0;
    runner->from_initial = from_initial;
    runner_reschedule(cell);
    runner->fresh_starts++;
    links_announce(cell);
}

void runner_start(Cell *cell, const Program *program) {
    cell->runner.program = *program;
    cell->runner.start_us = 0;
    fill_bytes(cell->runner.leds, 0, HAL_LED_BYTES);
    begin_epoch(cell, program->initial_state, true);
    audit_restart(cell);
    display_refresh(cell);
}

void runner_set_state(Cell *cell, const void *state) { begin_epoch(cell, state, false); }

void runner_wait_for_others(Cell *cell) {
    if (cell->runner.program.synchronous) {
        cell->runner.start_us = cell->now_us + START_WAIT_US;
    }
}

// A neighbour that has begun ends the wait: it has waited itself, or this cell is a late one.
static bool is_waiting(Cell *cell) {
    Runner *runner = &cell->runner;
    for (int port = 0; port < HAL_PORTS && cell->now_us < runner->start_us; port++) {
        const Peer peer = links_peer(cell, port);
        if (peer.program == runner->program.id && peer.update > 0) {
            runner->start_us = 0;
        }
    }
    return cell->now_us < runner->start_us;
}

void runner_pause(Cell *cell, bool paused) {
    if (cell->runner.paused && !paused) {
        runner_reschedule(cell);
        cell->runner.fresh_starts++;
    }
    cell->runner.paused = paused;
}

static void run_engine(Cell *cell, uint32_t seed, uint64_t chip_id, uint32_t update,
                       const void *inputs, Reading reading, const Peer peers[HAL_PORTS],
                       uint8_t leds[HAL_LED_BYTES]) {
    Runner *runner = &cell->runner;
    const RandomStream random = random_stream(seed, chip_id, update);
    float senses[SENSE_FLOATS];
    if (runner->program.senses) {
        senses_to_floats(reading, peers, senses);
    }
    engine_run(&runner->program, inputs, senses, random, cell->arena, leds);
    runner->runs++;
    runner->work += runner->program.work;
    cell->now_us = hal_now_us(cell->board);
}

Occasion runner_occasion(const Cell *cell, uint32_t seed, uint32_t update) {
    Occasion occasion = {.chip_id = cell->boot.chip_id, .seed = seed, .update = update};
    occasion.reading = senses_read(cell);
    for (int port = 0; port < HAL_PORTS; port++) {
        occasion.peers[port] = links_peer(cell, port);
    }
    return occasion;
}

void runner_evaluate(Cell *cell, const Occasion *occasion, const void *inputs,
                     uint8_t leds[HAL_LED_BYTES]) {
    run_engine(cell, occasion->seed, occasion->chip_id, occasion->update, inputs, occasion->reading,
               occasion->peers, leds);
    cell->runner.off_schedule = true;
}

void runner_gather(Cell *cell) {
    Runner *runner = &cell->runner;
    copy_bytes(runner->inputs, runner->state, program_state_bytes(&runner->program));
    runner->reading = senses_read(cell);
    for (int port = 0; port < HAL_PORTS; port++) {
        runner->peers[port] = links_peer(cell, port);
        runner->vouched_rounds[port] = cell->links[port].vouched_round;
        links_read_state(cell, port, runner->inputs + (port + 1) * runner->program.state_size);
    }
}

void runner_compute(Cell *cell, uint8_t report_flags) {
    Runner *runner = &cell->runner;
    const uint64_t began_us = hal_now_us(cell->board);
    runner->update++;
    runner->total++;
    run_engine(cell, runner->seed, cell->boot.chip_id, runner->update, runner->inputs,
               runner->reading, runner->peers, runner->leds);
    copy_bytes(runner->state, cell->arena, program_state_bytes(&runner->program));
    send_report(cell, began_us, report_flags | (runner->from_initial ? REPORT_FROM_INITIAL : 0));
    links_announce(cell);
    display_refresh(cell);
}

uint64_t runner_due_us(const Cell *cell) {
    return cell->runner.paused ? NEVER : cell->runner.due_us;
}

bool runner_update_if_due(Cell *cell) {
    if (cell->now_us < runner_due_us(cell)) {
        return false;
    }
    if (is_waiting(cell)) {
        runner_reschedule(cell);
        return false;
    }
    runner_gather(cell);
    runner_compute(cell, cell->runner.off_schedule ? REPORT_OFF_SCHEDULE : 0);
    cell->runner.off_schedule = false;
    schedule_next(cell);
    return true;
}
