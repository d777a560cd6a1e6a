// The engine's operations: for each, what the validator must check and the function that runs it.
#ifndef CELL_OPERATIONS_H
#define CELL_OPERATIONS_H

#include <stddef.h>
#include <stdint.h>

typedef struct {
    uint32_t key;
    uint32_t position;
} RandomStream;

typedef struct {
    float *d;
    const float *a, *b;
    size_t m, k, n;
    float value;
    RandomStream *random;
} Operands;

// The descriptor fields that an operation uses.
enum { USES_D = 1, USES_A = 2, USES_B = 4, USES_MK = 8, USES_N = 16, USES_VALUE = 32 };

typedef enum {
    SHAPE_ELEMENTS,  // All spans are n; d is the same as each source, or apart from it.
    SHAPE_REDUCTION, // d is one float, and may lie anywhere.
    SHAPE_PRODUCT,   // d is m by n, and apart from a (m by k) and b (k by n).
} Shape;

typedef struct {
    const char *name;
    uint8_t uses;
    Shape shape;
    uint8_t work_per_element;
    void (*run)(const Operands *operands);
} OperationKind;

enum { FIRST_CODE_OF_VERSION_2 = 0x10 };

// NULL for an unknown code.
const OperationKind *operation_kind(uint8_t code);

RandomStream random_stream(uint32_t seed, uint64_t chip_id, uint32_t update);
uint32_t random_next(RandomStream *stream);

#endif
