// SHA-256 (FIPS 180-4) and HMAC (RFC 2104).
#ifndef CELL_SHA256_H
#define CELL_SHA256_H

#include "bytes.h"

enum { SHA256_BYTES = 32, SHA256_BLOCK_BYTES = 64 };

typedef struct {
    uint32_t state[8];
    uint32_t count; // Of all bytes so far.
    uint8_t block[SHA256_BLOCK_BYTES];
} Sha256;

void sha256_begin(Sha256 *sha);
void sha256_add(Sha256 *sha, const void *bytes, size_t count);
void sha256_end(Sha256 *sha, uint8_t hash[SHA256_BYTES]);

void sha256_of(const void *bytes, size_t count, uint8_t hash[SHA256_BYTES]);
void hmac_sha256(const uint8_t key[SHA256_BYTES], const void *bytes, size_t count,
                 uint8_t mac[SHA256_BYTES]);

#endif
