// Little-endian numbers in byte strings, and block copies that need no C library header.
#ifndef CELL_BYTES_H
#define CELL_BYTES_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

_Static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "programs and frames are used in place");

static inline void copy_bytes(void *to, const void *from, size_t count) {
    __builtin_memcpy(to, from, count);
}

static inline void move_bytes(void *to, const void *from, size_t count) {
    __builtin_memmove(to, from, count);
}

static inline void fill_bytes(void *to, uint8_t value, size_t count) {
    __builtin_memset(to, value, count);
}

static inline bool same_bytes(const void *one, const void *other, size_t count) {
    const uint8_t *a = one, *b = other;
    uint8_t difference = 0;
    for (size_t i = 0; i < count; i++) {
        difference |= a[i] ^ b[i];
    }
    return difference == 0;
}

static inline bool same_text(const char *a, const char *b) {
    while (*a != 0 && *a == *b) {
        a++, b++;
    }
    return *a == *b;
}

static inline uint16_t get_u16(const uint8_t *at) {
    uint16_t value;
    copy_bytes(&value, at, sizeof value);
    return value;
}

static inline uint32_t get_u32(const uint8_t *at) {
    uint32_t value;
    copy_bytes(&value, at, sizeof value);
    return value;
}

// Each put returns the place after what it wrote.
static inline uint8_t *put_bytes(uint8_t *at, const void *bytes, size_t count) {
    copy_bytes(at, bytes, count);
    return at + count;
}

static inline uint8_t *put_u8(uint8_t *at, uint8_t value) { return put_bytes(at, &value, 1); }
static inline uint8_t *put_u16(uint8_t *at, uint16_t value) { return put_bytes(at, &value, 2); }
static inline uint8_t *put_u32(uint8_t *at, uint32_t value) { return put_bytes(at, &value, 4); }
static inline uint8_t *put_u64(uint8_t *at, uint64_t value) { return put_bytes(at, &value, 8); }

static inline size_t smaller(size_t a, size_t b) { return a < b ? a : b; }

#endif
