// A board in memory for fuzzing. Program banks are allocated to the byte, so that AddressSanitizer
// sees every overrun, and each call checks what hal.h promises about it.
#undef NDEBUG
#include <assert.h>
#include <stdlib.h>
#include <string.h>

#include "crc32.h"
#include "flash_map.h"
#include "fuzz.h"
#include "image.h"
#include "store.h"

enum { STATE_SIZE = 2, PERIOD_MS = 20, PROGRAM_BYTES = 64 + 4 * STATE_SIZE + 4, WORD_US = 296 };
enum { TRIAL_BYTE = 7, TRIAL_BIT = 0x80 }; // In a seal.

typedef struct {
    const uint8_t *bytes;
    size_t count;
} Input;

struct Board {
    uint64_t now_us, idle_us[HAL_PORTS];
    Input links[HAL_PORTS], host;
    size_t host_room;
    bool stopped, unplugged;
    int wanted_slot;
    void *banks[2];
};

static Board the_board;
static Cell the_cell;
static uint8_t flash[FLASH_USED_BYTES];
static unsigned operations;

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

bool mend_hash(uint8_t *bytes, size_t size) {
    Image image;
    if (image_find(&(ImageSource){.bytes = bytes, .size = (uint32_t)size}, &image))
        return false;
    uint8_t *const seal = bytes + image.seal_at, type = seal[TRIAL_BYTE];
    seal[TRIAL_BYTE] &= (uint8_t)~TRIAL_BIT;
    sha256_of(bytes, image.seal_at + 40, seal + 44);
    seal[TRIAL_BYTE] = type;
    return true;
}

static void store_small_image(void) {
    // clang-format off
    static uint32_t words[] = {
        0xFFFFDED3, 0x10210142, 0x1FF, 148, 0xAB123579, 'p',
        [37] = 0xFFFFDED3, 0x10210142, 0x248, 1, 0x01000406, -164u, 0x10000000, 148, 0x01000247, 10,
        0x94B, [56] = 0x12FF, -148u, 0xAB123579,
    };
    // clang-format on
    static bool mended;
    mended = mended || mend_hash((uint8_t *)words, sizeof words);
    memcpy(flash + FLASH_IMAGES_AT, words, sizeof words);
}

static bool open_slot(int slot, Image *image) {
    return !image_open(&(ImageSource){.bytes = flash + flash_address(HAL_IMAGE_REGION + slot, 0),
                                      .size = HAL_IMAGE_SLOT_BYTES},
                       image);
}

int slot_that_starts(void) {
    Image a, b;
    const bool has_a = open_slot(0, &a) && !a.for_trial, has_b = open_slot(1, &b) && !b.for_trial;
    return has_b && (!has_a || b.generation > a.generation) ? 1 : has_a ? 0 : -1;
}

static void boot(int slot) {
    free(the_board.banks[0]);
    free(the_board.banks[1]);
    the_board = (Board){.host_room = 8192, .wanted_slot = -1};
    const BootInfo info = {.chip_id = 1,
                           .entropy = 2,
                           .firmware_name = "fuzz",
                           .firmware_version = "0",
                           .build_id = "0",
                           .pins = "p",
                           .has_slots = true,
                           .image_slot = (uint8_t)slot,
                           .relay = true};
    cell_boot(&the_cell, &the_board, &info);
}

void restart_cell(void) {
    const int wanted = the_board.wanted_slot;
    Image image;
    the_board.stopped = false;
    if (wanted < 0 || !open_slot(wanted, &image)) {
        boot(slot_that_starts());
        return;
    }
    if (!image.for_trial)
        hal_flash_erase_sector(&the_board, HAL_IMAGE_REGION + !wanted, 0);
    boot(wanted);
}

Cell *start_cell(void) {
    the_board.stopped = false;
    for (int region = 0; region < HAL_IMAGE_REGION + 2; region++)
        hal_flash_erase_sector(&the_board, region, 0);
    store_small_program();
    store_small_image();
    owner_record((const uint8_t[KEY_BYTES]){1, 2, 3}, flash + FLASH_KEY_AT);
    boot(0);
    assert(the_cell.runner.program.state_size == STATE_SIZE);
    return &the_cell;
}

unsigned flash_operations(void) { return operations; }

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
    const size_t size = region == HAL_KEY_REGION  ? HAL_FLASH_SECTOR_BYTES
                        : region > HAL_KEY_REGION ? HAL_IMAGE_SLOT_BYTES
                                                  : HAL_FLASH_SLOT_BYTES;
    assert(!board->stopped && (size_t)offset + count <= size);
    return flash + flash_address(region, offset);
}

void hal_flash_read(Board *board, int region, uint32_t offset, void *bytes, size_t count) {
    memcpy(bytes, flash_at(board, region, offset, count), count);
}

void hal_flash_erase_sector(Board *board, int region, uint32_t offset) {
    assert(offset % HAL_FLASH_SECTOR_BYTES == 0);
    operations++;
    memset(flash_at(board, region, offset, HAL_FLASH_SECTOR_BYTES), 0xFF, HAL_FLASH_SECTOR_BYTES);
}

void hal_flash_write_page(Board *board, int region, uint32_t offset, const uint8_t *page) {
    assert(offset % HAL_FLASH_PAGE_BYTES == 0);
    operations++;
    uint8_t *to = flash_at(board, region, offset, HAL_FLASH_PAGE_BYTES);
    for (size_t i = 0; i < HAL_FLASH_PAGE_BYTES; i++)
        to[i] &= page[i];
}

void hal_keep_image(Board *board, uint8_t *scratch) {
    const int slot = the_cell.boot.image_slot;
    Image image;
    assert(open_slot(slot, &image) && image.for_trial);
    memset(scratch, 0, HAL_FLASH_SECTOR_BYTES);
    *flash_at(board, HAL_IMAGE_REGION + slot, image.seal_at + TRIAL_BYTE, 1) &= (uint8_t)~TRIAL_BIT;
    operations++;
}

void hal_start_image(Board *board, int slot) {
    board->wanted_slot = slot;
    board->stopped = true;
}

void hal_reboot(Board *board) { board->stopped = true; }

void hal_power_off(Board *board) { board->stopped = true; }
