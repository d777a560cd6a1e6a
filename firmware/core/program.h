// A program in memory, and its validation. The format is in docs/program-format.md.
#ifndef CELL_PROGRAM_H
#define CELL_PROGRAM_H

#include "bytes.h"
#include "hal.h"

enum {
    PROGRAM_MAX_STATE = 64,
    PROGRAM_MAX_SCRATCH = 4096,
    PROGRAM_INPUTS = 1 + HAL_PORTS, // The states in tensor 0.
    PROGRAM_MAX_ARENA = PROGRAM_INPUTS * PROGRAM_MAX_STATE + HAL_LED_BYTES + PROGRAM_MAX_SCRATCH,
    PROGRAM_NAME_OFFSET = 32,
    PROGRAM_TEXT_BYTES = 32,
    PROGRAM_OUTPUT_BYTES = 36,
    PROGRAM_SENSE_FLOATS = 19, // At the start of the scratch, if the program reads any.
    TENSOR_INPUTS = 0,
    TENSOR_LEDS = 255,
};

// The bits of a program's `sense_mask`.
enum {
    READS_BUTTONS = 1,
    READS_ACCELERATION = 2,
    READS_PRESENT = 4,
    READS_FACING = 8,
    READS_ALL = 15
};

typedef enum {
    PROGRAM_ACCEPTED,
    REFUSED_TOO_LARGE,
    REFUSED_TOO_SHORT,
    REFUSED_MAGIC,
    REFUSED_VERSION,
    REFUSED_SIZE,
    REFUSED_CRC,
    REFUSED_STATE_SIZE,
    REFUSED_PERIOD,
    REFUSED_HEADER,
    REFUSED_TEXT,
    REFUSED_TENSOR,
    REFUSED_OPERATION,
    REFUSED_FIELD,
    REFUSED_NO_TENSOR,
    REFUSED_READ_ONLY,
    REFUSED_LENGTH,
    REFUSED_OVERLAP,
    REFUSED_WORK,
    REFUSED_OUTPUT,
} Refusal;

// The header's numbers, and where the sections lie. All zero stands for no program.
typedef struct {
    const uint8_t *bytes;
    uint32_t size;
    uint32_t id;
    uint32_t work; // Of one update.
    uint32_t constant_count;
    uint8_t sense_mask;
    bool senses; // Whether it reads any.
    bool synchronous;
    uint16_t version, state_size, period_ms, arena_size;
    uint16_t tensor_count, operation_count, output_count, label_count;
    const uint8_t *initial_state, *tensors, *operations, *outputs, *labels;
    const float *constants;
} Program;

static inline size_t program_state_bytes(const Program *program) {
    return sizeof(float) * program->state_size;
}

typedef struct {
    bool writable;   // In the arena, or else in the constants.
    uint32_t offset; // In floats.
    uint32_t length; // 0 if there is no such tensor.
} Tensor;

typedef struct {
    uint8_t code, d, a, b;
    uint16_t m, k, n, reserved;
    uint32_t value_bits;
} Operation;

// Validates `bytes`, which are aligned to 4 and must outlive the program. After a refusal
// `program` holds nothing of use.
Refusal program_open(Program *program, const uint8_t *bytes, size_t size);

Tensor program_tensor(const Program *program, uint8_t id);
Operation program_operation(const Program *program, size_t index);

static inline uint32_t program_id_of_crc(uint32_t crc) { return crc ? crc : 1; }

#endif
