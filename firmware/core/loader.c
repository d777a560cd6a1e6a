// Loads into the spare RAM bank, so the old program runs on until the new one has proved valid.
#include "cell.h"
#include "store.h"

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

// The cell has heard nothing and done nothing for as long as the flash was busy.
static void catch_up_after_flash(Cell *cell) {
    cell->loader.stored_id = store_find(cell->board).id;
    cell->now_us = hal_now_us(cell->board);
    links_receive(cell);
    runner_reschedule(cell);
}

static Result store_program(Cell *cell, const Program *program) {
    const bool stored = store_write(cell->board, program);
    catch_up_after_flash(cell);
    return stored ? RESULT_DONE : RESULT_FLASH_FAILED;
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
        return outcome(store ? store_program(cell, &cell->runner.program) : RESULT_DONE);
    }
    Program program;
    const Outcome checked = loader_check(cell, id, &program);
    if (checked.result != RESULT_DONE) {
        return checked;
    }
    if (store && store_program(cell, &program) != RESULT_DONE) {
        return outcome(RESULT_FLASH_FAILED);
    }
    loader->bytes = NULL;
    loader->spare_bank = !loader->spare_bank;
    runner_start(cell, &program);
    runner_pause(cell, pause);
    return outcome(RESULT_DONE);
}

Result loader_unload(Cell *cell, bool erase) {
    runner_start(cell, &(Program){0});
    if (erase) {
        store_erase(cell->board);
        catch_up_after_flash(cell);
    }
    return erase && cell->loader.stored_id != 0 ? RESULT_FLASH_FAILED : RESULT_DONE;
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
