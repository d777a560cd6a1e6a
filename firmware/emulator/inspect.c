// What the browser page shows: a program's parts, and the inside of a cell.
//
// Each export returns the address of a row of 32-bit numbers, good until the next call.
// bench/web/page/firmware.js names their fields, in the same order.
#include "world.h"

#define ADDRESS(pointer) ((uint32_t)(uintptr_t)(pointer))
#define ROW(...) keep((const uint32_t[]){__VA_ARGS__}, sizeof((const uint32_t[]){__VA_ARGS__}))

enum { ARG_MAX = 0x0C, NO_LABEL = -1 };

static Program chosen;
static const uint8_t *scores; // The chosen program's output of that name, if it has one.

static const uint32_t *keep(const uint32_t *numbers, size_t bytes) {
    static uint32_t row[16];
    copy_bytes(row, numbers, bytes);
    return row;
}

static const uint8_t *output_at(size_t i) { return chosen.outputs + PROGRAM_OUTPUT_BYTES * i; }

// Validates the program in the mailbox and, unless that gives a Refusal, makes it the chosen one.
// Of a file that is too large, the mailbox need hold nothing.
EXPORT(choose) Refusal world_choose(uint32_t size) {
    Program program;
    const Refusal refusal = program_open(&program, mailbox, size);
    if (refusal) {
        return refusal;
    }
    uint8_t *bytes = allocate(size);
    copy_bytes(bytes, mailbox, size);
    release((void *)chosen.bytes);
    program_open(&chosen, bytes, size);
    scores = NULL;
    for (size_t i = 0; i < chosen.output_count; i++) {
        if (same_bytes(output_at(i), (const uint8_t *)"scores", sizeof "scores")) {
            scores = output_at(i);
        }
    }
    return PROGRAM_ACCEPTED;
}

// Starts the chosen program in a cell. The cell exports below take it that every cell runs it.
EXPORT(load) Result world_load_chosen(int index, bool paused) {
    return world_load(world.boards[index], chosen.bytes, chosen.size, false, paused).result;
}

// Sets the first floats of a cell's state to those of a read-only tensor.
EXPORT(plant) void world_plant(int index, uint8_t tensor, uint32_t count) {
    Cell *cell = board_enter(world.boards[index]);
    float state[PROGRAM_MAX_STATE];
    copy_bytes(state, cell->runner.state, sizeof state);
    copy_bytes(state, engine_tensor(&chosen, NULL, tensor),
               sizeof *state * smaller(count, chosen.state_size));
    runner_set_state(cell, state);
}

EXPORT(program) const uint32_t *world_program(void) {
    return ROW(ADDRESS(chosen.bytes + PROGRAM_NAME_OFFSET), chosen.id, chosen.size, chosen.work,
               chosen.state_size, chosen.period_ms, chosen.constant_count, chosen.tensor_count,
               chosen.operation_count, chosen.output_count, chosen.label_count);
}

// The address is that of a read-only tensor's floats.
EXPORT(tensor) const uint32_t *world_tensor(uint8_t id) {
    const Tensor tensor = program_tensor(&chosen, id);
    return ROW(tensor.writable, tensor.offset, tensor.length,
               tensor.writable ? 0 : ADDRESS(chosen.constants + tensor.offset));
}

static uint32_t result_length(Operation op) {
    const Shape shape = operation_kind(op.code)->shape;
    return shape == SHAPE_REDUCTION ? 1 : shape == SHAPE_PRODUCT ? (uint32_t)op.m * op.n : op.n;
}

EXPORT(operation) const uint32_t *world_operation(uint32_t i) {
    const Operation op = program_operation(&chosen, i);
    const OperationKind *kind = operation_kind(op.code);
    return ROW(ADDRESS(kind->name), kind->uses, op.d, op.a, op.b, op.m, op.k, op.n, op.value_bits,
               result_length(op));
}

EXPORT(output) const uint32_t *world_output(uint32_t i) {
    const uint8_t *output = output_at(i);
    return ROW(ADDRESS(output), output[PROGRAM_TEXT_BYTES],
               get_u16(output + PROGRAM_TEXT_BYTES + 2));
}

EXPORT(label) const uint32_t *world_label(uint32_t i) {
    return ROW(ADDRESS(chosen.labels + PROGRAM_TEXT_BYTES * i));
}

static int32_t label_of(const Cell *cell) {
    if (!scores || cell->runner.update == 0) {
        return NO_LABEL;
    }
    float best;
    operation_kind(ARG_MAX)->run(&(Operands){
        .d = &best,
        .a = engine_tensor(&chosen, cell->arena, scores[PROGRAM_TEXT_BYTES]),
        .n = get_u16(scores + PROGRAM_TEXT_BYTES + 2),
    });
    return best < chosen.label_count ? (int32_t)best : NO_LABEL;
}

// `heard` has a bit for each port with a neighbour.
EXPORT(cell) const uint32_t *world_cell(int index) {
    const Board *board = world.boards[index];
    const Cell *cell = &board->cell;
    uint32_t heard = 0;
    for (int port = 0; port < HAL_PORTS; port++) {
        heard |= (uint32_t)cell->links[port].present << port;
    }
    return ROW(ADDRESS(board->leds), (uint32_t)label_of(cell), heard, cell->runner.update,
               ADDRESS(cell->runner.state), ADDRESS(cell->runner.inputs), ADDRESS(cell->arena));
}

// Whose state the last update used at this port, or 0.
EXPORT(sender) uint64_t world_sender(int index, int port) {
    return world.boards[index]->cell.runner.peers[port].chip_id;
}

// Does a cell's last update again, aside, for the result of each operation: by the end of an
// update most have been overwritten. Call it for operation 0, 1, 2 and so on.
EXPORT(trace) const float *world_trace(int index, uint32_t operation) {
    static float arena[PROGRAM_MAX_ARENA];
    static RandomStream random;
    if (operation == 0) {
        const Board *board = world.boards[index];
        const Runner *runner = &board->cell.runner;
        random = random_stream(runner->seed, board->chip_id, runner->update);
        float senses[SENSE_FLOATS];
        senses_to_floats(runner->reading, runner->peers, senses);
        engine_begin(&chosen, runner->inputs, senses, arena);
    }
    engine_step(&chosen, operation, &random, arena);
    return engine_tensor(&chosen, arena, program_operation(&chosen, operation).d);
}
