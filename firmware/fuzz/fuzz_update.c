// The input is a script of commands, images and restarts. The low two bits of a step's kind say
// what its bytes are. A command over a link has no right signature, so it must leave the flash
// alone. Whatever comes by cable, one slot always holds a whole image that the boot ROM would
// start.
#undef NDEBUG
#include <assert.h>

#include "fuzz.h"

enum { BY_CABLE, OVER_A_LINK, IMAGE, SILENCE };

static void run(Cell *cell, Step step, bool relayed) {
    if (step.count == 0 || step.count >= HOST_MESSAGE_BYTES - 8)
        return;
    const unsigned before = flash_operations();
    const uint64_t restart_us = cell->update.restart_us;
    const bool on_trial = cell->update.on_trial;
    commands_run(cell, &(Command){.type = step.bytes[0],
                                  .tag = 1,
                                  .payload = step.bytes + 1,
                                  .length = step.count - 1,
                                  .relayed = relayed});
    assert(!relayed || on_trial || cell->update.restart_us == restart_us);
    while (!cell->halted && (cell->copier.bytes || cell->loader.flashing.busy))
        pass_time(1000);
    assert(!relayed || flash_operations() == before);
}

// Hardly any mutation would get past the hash by itself.
static void load(Cell *cell, Step step) {
    if (loader_begin(cell, (uint32_t)step.count) == RESULT_DONE) {
        loader_data(cell, 0, step.bytes, step.count);
        mend_hash(cell->loader.bytes, step.count);
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    Cell *cell = start_cell();
    for (Step step; next_step(&data, &size, &step);) {
        const int kind = step.kind & 3;
        if (kind == IMAGE)
            load(cell, step);
        else if (kind == SILENCE)
            pass_time(100000u * (step.count ? step.bytes[0] : 0));
        else
            run(cell, step, kind == OVER_A_LINK);
        if (cell->halted)
            restart_cell();
        assert(slot_that_starts() >= 0);
    }
    return 0;
}
