// The input is a program file. Whatever the validator accepts must run within its own memory.
#include <stdlib.h>

#include "engine.h"
#include "fuzz.h"

static void open_and_run(const uint8_t *bytes, size_t size) {
    Program program;
    if (program_open(&program, bytes, size) != PROGRAM_ACCEPTED)
        return;
    const size_t state_bytes = program.state_size * sizeof(float);
    uint8_t *inputs = malloc(PROGRAM_INPUTS * state_bytes);
    for (size_t i = 0; i < PROGRAM_INPUTS; i++)
        copy_bytes(inputs + i * state_bytes, program.initial_state, state_bytes);
    float *arena = malloc(program.arena_size * sizeof *arena);
    uint8_t leds[HAL_LED_BYTES];
    engine_run(&program, inputs, (const float[SENSE_FLOATS]){1}, random_stream(1, 2, 3), arena,
               leds);
    free(arena);
    free(inputs);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    uint8_t *bytes = malloc(size);
    copy_bytes(bytes, data, size);
    open_and_run(bytes, size);
    if (size >= 12) { // Hardly any mutation gets past the size and the CRC by itself.
        seal_program(bytes, size);
        open_and_run(bytes, size);
    }
    free(bytes);
    return 0;
}
