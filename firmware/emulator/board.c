// A board's clock, power and senses: the part of the HAL that is not link, USB or flash.
#include "board.h"

#include "fetch.h"
#include "flaws.h"
#include "rom.h"
#include "sectors.h"
#include "sharing.h"
#include "usb.h"
#include "wake.h"
#include "wires.h"
#include "world.h"

enum {
    CRYSTAL_PPM = 50,
    BOOT_US = 20000, // And up to as much again.
    HANGS_AT_US = 300000,
    WATCHDOG_US = 1000000,
    JITTER_US = 250, // A guess at what interrupts and the LEDs cost.
    // A guess at the chip, not a measurement: six cycles at 150 MHz for each unit of work.
    UPDATE_US = 30,
    WORK_PER_US = 25,
};

static uint64_t local_time(const Clock *clock, uint64_t world_us) {
    return clock->local_us + (world_us - clock->world_us) * clock->rate / NOMINAL_RATE;
}

// The first world time at which the timer has reached `local_us`.
static uint64_t world_time(const Clock *clock, uint64_t local_us) {
    const uint64_t ticks = later(local_us, clock->local_us) - clock->local_us;
    return clock->world_us + (ticks * NOMINAL_RATE + clock->rate - 1) / clock->rate;
}

void board_set_rate(Board *board, uint32_t rate) {
    const uint64_t now_us = later(world.now_us, board->busy_us);
    board->clock = (Clock){now_us, local_time(&board->clock, now_us), rate};
    board_wake(board, now_us);
}

static void boot(Board *board, uint64_t uptime_us) {
    BootInfo info = {
        .chip_id = board->chip_id,
        .entropy = (uint32_t)roll(&board->dice),
        .reset_cause = board->reset_cause,
        .firmware_name = "cellbench-cell",
        .firmware_version = board->version,
        .build_id = board->build_id,
        .pins = board->pins,
        .safe_mode = board->quirks & QUIRK_SAFE_MODE,
        .crash = board->quirks & QUIRK_CRASHED ? (Crash){CRASH_FAULT, 1, 2, 3, 4} : (Crash){0},
    };
    if (!rom_boot(board, &info)) {
        board_stop(board, POWER_OFF);
        return;
    }
    board->flaw = flaw_of_build(board);
    info.relay = !(board->quirks & QUIRK_NO_RELAY) && board->flaw != FLAW_MUTE;
    board->power = POWER_RUNNING;
    board->busy_us = world.now_us;
    board->clock = (Clock){world.now_us, uptime_us, board->clock.rate};
    board->runs_timed = board->work_timed = 0;
    board->earlier_updates += board->boots++ ? board->cell.runner.total : 0;
    cell_boot(&board->cell, board, &info);
}

Board *board_new(int index, uint64_t dice) {
    Board *board = allocate(sizeof *board);
    fill_bytes(board, 0, offsetof(Board, cell));
    board->index = index;
    board->dice = dice;
    board->timing_dice = ~dice;
    board->chip_id = roll(&board->dice);
    board->crystal_rate = NOMINAL_RATE - CRYSTAL_PPM + roll(&board->dice) % (2 * CRYSTAL_PPM + 1);
    board->clock.rate = board->crystal_rate;
    board->host_reading = true;
    board->acceleration[2] = HAL_ONE_G;
    board->flash_operations_left = -1;
    board->wanted_slot = NO_WANTED_SLOT;
    copy_bytes(board->version, world.version, sizeof board->version);
    copy_bytes(board->build_id, "emulated", sizeof "emulated");
    sectors_new(board);
    boot(board, roll(&board->dice) % 1000000);
    board_wake(board, world.now_us);
    return board;
}

void board_delete(Board *board) {
    board_stop(board, POWER_OFF);
    release(board->usb.from_host.bytes);
    release(board->usb.to_host.bytes);
    release(board->banks[0]);
    release(board->banks[1]);
    release(board->wrong_constants);
    sectors_delete(board);
    release(board);
}

Cell *board_enter(Board *board) {
    board->busy_us = later(board->busy_us, world.now_us);
    board->cell.now_us = hal_now_us(board);
    board_wake(board, world.now_us);
    return &board->cell;
}

// When the timer wakes a board that asked for this time. Roughness alone never costs an update.
static uint64_t wake_up_us(Board *board, uint64_t wanted_us) {
    const uint64_t time_us = world_time(&board->clock, wanted_us);
    if (time_us <= board->busy_us || (!world.roughness && !world.jitter_us)) {
        return time_us;
    }
    const uint32_t quarter_period_us = 250u * board->cell.runner.program.period_ms;
    return time_us + smaller(rough_us(&board->timing_dice, 0, JITTER_US), quarter_period_us) +
           (world.jitter_us ? roll(&board->timing_dice) % world.jitter_us : 0);
}

