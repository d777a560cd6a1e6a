// Runs one update of a validated program.
#ifndef CELL_ENGINE_H
#define CELL_ENGINE_H

#include "operations.h"
#include "program.h"

// `inputs` are the 5c floats of tensor 0, at any alignment. `senses` are 19 floats, or NULL for
// zeros. Afterwards the next state is the first c floats of the arena.
void engine_run(const Program *program, const void *inputs, const float *senses,
                RandomStream random, float *arena, uint8_t leds[HAL_LED_BYTES]);

// The same one operation at a time, for a debugger.
void engine_begin(const Program *program, const void *inputs, const float *senses, float *arena);
void engine_step(const Program *program, size_t index, RandomStream *random, float *arena);

// Where a tensor's floats are.
const float *engine_tensor(const Program *program, const float *arena, uint8_t id);

#endif
