// Runs one update: fills the arena, goes through the operations, and makes the LED bytes.
#include "engine.h"

const float *engine_tensor(const Program *program, const float *arena, uint8_t id) {
    const Tensor tensor = program_tensor(program, id);
    return (tensor.writable ? arena : program->constants) + tensor.offset;
}

static uint8_t led_byte(float value) {
    if (value >= 1.0f) {
        return 255;
    }
    return value > 0.0f ? (uint8_t)(value * 255.0f + 0.5f) : 0;
}

// The senses that the program does not ask for stay 0.
static void copy_senses(uint8_t mask, const float *senses, float *scratch) {
    static const uint8_t STARTS[] = {0, 8, 11, 15, PROGRAM_SENSE_FLOATS}; // By bit of the mask.
    for (size_t bit = 0; senses && mask >> bit; bit++) {
        if (mask >> bit & 1) {
            copy_bytes(scratch + STARTS[bit], senses + STARTS[bit],
                       sizeof(float) * (size_t)(STARTS[bit + 1] - STARTS[bit]));
        }
    }
}

void engine_begin(const Program *program, const void *inputs, const float *senses, float *arena) {
    const size_t input_count = PROGRAM_INPUTS * (size_t)program->state_size;
    copy_bytes(arena, inputs, sizeof(float) * input_count);
    fill_bytes(arena + input_count, 0, sizeof(float) * (program->arena_size - input_count));
    copy_senses(program->sense_mask, senses, arena + input_count + HAL_LED_BYTES);
}

void engine_step(const Program *program, size_t index, RandomStream *random, float *arena) {
    const Operation op = program_operation(program, index);
    Operands operands = {
        .d = arena + program_tensor(program, op.d).offset,
        .a = engine_tensor(program, arena, op.a),
        .b = engine_tensor(program, arena, op.b),
        .m = op.m,
        .k = op.k,
        .n = op.n,
        .random = random,
    };
    copy_bytes(&operands.value, &op.value_bits, sizeof(float));
    operation_kind(op.code)->run(&operands);
}

void engine_run(const Program *program, const void *inputs, const float *senses,
                RandomStream random, float *arena, uint8_t leds[HAL_LED_BYTES]) {
    engine_begin(program, inputs, senses, arena);
    for (size_t i = 0; i < program->operation_count; i++) {
        engine_step(program, i, &random, arena);
    }
    const float *picture = engine_tensor(program, arena, TENSOR_LEDS);
    for (size_t i = 0; i < HAL_LED_BYTES; i++) {
        leds[i] = led_byte(picture[i]);
    }
}
