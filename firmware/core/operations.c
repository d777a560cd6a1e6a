// The arithmetic of the operations, to the bit as in docs/program-format.md.
// Compile with -ffp-contract=off: a fused multiply-add rounds differently.
#include "operations.h"

#include "bytes.h"

#ifdef __FAST_MATH__
#error "-ffast-math changes the engine's results"
#endif

#define GOLDEN_RATIO 0x9E3779B9u

// A valid operation works in place or on separate tensors, so no element depends on another.
// Unless it is told so, the compiler uses no vectors for one that works in place.
#ifdef __wasm_simd128__
#define INDEPENDENT _Pragma("clang loop vectorize(assume_safety)")
#else
#define INDEPENDENT
#endif

static uint32_t mix(uint32_t h) {
    h = (h ^ (h >> 16)) * 0x85EBCA6Bu;
    h = (h ^ (h >> 13)) * 0xC2B2AE35u;
    return h ^ (h >> 16);
}

RandomStream random_stream(uint32_t seed, uint64_t chip_id, uint32_t update) {
    uint32_t key = mix(seed + GOLDEN_RATIO);
    key = mix(key ^ (uint32_t)chip_id);
    key = mix(key ^ (uint32_t)(chip_id >> 32));
    return (RandomStream){.key = mix(key ^ update)};
}

uint32_t random_next(RandomStream *stream) {
    stream->position++;
    return mix(stream->key + stream->position * GOLDEN_RATIO);
}

static float from_bits(uint32_t bits) {
    float value;
    copy_bytes(&value, &bits, sizeof value);
    return value;
}

// For x <= 0.
static float exponential(float x) {
    static const uint32_t COEFFICIENTS[] = {0x3AB60B61, 0x3C088889, 0x3D2AAAAB, 0x3E2AAAAB,
                                            0x3F000000, 0x3F800000, 0x3F800000};
    const float log2e = from_bits(0x3FB8AA3B), rounder = from_bits(0x4B400000);
    const float ln2_high = from_bits(0x3F318000), ln2_low = from_bits(0xB95E8083);
    if (__builtin_isnan(x)) {
        return x;
    }
    if (x < -87.0f) {
        return 0.0f;
    }
    float q = (x * log2e + rounder) - rounder;
    float r = (x - q * ln2_high) - q * ln2_low;
    float p = from_bits(0x39500D01);
    for (size_t i = 0; i < sizeof COEFFICIENTS / sizeof *COEFFICIENTS; i++) {
        p = p * r + from_bits(COEFFICIENTS[i]);
    }
    return p * from_bits((uint32_t)((int32_t)q + 127) << 23);
}

static float hyperbolic_tangent(float x) {
    static const uint32_t COEFFICIENTS[] = {0xBD5D0DD1, 0x3E088889, 0xBEAAAAAB, 0x3F800000};
    const float size = __builtin_fabsf(x);
    if (size < 0.25f) { // Here 1 - e would cancel most digits.
        float p = from_bits(0x3CB327A4);
        for (size_t i = 0; i < sizeof COEFFICIENTS / sizeof *COEFFICIENTS; i++) {
            p = p * (x * x) + from_bits(COEFFICIENTS[i]);
        }
        return x * p;
    }
    const float e = exponential(-2.0f * size);
    const float t = (1.0f - e) / (1.0f + e);
    return x < 0.0f ? -t : t;
}

// The index of the first NaN, or else of the first largest element.
static size_t top(const float *a, size_t n) {
    size_t best = 0;
    for (size_t i = 0; i < n; i++) {
        if (__builtin_isnan(a[i])) {
            return i;
        }
        if (a[i] > a[best]) {
            best = i;
        }
    }
    return best;
}

static void run_nop(const Operands *o) { (void)o; }

static void run_add(const Operands *o) {
    INDEPENDENT
    for (size_t i = 0; i < o->n; i++) {
        o->d[i] = o->a[i] + o->b[i];
    }
}

static void run_mul(const Operands *o) {
    INDEPENDENT
    for (size_t i = 0; i < o->n; i++) {
        o->d[i] = o->a[i] * o->b[i];
    }
}

// One row of a product. The inner loops run along the row, so they vectorise while each sum still
// adds in ascending order. Four terms a pass save loads and stores of the sums.
static void multiply_row(float *restrict d, const float *a, const float *b, size_t k, size_t n) {
    for (size_t j = 0; j < n; j++) {
        d[j] = 0.0f;
    }
    for (; k >= 4; k -= 4, a += 4, b += 4 * n) {
        for (size_t j = 0; j < n; j++) {
            d[j] = d[j] + a[0] * b[j] + a[1] * b[n + j] + a[2] * b[2 * n + j] + a[3] * b[3 * n + j];
        }
    }
    for (; k > 0; k--, a++, b += n) {
        for (size_t j = 0; j < n; j++) {
            d[j] = d[j] + a[0] * b[j];
        }
    }
}

