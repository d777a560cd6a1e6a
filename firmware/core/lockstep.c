// Waits for the neighbours' named states, holds them, and computes on them when told to.
#include "cell.h"
#include "messages.h"

enum { WAIT_US = 400000 };

static uint8_t missing_ports(const Cell *cell) {
    const Lockstep *lockstep = &cell->lockstep;
    uint8_t missing = 0;
    for (int port = 0; port < HAL_PORTS; port++) {
        const Link *link = &cell->links[port];
        if (!link->present || link->neighbour.epoch != lockstep->awaited[port].epoch ||
            link->neighbour.update != lockstep->awaited[port].update) {
            missing |= (uint8_t)(1 << port);
        }
    }
    return missing & lockstep->ports;
}

static void drop_if_outdated(Cell *cell) {
    Lockstep *lockstep = &cell->lockstep;
    if (lockstep->fresh_starts != cell->runner.fresh_starts) {
        if (lockstep->phase == LATCH_WAITING) {
            send_reply(cell, lockstep->tag, outcome(RESULT_OUT_OF_ORDER));
        }
        lockstep->phase = LATCH_EMPTY;
    }
}

uint64_t lockstep_poll(Cell *cell) {
    Lockstep *lockstep = &cell->lockstep;
    drop_if_outdated(cell);
    if (lockstep->phase != LATCH_WAITING) {
        return NEVER;
    }
    const uint8_t missing = missing_ports(cell);
    if (missing && cell->now_us < lockstep->timeout_us) {
        return lockstep->timeout_us;
    }
    if (!missing) {
        runner_gather(cell);
    }
    lockstep->phase = missing ? LATCH_EMPTY : LATCH_HELD;
    send_reply(cell, lockstep->tag,
               (Outcome){missing ? RESULT_LATCH_TIMEOUT : RESULT_DONE, missing});
    return NEVER;
}

Result lockstep_latch(Cell *cell, uint16_t tag, uint8_t ports, const Awaited awaited[HAL_PORTS]) {
    Lockstep *lockstep = &cell->lockstep;
    if (!cell->runner.paused) {
        return RESULT_OUT_OF_ORDER;
    }
    drop_if_outdated(cell);
    *lockstep = (Lockstep){.phase = LATCH_WAITING,
                           .ports = ports,
                           .tag = tag,
                           .fresh_starts = cell->runner.fresh_starts,
                           .timeout_us = cell->now_us + WAIT_US};
    copy_bytes(lockstep->awaited, awaited, sizeof lockstep->awaited);
    lockstep_poll(cell);
    return RESULT_NO_REPLY;
}

Result lockstep_compute(Cell *cell, uint32_t update) {
    drop_if_outdated(cell);
    if (update == cell->runner.update && update != 0) {
        return RESULT_DONE;
    }
    if (cell->lockstep.phase != LATCH_HELD) {
        return RESULT_OUT_OF_ORDER;
    }
    if (update != cell->runner.update + 1) {
        return RESULT_BAD_VALUE;
    }
    cell->lockstep.phase = LATCH_EMPTY;
    runner_compute(cell, REPORT_LOCKSTEP);
    return RESULT_DONE;
}
