// Validates a program, in the order of docs/program-format.md. The engine checks nothing again.
#include "program.h"

#include "crc32.h"
#include "operations.h"

enum {
    MAGIC = 0x41434E89,
    NEWEST_VERSION = 2,
    HEADER_BYTES = 64,
    CRC_BYTES = 4,
    TENSOR_BYTES = 8,
    OPERATION_BYTES = 16,
    MAX_PERIOD_MS = 60000,
    MAX_TENSORS = 254,
    MAX_OPERATIONS = 1024,
    MAX_OUTPUTS = 8,
    MAX_LABELS = 256,
    MAX_CONSTANTS = 32768,
    MAX_WORK = 262144,
};

Tensor program_tensor(const Program *program, uint8_t id) {
    const uint32_t inputs = PROGRAM_INPUTS * (uint32_t)program->state_size;
    if (id == TENSOR_INPUTS) {
        return (Tensor){true, 0, inputs};
    }
    if (id == TENSOR_LEDS) {
        return (Tensor){true, inputs, HAL_LED_BYTES};
    }
    if (id > program->tensor_count) {
        return (Tensor){false, 0, 0};
    }
    const uint8_t *entry = program->tensors + TENSOR_BYTES * (id - 1);
    return (Tensor){entry[0] == 1, get_u32(entry + 4), get_u16(entry + 2)};
}

Operation program_operation(const Program *program, size_t index) {
    _Static_assert(sizeof(Operation) == OPERATION_BYTES, "Operation mirrors a descriptor");
    Operation operation;
    copy_bytes(&operation, program->operations + OPERATION_BYTES * index, OPERATION_BYTES);
    return operation;
}

static Refusal check_envelope(const uint8_t *bytes, size_t size) {
    if (size > HAL_PROGRAM_MAX_BYTES) {
        return REFUSED_TOO_LARGE;
    }
    if (size < HEADER_BYTES + CRC_BYTES) {
        return REFUSED_TOO_SHORT;
    }
    if (get_u32(bytes) != MAGIC) {
        return REFUSED_MAGIC;
    }
    if (get_u16(bytes + 4) < 1 || get_u16(bytes + 4) > NEWEST_VERSION) {
        return REFUSED_VERSION;
    }
    if (get_u32(bytes + 8) != size) {
        return REFUSED_SIZE;
    }
    if (get_u32(bytes + size - CRC_BYTES) != crc32_update(0, bytes, size - CRC_BYTES)) {
        return REFUSED_CRC;
    }
    return PROGRAM_ACCEPTED;
}

static Refusal read_header(Program *p, const uint8_t *bytes, uint32_t size) {
    const uint16_t scratch_size = get_u16(bytes + 14);
    *p = (Program){
        .bytes = bytes,
        .size = size,
        .id = program_id_of_crc(get_u32(bytes + size - CRC_BYTES)),
        .version = get_u16(bytes + 4),
        .state_size = get_u16(bytes + 6),
        .period_ms = get_u16(bytes + 12),
        .tensor_count = get_u16(bytes + 16),
        .operation_count = get_u16(bytes + 18),
        .output_count = get_u16(bytes + 20),
        .label_count = get_u16(bytes + 22),
        .constant_count = get_u32(bytes + 24),
    };
    if (p->state_size < 1 || p->state_size > PROGRAM_MAX_STATE) {
        return REFUSED_STATE_SIZE;
    }
    if (p->period_ms < 1 || p->period_ms > MAX_PERIOD_MS) {
        return REFUSED_PERIOD;
    }
    if (scratch_size > PROGRAM_MAX_SCRATCH || p->tensor_count > MAX_TENSORS ||
        p->operation_count > MAX_OPERATIONS || p->output_count > MAX_OUTPUTS ||
        p->label_count > MAX_LABELS || p->constant_count > MAX_CONSTANTS) {
        return REFUSED_HEADER;
    }
    const uint32_t sense_mask = get_u32(bytes + 28);
    if (sense_mask > (p->version > 1 ? READS_ALL : 0) ||
        (sense_mask && scratch_size < PROGRAM_SENSE_FLOATS)) {
        return REFUSED_HEADER;
    }
    p->sense_mask = (uint8_t)sense_mask;
    p->senses = sense_mask != 0;
    const size_t tensors = HEADER_BYTES + sizeof(float) * p->state_size;
    const size_t operations = tensors + (size_t)TENSOR_BYTES * p->tensor_count;
    const size_t outputs = operations + (size_t)OPERATION_BYTES * p->operation_count;
    const size_t labels = outputs + (size_t)PROGRAM_OUTPUT_BYTES * p->output_count;
    const size_t constants = labels + (size_t)PROGRAM_TEXT_BYTES * p->label_count;
    if (constants + sizeof(float) * p->constant_count + CRC_BYTES != size) {
        return REFUSED_HEADER;
    }
    p->arena_size = (uint16_t)(PROGRAM_INPUTS * p->state_size + HAL_LED_BYTES + scratch_size);
    p->initial_state = bytes + HEADER_BYTES;
    p->tensors = bytes + tensors;
    p->operations = bytes + operations;
    p->outputs = bytes + outputs;
    p->labels = bytes + labels;
    p->constants = (const float *)(const void *)(bytes + constants);
    return PROGRAM_ACCEPTED;
}

