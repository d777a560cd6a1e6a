// CRC-32, as in zlib.
#ifndef CELL_CRC32_H
#define CELL_CRC32_H

#include <stddef.h>
#include <stdint.h>

// Continues `crc`, which is 0 at the start, over more bytes.
uint32_t crc32_update(uint32_t crc, const void *bytes, size_t count);

#endif