static void run_mat_mul(const Operands *o) {
    for (size_t i = 0; i < o->m; i++) {
        multiply_row(o->d + i * o->n, o->a + i * o->k, o->b, o->k, o->n);
    }
}

static void run_relu(const Operands *o) {
    INDEPENDENT
    for (size_t i = 0; i < o->n; i++) {
        o->d[i] = o->a[i] > 0.0f ? o->a[i] : 0.0f;
    }
}

static void run_step(const Operands *o) {
    INDEPENDENT
    for (size_t i = 0; i < o->n; i++) {
        o->d[i] = o->a[i] >= 0.0f ? 1.0f : 0.0f;
    }
}

static void run_fill(const Operands *o) {
    const float value = o->value;
    for (size_t i = 0; i < o->n; i++) {
        o->d[i] = value;
    }
}

static void run_fill_rand(const Operands *o) {
    for (size_t i = 0; i < o->n; i++) {
        o->d[i] = (float)(random_next(o->random) >> 8) * 0x1p-24f;
    }
}

static void run_max(const Operands *o) { o->d[0] = o->a[top(o->a, o->n)]; }

static void run_arg_max(const Operands *o) { o->d[0] = (float)top(o->a, o->n); }

static void run_softmax(const Operands *o) {
    const float largest = o->a[top(o->a, o->n)];
    float sum = 0.0f;
    for (size_t i = 0; i < o->n; i++) {
        o->d[i] = exponential(o->a[i] - largest);
        sum = sum + o->d[i];
    }
    for (size_t i = 0; i < o->n; i++) {
        o->d[i] = o->d[i] / sum;
    }
}

static void run_div(const Operands *o) {
    INDEPENDENT
    for (size_t i = 0; i < o->n; i++) {
        o->d[i] = o->a[i] / o->b[i];
    }
}

// A negative number would go to the C library, and not every library answers NaN.
static void run_sqrt(const Operands *o) {
    for (size_t i = 0; i < o->n; i++) {
        const float x = o->a[i];
        o->d[i] = x >= 0.0f ? __builtin_sqrtf(x) : __builtin_nanf("");
    }
}

static void run_tanh(const Operands *o) {
    for (size_t i = 0; i < o->n; i++) {
        o->d[i] = hyperbolic_tangent(o->a[i]);
    }
}

// With -fabsf(x), GCC emits a VNMLA, which the chip tests' emulator does not know.
static void run_sigmoid(const Operands *o) {
    for (size_t i = 0; i < o->n; i++) {
        const float x = o->a[i], e = exponential(x < 0.0f ? x : -x);
        o->d[i] = (x < 0.0f ? e : 1.0f) / (1.0f + e);
    }
}

enum { NULLARY = USES_D | USES_N, UNARY = NULLARY | USES_A, BINARY = UNARY | USES_B };

static const OperationKind KINDS[] = {
    [0x00] = {"NOP", 0, SHAPE_ELEMENTS, 0, run_nop},
    [0x01] = {"ADD", BINARY, SHAPE_ELEMENTS, 1, run_add},
    [0x02] = {"MAT_MUL", BINARY | USES_MK, SHAPE_PRODUCT, 1, run_mat_mul},
    [0x03] = {"RELU", UNARY, SHAPE_ELEMENTS, 1, run_relu},
    [0x04] = {"FILL", NULLARY | USES_VALUE, SHAPE_ELEMENTS, 1, run_fill},
    [0x05] = {"MAX", UNARY, SHAPE_REDUCTION, 1, run_max},
    [0x06] = {"SOFTMAX", UNARY, SHAPE_ELEMENTS, 16, run_softmax},
    [0x07] = {"STEP", UNARY, SHAPE_ELEMENTS, 1, run_step},
    [0x08] = {"MUL", BINARY, SHAPE_ELEMENTS, 1, run_mul},
    [0x0B] = {"FILL_RAND", NULLARY, SHAPE_ELEMENTS, 1, run_fill_rand},
    [0x0C] = {"ARG_MAX", UNARY, SHAPE_REDUCTION, 1, run_arg_max},
    [0x10] = {"DIV", BINARY, SHAPE_ELEMENTS, 4, run_div},
    [0x11] = {"SQRT", UNARY, SHAPE_ELEMENTS, 4, run_sqrt},
    [0x12] = {"TANH", UNARY, SHAPE_ELEMENTS, 16, run_tanh},
    [0x13] = {"SIGMOID", UNARY, SHAPE_ELEMENTS, 16, run_sigmoid},
};

const OperationKind *operation_kind(uint8_t code) {
    return code < sizeof KINDS / sizeof *KINDS && KINDS[code].run ? &KINDS[code] : NULL;
}
