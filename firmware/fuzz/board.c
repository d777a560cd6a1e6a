// A board in memory for fuzzing. Program banks are allocated to the byte, so that AddressSanitizer
// sees every overrun, and each call checks what hal.h promises about it.
#undef NDEBUG
#include <assert.h>
#include <stdlib.h>
#include <string.h>

#include "crc32.h"
#include "flash_map.h"
#include "fuzz.h"
#include "store.h"

enum { STATE_SIZE = 2, PERIOD_MS = 20, PROGRAM_BYTES = 64 + 4 * STATE_SIZE + 4, WORD_US = 296 };

typedef struct {
    const uint8_t *bytes;
    size_t count;
} Input;

struct Board {
    uint64_t now_us, idle_us[HAL_PORTS];
    Input links[HAL_PORTS], host;
    size_t host_room;
    bool stopped, unplugged;
    void *banks[2];
};

static Board the_board;
static Cell the_cell;
static uint8_t flash[FLASH_USED_BYTES];

const uint8_t FUZZ_KEY[KEY_BYTES] = {1, 2, 3};

bool next_step(const uint8_t **script, size_t *size, Step *step) {
    if (*size < 3)
        return false;
    *step = (Step){**script, *script + 3, smaller(get_u16(*script + 1), *size - 3)};
    *script += 3 + step->count;
    *size -= 3 + step->count;
    return true;
}

void seal_program(uint8_t *bytes, size_t size) {
    put_u32(bytes + 8, (uint32_t)size);
    put_u32(bytes + size - 4, crc32_update(0, bytes, size - 4));
}

static void store_small_program(void) {
    _Alignas(4) uint8_t bytes[PROGRAM_BYTES] = {0x89, 'N', 'C', 'A', 1, 0, STATE_SIZE};
    put_u16(bytes + 12, PERIOD_MS);
    bytes[PROGRAM_NAME_OFFSET] = 'p';
    seal_program(bytes, sizeof bytes);
    Program program;
    assert(program_open(&program, bytes, sizeof bytes) == PROGRAM_ACCEPTED);
    for (StoreJob job = store_plan(&the_board, &program); store_next_step(&job) != STEP_NONE;)
        store_step(&the_board, &job, &program);
    assert(store_holds(&the_board, &program));
}

Cell *start_cell(void) {
    free(the_board.banks[0]);
    free(the_board.banks[1]);
    the_board = (Board){.host_room = 8192};
    for (int slot = 0; slot < HAL_FLASH_SLOTS; slot++)
        hal_flash_erase_sector(&the_board, slot, 0);
    store_small_program();
    owner_record(FUZZ_KEY, flash + FLASH_KEY_AT);
    const BootInfo info = {.chip_id = 1,
                           .entropy = 2,
                           .firmware_name = "fuzz",
                           .firmware_version = "0",
                           .build_id = "0",
                           .relay = true};
    cell_boot(&the_cell, &the_board, &info);
    assert(the_cell.runner.program.state_size == STATE_SIZE);
    return &the_cell;
}

static void feed(Input *input, const void *bytes, size_t count) {
    *input = (Input){bytes, count};
    // A gateway may leave its host's bytes waiting, but only until its children time out.
    while (input->count > 0 && !the_board.stopped)
        pass_time(WORD_US);
    input->count = 0;
}

void feed_link(int port, const uint32_t *words, size_t count) {
    feed(&the_board.links[port], words, count * sizeof *words);
}

void feed_host(const uint8_t *bytes, size_t count) { feed(&the_board.host, bytes, count); }

void pass_time(uint32_t duration_us) {
    the_board.now_us += duration_us;
    cell_poll(&the_cell);
}

void set_host_connected(bool connected) { the_board.unplugged = !connected; }

void set_host_room(size_t bytes) { the_board.host_room = bytes; }

static size_t take(Input *input, void *bytes, size_t capacity) {
    const size_t count = smaller(input->count, capacity);
    if (count > 0) {
        memcpy(bytes, input->bytes, count);
        *input = (Input){input->bytes + count, input->count - count};
    }
    return count;
}

uint64_t hal_now_us(Board *board) { return board->now_us; }

void hal_random(Board *board, uint8_t *bytes, size_t count) {
    memset(bytes, (uint8_t)(board->now_us / WORD_US), count);
}

bool hal_link_idle(Board *board, int port) { return board->now_us >= board->idle_us[port]; }

void hal_link_send(Board *board, int port, const uint32_t *words, size_t count) {
    uint32_t frame[HAL_LINK_MAX_WORDS];
    assert(hal_link_idle(board, port) && count <= HAL_LINK_MAX_WORDS);
    memcpy(frame, words, count * sizeof *words);
    board->idle_us[port] = board->now_us + (count + 2) * WORD_US;
}

size_t hal_link_receive(Board *board, int port, uint32_t *words, size_t capacity) {
    return take(&board->links[port], words, capacity * sizeof *words) / sizeof *words;
}

bool hal_host_connected(Board *board) { return !board->stopped && !board->unplugged; }

size_t hal_host_room(Board *board) { return board->host_room; }

void hal_host_send(Board *board, const uint8_t *bytes, size_t count) {
    assert(count >= 2 && count <= board->host_room);
    assert(memchr(bytes + 1, 0, count - 1) == bytes + count - 1); // One whole COBS frame.
}

size_t hal_host_receive(Board *board, uint8_t *bytes, size_t capacity) {
    return take(&board->host, bytes, capacity);
}

void hal_leds_show(Board *board, const uint8_t rgb[HAL_LED_BYTES]) {
    uint8_t picture[HAL_LED_BYTES];
    assert(!board->stopped);
    memcpy(picture, rgb, sizeof picture);
}

uint8_t hal_buttons(Board *board) { return (uint8_t)(board->now_us >> 20); }

Sensor hal_acceleration(Board *board, int16_t reading[3]) {
    reading[0] = reading[1] = (int16_t)(board->now_us >> 6);
    reading[2] = HAL_ONE_G;
    return SENSOR_READING;
}

void *hal_program_memory(Board *board, int bank, size_t bytes) {
    assert(bytes <= HAL_PROGRAM_MAX_BYTES);
    free(board->banks[bank]);
    return board->banks[bank] = malloc(bytes);
}

static uint8_t *flash_at(Board *board, int region, uint32_t offset, size_t count) {
    const size_t size = region == HAL_KEY_REGION ? HAL_FLASH_SECTOR_BYTES : HAL_FLASH_SLOT_BYTES;
    assert(!board->stopped && (size_t)offset + count <= size);
    return flash + flash_address(region, offset);
}

void hal_flash_read(Board *board, int region, uint32_t offset, void *bytes, size_t count) {
    memcpy(bytes, flash_at(board, region, offset, count), count);
}

void hal_flash_erase_sector(Board *board, int region, uint32_t offset) {
    assert(offset % HAL_FLASH_SECTOR_BYTES == 0);
    memset(flash_at(board, region, offset, HAL_FLASH_SECTOR_BYTES), 0xFF, HAL_FLASH_SECTOR_BYTES);
}

void hal_flash_write_page(Board *board, int region, uint32_t offset, const uint8_t *page) {
    assert(offset % HAL_FLASH_PAGE_BYTES == 0);
    uint8_t *to = flash_at(board, region, offset, HAL_FLASH_PAGE_BYTES);
    for (size_t i = 0; i < HAL_FLASH_PAGE_BYTES; i++)
        to[i] &= page[i];
}

void hal_reboot(Board *board) { board->stopped = true; }

void hal_power_off(Board *board) { board->stopped = true; }
