// Keeps the cell's key, hands out nonces, and checks signatures.
#include "cell.h"
#include "crc32.h"

enum {
    MAGIC = 0x59454B89, // "\x89KEY"
    VERSION = 1,
    KEY_AT = 8,
    LONGEST_SIGNED_PAYLOAD = 5, // That of LOAD_COMMIT.
};

static Outcome denied(Denial why) { return (Outcome){RESULT_DENIED, (uint8_t)why}; }

void owner_record(const uint8_t key[KEY_BYTES], uint8_t record[KEY_RECORD_BYTES]) {
    uint8_t *at = put_bytes(put_u32(put_u32(record, MAGIC), VERSION), key, KEY_BYTES);
    put_u32(at, crc32_update(0, record, KEY_AT + KEY_BYTES));
}

// False if the flash holds none.
static bool read_key(Board *board, uint8_t key[KEY_BYTES]) {
    uint8_t found[KEY_RECORD_BYTES], sound[KEY_RECORD_BYTES];
    hal_flash_read(board, HAL_KEY_REGION, 0, found, sizeof found);
    copy_bytes(key, found + KEY_AT, KEY_BYTES);
    owner_record(key, sound);
    return same_bytes(found, sound, sizeof found);
}

Outcome owner_set_key(Cell *cell, const Command *command) {
    if (command->relayed) {
        return denied(DENIED_NOT_BY_CABLE);
    }
    owner_record(command->payload, cell->owner.record);
    return outcome(copier_begin(cell, HAL_KEY_REGION, cell->owner.record, KEY_RECORD_BYTES));
}

// The nonce stays until it is used, so that asking twice does not spoil the first answer.
uint8_t *owner_challenge(Cell *cell, uint8_t *at) {
    Owner *owner = &cell->owner;
    uint8_t key[KEY_BYTES], mark[SHA256_BYTES] = {0};
    if (read_key(cell->board, key)) {
        hmac_sha256(key, "mark", 4, mark);
    }
    if (!owner->challenged) {
        hal_random(cell->board, owner->nonce, NONCE_BYTES);
        owner->challenged = true;
    }
    return put_bytes(put_bytes(at, mark, MARK_BYTES), owner->nonce, NONCE_BYTES);
}

Outcome owner_permits(Cell *cell, const Command *command, const uint8_t *written, size_t count) {
    Owner *owner = &cell->owner;
    uint8_t key[KEY_BYTES], expected[SHA256_BYTES];
    if (!command->relayed) {
        return outcome(RESULT_DONE);
    }
    if (!read_key(cell->board, key)) {
        return denied(DENIED_NO_KEY);
    }
    if (!command->signature) {
        return denied(DENIED_UNSIGNED);
    }
    if (!owner->challenged) {
        return denied(DENIED_SIGNATURE);
    }
    uint8_t text[NONCE_BYTES + 1 + LONGEST_SIGNED_PAYLOAD + SHA256_BYTES];
    uint8_t *at = put_u8(put_bytes(text, owner->nonce, NONCE_BYTES), command->type);
    at = put_bytes(at, command->payload, command->length);
    sha256_of(written, count, at);
    hmac_sha256(key, text, (size_t)(at - text) + SHA256_BYTES, expected);
    if (!same_bytes(expected, command->signature, SIGNATURE_BYTES)) {
        return denied(DENIED_SIGNATURE);
    }
    owner->challenged = false;
    return outcome(RESULT_DONE);
}