// The length of the printable UTF-8 character at `text`, or 0 if there is none within `room`.
static size_t character_length(const uint8_t *text, size_t room) {
    const uint8_t lead = text[0];
    if (lead >= 0x20 && lead <= 0x7E) {
        return 1;
    }
    const size_t length = lead >= 0xF0 ? 4 : lead >= 0xE0 ? 3 : 2;
    if (lead < 0xC2 || lead > 0xF4 || length > room) {
        return 0;
    }
    const uint8_t lowest = lead == 0xE0 ? 0xA0 : lead == 0xF0 ? 0x90 : 0x80;
    const uint8_t highest = lead == 0xED ? 0x9F : lead == 0xF4 ? 0x8F : 0xBF;
    for (size_t i = 1; i < length; i++) {
        if ((text[i] & 0xC0) != 0x80) {
            return 0;
        }
    }
    return text[1] >= lowest && text[1] <= highest ? length : 0;
}

static bool is_text(const uint8_t *field) {
    size_t end = 0, length;
    while (end < PROGRAM_TEXT_BYTES - 1 &&
           (length = character_length(field + end, PROGRAM_TEXT_BYTES - 1 - end)) > 0) {
        end += length;
    }
    for (size_t i = end; i < PROGRAM_TEXT_BYTES; i++) {
        if (field[i] != 0) {
            return false;
        }
    }
    return end > 0;
}

static bool texts_are_valid(const Program *p) {
    bool valid = is_text(p->bytes + PROGRAM_NAME_OFFSET);
    for (size_t i = 0; i < p->output_count; i++) {
        valid = valid && is_text(p->outputs + PROGRAM_OUTPUT_BYTES * i);
    }
    for (size_t i = 0; i < p->label_count; i++) {
        valid = valid && is_text(p->labels + PROGRAM_TEXT_BYTES * i);
    }
    return valid;
}

static bool tensors_are_valid(const Program *p) {
    for (size_t i = 0; i < p->tensor_count; i++) {
        const uint8_t *entry = p->tensors + TENSOR_BYTES * i;
        const Tensor tensor = program_tensor(p, (uint8_t)(i + 1));
        const uint32_t room = tensor.writable ? p->arena_size : p->constant_count;
        if (entry[0] > 1 || entry[1] != 0 || tensor.length == 0 ||
            (uint64_t)tensor.offset + tensor.length > room) {
            return false;
        }
    }
    return true;
}

static bool fields_are_valid(const Operation *op, uint8_t uses) {
    return (uses & USES_D || op->d == 0) && (uses & USES_A || op->a == 0) &&
           (uses & USES_B || op->b == 0) && (uses & USES_VALUE || op->value_bits == 0) &&
           (uses & USES_MK ? op->m > 0 && op->k > 0 : op->m == 0 && op->k == 0) &&
           (uses & USES_N ? op->n > 0 : op->n == 0) && op->reserved == 0;
}

