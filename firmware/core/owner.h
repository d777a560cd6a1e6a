// The owner's key, without which no command from a link writes the flash. See
// docs/update-protocol.md.
#ifndef CELL_OWNER_H
#define CELL_OWNER_H

#include "outcome.h"
#include "sha256.h"

enum { KEY_BYTES = 32, MARK_BYTES = 8, NONCE_BYTES = 16, SIGNATURE_BYTES = 16 };
enum { KEY_RECORD_BYTES = 8 + KEY_BYTES + 4 };

// The detail of RESULT_DENIED.
typedef enum { DENIED_NO_KEY = 1, DENIED_UNSIGNED, DENIED_SIGNATURE, DENIED_NOT_BY_CABLE } Denial;

typedef struct {
    bool challenged; // Whether `nonce` has been given out, and has signed nothing yet.
    uint8_t nonce[NONCE_BYTES];
    uint8_t record[KEY_RECORD_BYTES]; // A new key, on its way to the flash.
} Owner;

// A key as the flash holds it.
void owner_record(const uint8_t key[KEY_BYTES], uint8_t record[KEY_RECORD_BYTES]);
Outcome owner_set_key(Cell *cell, const Command *command);

// Writes the answer to CHALLENGE, and returns its end.
uint8_t *owner_challenge(Cell *cell, uint8_t *at);
// Whether this command may write these bytes. A signature serves only once.
Outcome owner_permits(Cell *cell, const Command *command, const uint8_t *written, size_t count);

#endif