static void restart_after(Board *board, ResetCause cause, uint64_t delay_us) {
    board_stop(board, POWER_BOOTING);
    board->reset_cause = cause;
    agenda_set(board->index, world.now_us + delay_us + BOOT_US + roll(&board->dice) % BOOT_US);
}

void board_run(Board *board) {
    fetch_for_poll(board);
    if (local_time(&board->clock, later(board->busy_us, world.now_us)) >=
        board->cell.runner.due_us) {
        fetch_for_update(board);
    }
    if (board->power == POWER_BOOTING) {
        boot(board, 0);
    }
    if (board->power != POWER_RUNNING) {
        return;
    }
    if (board->flaw == FLAW_HANGS && board->cell.now_us >= HANGS_AT_US) {
        restart_after(board, RESET_WATCHDOG, WATCHDOG_US);
        return;
    }
    board->busy_us = later(board->busy_us, world.now_us);
    const uint64_t wanted_us = cell_poll(&board->cell);
    if (board->power != POWER_RUNNING) {
        return;
    }
    (board->flaw == FLAW_WRONG ? flaw_miscompute : share_program)(board);
    uint64_t next_us = earlier(wires_next_arrival(board), usb_next_arrival(&board->usb));
    next_us = earlier(next_us, wake_up_us(board, wanted_us));
    if (board->host_left) {
        board->host_left = false;
        next_us = 0;
    }
    agenda_set(board->index, later(next_us, later(board->busy_us, world.now_us + 1)));
}

void board_stop(Board *board, Power power) {
    board->power = power;
    agenda_set(board->index, NEVER);
    queue_clear(&board->usb.from_host);
    wires_deafen(board);
    if (power != POWER_FROZEN) {
        wires_silence(board);
        fill_bytes(board->leds, 0, sizeof board->leds);
    }
    if (power == POWER_OFF) {
        board->wanted_slot = NO_WANTED_SLOT;
    }
}

void board_reset(Board *board, ResetCause cause) { restart_after(board, cause, 0); }

void board_set_host(Board *board, bool connected) {
    if (board->host_connected && !connected) {
        board->host_left = true;
        usb_clear(&board->usb);
    }
    board->host_connected = connected;
    board_wake(board, world.now_us);
}

// The engine takes no world time by itself, so its runs are charged when the core next asks.
uint64_t hal_now_us(Board *board) {
    const Runner *runner = &board->cell.runner;
    board->busy_us += (runner->runs - board->runs_timed) * UPDATE_US +
                      (runner->work - board->work_timed) / WORK_PER_US;
    board->runs_timed = runner->runs;
    board->work_timed = runner->work;
    return local_time(&board->clock, board->busy_us);
}

void hal_random(Board *board, uint8_t *bytes, size_t count) {
    for (size_t i = 0; i < count; i++) {
        bytes[i] = (uint8_t)roll(&board->dice);
    }
}

void hal_leds_show(Board *board, const uint8_t rgb[HAL_LED_BYTES]) {
    if (board->power == POWER_RUNNING) {
        copy_bytes(board->leds, rgb, HAL_LED_BYTES);
    }
}

uint8_t hal_buttons(Board *board) { return board->buttons; }

Sensor hal_acceleration(Board *board, int16_t reading[3]) {
    copy_bytes(reading, board->acceleration, sizeof board->acceleration);
    reading[2] = board->upside_down ? -HAL_ONE_G : reading[2];
    return board->quirks & QUIRK_FAILING_SENSOR ? SENSOR_FAILING : SENSOR_READING;
}

void *hal_program_memory(Board *board, int bank, size_t bytes) {
    release(board->banks[bank]);
    return board->banks[bank] = board->quirks & QUIRK_NO_MEMORY ? NULL : allocate(bytes);
}

void hal_reboot(Board *board) {
    if (board->power == POWER_RUNNING && !(board->quirks & QUIRK_STAYS_ON)) {
        board_reset(board, RESET_REQUESTED);
    }
}

void hal_start_image(Board *board, int slot) {
    board->wanted_slot = slot;
    hal_reboot(board);
}

void hal_power_off(Board *board) {
    if (!(board->quirks & QUIRK_STAYS_ON)) {
        board_stop(board, POWER_OFF);
    }
}

EXPORT(set_quirks) void world_set_quirks(int index, uint32_t quirks) {
    world.boards[index]->quirks = quirks;
}
