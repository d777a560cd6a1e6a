// Loads into the spare RAM bank, so the old program runs on until the new one has proved valid.
#include "cell.h"

Result loader_begin(Cell *cell, uint32_t size) {
    Loader *loader = &cell->loader;
    if (size == 0 || size > HAL_PROGRAM_MAX_BYTES) {
        return RESULT_BAD_VALUE;
    }
    loader->bytes = hal_program_memory(cell->board, loader->spare_bank, size);
    if (!loader->bytes) {
        return RESULT_NO_MEMORY;
    }
    loader->size = size;
    fill_bytes(loader->bytes, 0, size); // Or an earlier program could stand in for a lost piece.
    return RESULT_DONE;
}

Result loader_data(Cell *cell, uint32_t offset, const uint8_t *bytes, size_t count) {
    Loader *loader = &cell->loader;
    if (!loader->bytes) {
        return RESULT_OUT_OF_ORDER;
    }
    if (offset > loader->size || count > loader->size - offset) {
        return RESULT_BAD_VALUE;
    }
    copy_bytes(loader->bytes + offset, bytes, count);
    return RESULT_DONE;
}

void loader_abandon(Cell *cell) { cell->loader.bytes = NULL; }

static Result begin_flashing(Cell *cell, const Program *loaded, bool pause) {
    cell->loader.flashing = (Flashing){
        .busy = true,
        .was_paused = cell->runner.paused,
        .pause = pause,
        .job = store_plan(cell->board, loaded->id ? loaded : &cell->runner.program),
        .loaded = *loaded,
    };
    runner_pause(cell, true);
    links_announce(cell); // So that the neighbours' patience outlasts the slowest erase.
    return RESULT_PENDING;
}

static void run_loaded(Cell *cell, const Program *program, bool pause) {
    cell->loader.bytes = NULL;
    cell->loader.spare_bank = !cell->loader.spare_bank;
    runner_start(cell, program);
    runner_pause(cell, pause);
}

static Result end_flashing(Cell *cell, const Program *program) {
    Flashing *flashing = &cell->loader.flashing;
    flashing->busy = false;
    cell->loader.stored_id = store_find(cell->board).id;
    const bool stored = store_holds(cell->board, program);
    runner_pause(cell, flashing->was_paused);
    if (stored && flashing->loaded.id) {
        run_loaded(cell, program, flashing->pause);
    }
    return stored ? RESULT_DONE : RESULT_FLASH_FAILED;
}

uint64_t loader_due_us(const Cell *cell) {
    const Flashing *flashing = &cell->loader.flashing;
    if (!flashing->busy) {
        return NEVER;
    }
    return store_next_step(&flashing->job) == STEP_ERASE ? flashing->rested_us : 0;
}

Outcome loader_continue(Cell *cell) {
    Flashing *flashing = &cell->loader.flashing;
    const Program *program = flashing->loaded.id ? &flashing->loaded : &cell->runner.program;
    const StoreStep step = store_next_step(&flashing->job);
    if (step == STEP_NONE) {
        return outcome(end_flashing(cell, program));
    }
    store_step(cell->board, &flashing->job, program);
    if (step == STEP_ERASE) {
        flashing->rested_us = links_rest_after_erase(cell);
    }
    return outcome(RESULT_PENDING);
}

Outcome loader_check(const Cell *cell, uint32_t id, Program *program) {
    const Loader *loader = &cell->loader;
    if (!loader->bytes) {
        return outcome(RESULT_OUT_OF_ORDER);
    }
    const Refusal refusal = program_open(program, loader->bytes, loader->size);
    if (refusal) {
        return (Outcome){RESULT_REFUSED, (uint8_t)refusal};
    }
    return outcome(program->id == id ? RESULT_DONE : RESULT_BAD_VALUE);
}

Outcome loader_commit(Cell *cell, uint32_t id, bool store, bool pause) {
    Loader *loader = &cell->loader;
    if (!loader->bytes) {
        if (id == 0 || id != cell->runner.program.id) {
            return outcome(RESULT_OUT_OF_ORDER);
        }
        const bool writes = store && !store_holds(cell->board, &cell->runner.program);
        return outcome(writes ? begin_flashing(cell, &(Program){0}, pause) : RESULT_DONE);
    }
    Program program;
    const Outcome checked = loader_check(cell, id, &program);
    if (checked.result != RESULT_DONE) {
        return checked;
    }
    if (store && !store_holds(cell->board, &program)) {
        return outcome(begin_flashing(cell, &program, pause));
    }
    run_loaded(cell, &program, pause);
    return outcome(RESULT_DONE);
}

Result loader_unload(Cell *cell, bool erase) {
    runner_start(cell, &(Program){0});
    return erase ? begin_flashing(cell, &(Program){0}, false) : RESULT_DONE;
}

void loader_boot(Cell *cell) {
    const Stored stored = store_find(cell->board);
    cell->loader.stored_id = stored.id;
    if (stored.id != 0 && !cell->boot.safe_mode && loader_begin(cell, stored.size) == RESULT_DONE) {
        store_read(cell->board, stored, cell->loader.bytes);
        cell->now_us = hal_now_us(cell->board);
        loader_commit(cell, stored.id, false, false);
        loader_abandon(cell);
    }
}
