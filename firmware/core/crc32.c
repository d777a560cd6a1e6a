// CRC-32, eight bytes at a time: a cell goes through its whole program every second.
#include "crc32.h"

#include "bytes.h"

// TABLES[k][i] is the remainder of byte i followed by k zero bytes. That is linear in i, so each
// table unfolds from the remainders of its eight single bits, lowest first.
#define ROWS_2(x, a) (x), (x) ^ (a)
#define ROWS_4(x, a, b) ROWS_2(x, a), ROWS_2((x) ^ (b), a)
#define ROWS_8(x, a, b, c) ROWS_4(x, a, b), ROWS_4((x) ^ (c), a, b)
#define ROWS_16(x, a, b, c, d) ROWS_8(x, a, b, c), ROWS_8((x) ^ (d), a, b, c)
#define ROWS_32(x, a, b, c, d, e) ROWS_16(x, a, b, c, d), ROWS_16((x) ^ (e), a, b, c, d)
#define ROWS_64(x, a, b, c, d, e, f) ROWS_32(x, a, b, c, d, e), ROWS_32((x) ^ (f), a, b, c, d, e)
#define ROWS_128(x, a, b, c, d, e, f, g)                                                           \
    ROWS_64(x, a, b, c, d, e, f), ROWS_64((x) ^ (g), a, b, c, d, e, f)
#define ROWS_256(a, b, c, d, e, f, g, h)                                                           \
    ROWS_128(0u, a, b, c, d, e, f, g), ROWS_128(h, a, b, c, d, e, f, g)

static const uint32_t TABLES[8][256] = {
    {ROWS_256(0x77073096, 0xEE0E612C, 0x076DC419, 0x0EDB8832, 0x1DB71064, 0x3B6E20C8, 0x76DC4190,
              0xEDB88320)},
    {ROWS_256(0x191B3141, 0x32366282, 0x646CC504, 0xC8D98A08, 0x4AC21251, 0x958424A2, 0xF0794F05,
              0x3B83984B)},
    {ROWS_256(0x01C26A37, 0x0384D46E, 0x0709A8DC, 0x0E1351B8, 0x1C26A370, 0x384D46E0, 0x709A8DC0,
              0xE1351B80)},
    {ROWS_256(0xB8BC6765, 0xAA09C88B, 0x8F629757, 0xC5B428EF, 0x5019579F, 0xA032AF3E, 0x9B14583D,
              0xED59B63B)},
    {ROWS_256(0x3D6029B0, 0x7AC05360, 0xF580A6C0, 0x30704BC1, 0x60E09782, 0xC1C12F04, 0x58F35849,
              0xB1E6B092)},
    {ROWS_256(0xCB5CD3A5, 0x4DC8A10B, 0x9B914216, 0xEC53826D, 0x03D6029B, 0x07AC0536, 0x0F580A6C,
              0x1EB014D8)},
    {ROWS_256(0xA6770BB4, 0x979F1129, 0xF44F2413, 0x33EF4E67, 0x67DE9CCE, 0xCFBD399C, 0x440B7579,
              0x8816EAF2)},
    {ROWS_256(0xCCAA009E, 0x4225077D, 0x844A0EFA, 0xD3E51BB5, 0x7CBB312B, 0xF9766256, 0x299DC2ED,
              0x533B85DA)},
};

// The remainder of a word that `zeros` zero bytes follow.
static inline uint32_t remainder_of(uint32_t word, int zeros) {
    return TABLES[zeros + 3][word & 0xFF] ^ TABLES[zeros + 2][(word >> 8) & 0xFF] ^
           TABLES[zeros + 1][(word >> 16) & 0xFF] ^ TABLES[zeros][word >> 24];
}

uint32_t crc32_update(uint32_t crc, const void *bytes, size_t count) {
    const uint8_t *at = bytes;
    crc = ~crc;
    for (; count >= 8; count -= 8, at += 8) {
        crc = remainder_of(get_u32(at + 4), 0) ^ remainder_of(crc ^ get_u32(at), 4);
    }
    for (; count > 0; count--, at++) {
        crc = TABLES[0][(crc ^ *at) & 0xFF] ^ (crc >> 8);
    }
    return ~crc;
}
