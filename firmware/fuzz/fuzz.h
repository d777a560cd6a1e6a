// What the libFuzzer targets share: a board in memory, and the scripts that most read.
#ifndef CELL_FUZZ_H
#define CELL_FUZZ_H

#include "cell.h"

// A script is a run of steps: a kind (u8), a length (u16), and that many bytes or all that is left.
typedef struct {
    uint8_t kind;
    const uint8_t *bytes;
    size_t count;
} Step;

// Takes the next step off the front of a script. False at its end.
bool next_step(const uint8_t **script, size_t *size, Step *step);

// Boots the cell on a fresh board, with a small program (c = 2) in flash and a host connected.
// The board aborts if the core breaks a promise of hal.h.
Cell *start_cell(void);
// Boots it again on the same flash, as the boot ROM would.
void restart_cell(void);
// The slot with the newest whole image that is not for a trial, or -1.
int slot_that_starts(void);
// How many erases and page writes there have been.
unsigned flash_operations(void);
// Each of these polls the cell until it has taken everything in.
void feed_link(int port, const uint32_t *words, size_t count);
void feed_host(const uint8_t *bytes, size_t count);
void pass_time(uint32_t duration_us);
void set_host_connected(bool connected);
// As when the host reads slowly: how many bytes the queue to it has room for from now on.
void set_host_room(size_t bytes);

// Writes a program's true size into its header, and its CRC into its last four bytes.
void seal_program(uint8_t *bytes, size_t size);

// Puts the right hash into an image's seal. False if it has none.
bool mend_hash(uint8_t *bytes, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

#endif