// The floats of a tensor that an operation touches: none, if it does not use that operand.
typedef struct {
    Tensor tensor;
    uint32_t length;
} Span;

static bool may_share(Span d, Span source, Shape shape) {
    const uint32_t to = d.tensor.offset, from = source.tensor.offset;
    const bool apart = source.length == 0 || !source.tensor.writable || to + d.length <= from ||
                       from + source.length <= to;
    return apart || shape == SHAPE_REDUCTION || (shape == SHAPE_ELEMENTS && to == from);
}

static Refusal check_operation(Program *p, Operation op) {
    const OperationKind *kind = operation_kind(op.code);
    if (!kind || (p->version < 2 && op.code >= FIRST_CODE_OF_VERSION_2)) {
        return REFUSED_OPERATION;
    }
    if (!fields_are_valid(&op, kind->uses)) {
        return REFUSED_FIELD;
    }
    // An unused operand is 0 by now, and tensor 0 exists and is writable.
    const bool product = kind->shape == SHAPE_PRODUCT;
    const uint32_t m = product ? op.m : 1, k = product ? op.k : 1, n = op.n;
    const Span d = {program_tensor(p, op.d), kind->shape == SHAPE_REDUCTION ? 1 : m * n};
    const Span a = {program_tensor(p, op.a), product ? m * k : kind->uses & USES_A ? n : 0};
    const Span b = {program_tensor(p, op.b), kind->uses & USES_B ? k * n : 0};
    if (d.tensor.length == 0 || a.tensor.length == 0 || b.tensor.length == 0) {
        return REFUSED_NO_TENSOR;
    }
    if (!d.tensor.writable) {
        return REFUSED_READ_ONLY;
    }
    if (d.length > d.tensor.length || a.length > a.tensor.length || b.length > b.tensor.length) {
        return REFUSED_LENGTH;
    }
    if (!may_share(d, a, kind->shape) || !may_share(d, b, kind->shape)) {
        return REFUSED_OVERLAP;
    }
    const uint64_t work = p->work + (uint64_t)m * k * n * kind->work_per_element;
    if (work > MAX_WORK) {
        return REFUSED_WORK;
    }
    p->work = (uint32_t)work;
    return PROGRAM_ACCEPTED;
}

static bool outputs_are_valid(const Program *p) {
    for (size_t i = 0; i < p->output_count; i++) {
        const uint8_t *output = p->outputs + PROGRAM_OUTPUT_BYTES * i;
        const uint16_t length = get_u16(output + 34);
        if (output[33] != 0 || length == 0 || length > program_tensor(p, output[32]).length) {
            return false;
        }
        for (size_t j = 0; j < i; j++) {
            if (same_bytes(output, p->outputs + PROGRAM_OUTPUT_BYTES * j, PROGRAM_TEXT_BYTES)) {
                return false;
            }
        }
    }
    return true;
}

static bool says_synchronous(const Program *p) {
    static const char NAME[] = "synchronous";
    for (size_t i = 0; i < p->output_count; i++) {
        const uint8_t *output = p->outputs + PROGRAM_OUTPUT_BYTES * i;
        if (same_bytes(output, NAME, sizeof NAME)) {
            return !program_tensor(p, output[32]).writable && get_u16(output + 34) == 2;
        }
    }
    return false;
}

Refusal program_open(Program *program, const uint8_t *bytes, size_t size) {
    Refusal refusal = check_envelope(bytes, size);
    if (refusal || (refusal = read_header(program, bytes, (uint32_t)size))) {
        return refusal;
    }
    if (!texts_are_valid(program)) {
        return REFUSED_TEXT;
    }
    if (!tensors_are_valid(program)) {
        return REFUSED_TENSOR;
    }
    for (size_t i = 0; i < program->operation_count; i++) {
        if ((refusal = check_operation(program, program_operation(program, i)))) {
            return refusal;
        }
    }
    program->synchronous = says_synchronous(program);
    return outputs_are_valid(program) ? PROGRAM_ACCEPTED : REFUSED_OUTPUT;
}
