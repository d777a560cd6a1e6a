// In portable C, so that the chip, the emulator and the fuzzers all run the same code.
#include "sha256.h"

enum { BLOCK = SHA256_BLOCK_BYTES, LENGTH_BYTES = 8, INNER_PAD = 0x36, OUTER_PAD = 0x5C };

// The fractions of the square roots of the first 8 primes, and of the cube roots of the first 64.
static const uint32_t FIRST_STATE[8] = {
    0x6A09E667, 0xBB67AE85, 0x3C6EF372, 0xA54FF53A, 0x510E527F, 0x9B05688C, 0x1F83D9AB, 0x5BE0CD19,
};
static const uint32_t ROUNDS[64] = {
    0x428A2F98, 0x71374491, 0xB5C0FBCF, 0xE9B5DBA5, 0x3956C25B, 0x59F111F1, 0x923F82A4, 0xAB1C5ED5,
    0xD807AA98, 0x12835B01, 0x243185BE, 0x550C7DC3, 0x72BE5D74, 0x80DEB1FE, 0x9BDC06A7, 0xC19BF174,
    0xE49B69C1, 0xEFBE4786, 0x0FC19DC6, 0x240CA1CC, 0x2DE92C6F, 0x4A7484AA, 0x5CB0A9DC, 0x76F988DA,
    0x983E5152, 0xA831C66D, 0xB00327C8, 0xBF597FC7, 0xC6E00BF3, 0xD5A79147, 0x06CA6351, 0x14292967,
    0x27B70A85, 0x2E1B2138, 0x4D2C6DFC, 0x53380D13, 0x650A7354, 0x766A0ABB, 0x81C2C92E, 0x92722C85,
    0xA2BFE8A1, 0xA81A664B, 0xC24B8B70, 0xC76C51A3, 0xD192E819, 0xD6990624, 0xF40E3585, 0x106AA070,
    0x19A4C116, 0x1E376C08, 0x2748774C, 0x34B0BCB5, 0x391C0CB3, 0x4ED8AA4A, 0x5B9CCA4F, 0x682E6FF3,
    0x748F82EE, 0x78A5636F, 0x84C87814, 0x8CC70208, 0x90BEFFFA, 0xA4506CEB, 0xBEF9A3F7, 0xC67178F2,
};

static uint32_t rotate(uint32_t word, int bits) { return word >> bits | word << (32 - bits); }

static void compress(uint32_t state[8], const uint8_t block[BLOCK]) {
    uint32_t w[16]; // The last 16 words of the schedule.
    uint32_t a = state[0], b = state[1], c = state[2], d = state[3];
    uint32_t e = state[4], f = state[5], g = state[6], h = state[7];
    for (unsigned i = 0; i < 64; i++) {
        if (i < 16) {
            w[i] = __builtin_bswap32(get_u32(block + 4 * i));
        } else {
            const uint32_t x = w[(i - 15) % 16], y = w[(i - 2) % 16];
            w[i % 16] += (rotate(x, 7) ^ rotate(x, 18) ^ x >> 3) + w[(i - 7) % 16] +
                         (rotate(y, 17) ^ rotate(y, 19) ^ y >> 10);
        }
        const uint32_t t1 = h + (rotate(e, 6) ^ rotate(e, 11) ^ rotate(e, 25)) +
                            ((e & f) ^ (~e & g)) + ROUNDS[i] + w[i % 16];
        const uint32_t t2 =
            (rotate(a, 2) ^ rotate(a, 13) ^ rotate(a, 22)) + ((a & b) ^ (a & c) ^ (b & c));
        h = g, g = f, f = e, e = d + t1;
        d = c, c = b, b = a, a = t1 + t2;
    }
    const uint32_t sums[8] = {a, b, c, d, e, f, g, h};
    for (int i = 0; i != 8; i++) {
        state[i] += sums[i];
    }
}

void sha256_begin(Sha256 *sha) {
    copy_bytes(sha->state, FIRST_STATE, sizeof FIRST_STATE);
    sha->count = 0;
}

void sha256_add(Sha256 *sha, const void *bytes, size_t count) {
    for (const uint8_t *at = bytes; count != 0;) {
        const size_t held = sha->count % BLOCK, piece = smaller(count, BLOCK - held);
        copy_bytes(sha->block + held, at, piece);
        sha->count += (uint32_t)piece;
        at += piece;
        count -= piece;
        if (held + piece == BLOCK) {
            compress(sha->state, sha->block);
        }
    }
}

void sha256_end(Sha256 *sha, uint8_t hash[SHA256_BYTES]) {
    static const uint8_t padding[BLOCK] = {0x80};
    const uint64_t bits = __builtin_bswap64(UINT64_C(8) * sha->count);
    sha256_add(sha, padding, BLOCK - (sha->count + LENGTH_BYTES) % BLOCK);
    sha256_add(sha, &bits, LENGTH_BYTES);
    for (int i = 0; i != 8; i++) {
        put_u32(hash + 4 * i, __builtin_bswap32(sha->state[i]));
    }
}

void sha256_of(const void *bytes, size_t count, uint8_t hash[SHA256_BYTES]) {
    Sha256 sha;
    sha256_begin(&sha);
    sha256_add(&sha, bytes, count);
    sha256_end(&sha, hash);
}

static void hash_with_key(const uint8_t *key, uint8_t pad, const void *bytes, size_t count,
                          uint8_t *hash) {
    uint8_t block[BLOCK];
    fill_bytes(block, pad, sizeof block);
    for (int i = 0; i != SHA256_BYTES; i++) {
        block[i] ^= key[i];
    }
    Sha256 sha;
    sha256_begin(&sha);
    sha256_add(&sha, block, sizeof block);
    sha256_add(&sha, bytes, count);
    sha256_end(&sha, hash);
}

void hmac_sha256(const uint8_t key[SHA256_BYTES], const void *bytes, size_t count,
                 uint8_t mac[SHA256_BYTES]) {
    hash_with_key(key, INNER_PAD, bytes, count, mac);
    hash_with_key(key, OUTER_PAD, mac, SHA256_BYTES, mac);
}
