// The table and the clock: puts boards down, wires those that touch, and lets time pass.
#include "world.h"

#include "sharing.h"
#include "wake.h"
#include "wires.h"

enum { OCCUPIED = -1, FULL = -2 };

World world;
_Alignas(16) uint8_t mailbox[MAILBOX_BYTES];

EXPORT(mailbox) uint8_t *world_mailbox(void) { return mailbox; }

static bool is_taken(int32_t x, int32_t y, int except) {
    for (int i = 0; i < world.count; i++) {
        if (world.poses[i].x == x && world.poses[i].y == y && world.boards[i] && i != except) {
            return true;
        }
    }
    return false;
}

static void put_down(int index, Pose pose) {
    world.poses[index] = pose;
    for (int i = 0; i < world.count; i++) {
        const Pose other = world.poses[i];
        const int64_t dx = (int64_t)other.x - pose.x, dy = (int64_t)other.y - pose.y;
        const bool touches =
            (dx == 0 && (dy == 1 || dy == -1)) || (dy == 0 && (dx == 1 || dx == -1));
        if (touches && world.boards[i]) {
            const int direction = dy < 0 ? 0 : dx > 0 ? 1 : dy > 0 ? 2 : 3;
            wires_join(world.boards[index], (direction - pose.turn) & 3, world.boards[i],
                       (direction + 2 - other.turn) & 3);
        }
    }
}

// A removed cell's index is used again only when there is no other.
static int free_index(void) {
    if (world.count < WORLD_MAX_CELLS) {
        return world.count++;
    }
    for (int i = 0; i < WORLD_MAX_CELLS; i++) {
        if (!world.boards[i]) {
            return i;
        }
    }
    return FULL;
}

// Returns the new cell's index, or OCCUPIED or FULL.
EXPORT(add) int world_add(int32_t x, int32_t y, int turn) {
    const int index = is_taken(x, y, -1) ? OCCUPIED : free_index();
    if (index >= 0) {
        world.boards[index] = board_new(index, roll(&world.dice));
        put_down(index, (Pose){x, y, turn & 3});
    }
    return index;
}

typedef struct {
    Pose pose;
    int32_t index;
    uint64_t chip_id;
} Newcomer;

_Static_assert(sizeof(Newcomer) == 24, "as bench/rigs/emulator/world.py packs it");
_Static_assert(sizeof(Newcomer) * WORLD_MAX_CELLS <= sizeof mailbox, "one for each cell");

// The mailbox holds Newcomers with their poses. Adds each, and fills in the rest.
EXPORT(add_all) void world_add_all(int count) {
    for (uint8_t *at = mailbox; count-- > 0; at += sizeof(Newcomer)) {
        Newcomer cell;
        copy_bytes(&cell, at, sizeof cell);
        cell.index = world_add(cell.pose.x, cell.pose.y, cell.pose.turn);
        cell.chip_id = cell.index >= 0 ? world.boards[cell.index]->chip_id : 0;
        copy_bytes(at, &cell, sizeof cell);
    }
}

// Returns 0, or OCCUPIED.
EXPORT(place) int world_place(int index, int32_t x, int32_t y, int turn) {
    const Pose old = world.poses[index];
    if (is_taken(x, y, index)) {
        return OCCUPIED;
    }
    if (old.x != x || old.y != y || old.turn != (turn & 3)) {
        wires_part(world.boards[index]);
        put_down(index, (Pose){x, y, turn & 3});
    }
    return 0;
}

EXPORT(remove) void world_remove(int index) {
    wires_part(world.boards[index]);
    board_delete(world.boards[index]);
    world.boards[index] = NULL;
}

// Starts with an empty table at time 0. The mailbox holds the version that cells will claim, in
// a field of FIRMWARE_TEXT_BYTES, and then their owner's secret.
EXPORT(start) void world_start(uint64_t seed) {
    for (; world.count > 0; world.count--) {
        if (world.boards[world.count - 1]) {
            world_remove(world.count - 1);
        }
    }
    world.now_us = 0;
    world.dice = roll(&seed);
    world.bounce_dice = roll(&seed);
    copy_bytes(world.version, mailbox, FIRMWARE_TEXT_BYTES - 1);
    copy_bytes(world.secret, mailbox + FIRMWARE_TEXT_BYTES, KEY_BYTES);
}

void world_run_until(uint64_t time_us) {
    for (int index; (index = agenda_first(time_us)) >= 0;) {
        world.now_us = agenda_time_of(index);
        board_run(world.boards[index]);
    }
    world.now_us = time_us;
}

EXPORT(advance) void world_advance(uint64_t duration_us) {
    world_run_until(world.now_us + duration_us);
}

EXPORT(set_roughness) void world_set_roughness(uint32_t roughness) { world.roughness = roughness; }

EXPORT(set_jitter) void world_set_jitter(uint32_t jitter_us) { world.jitter_us = jitter_us; }

EXPORT(chip_id) uint64_t world_chip_id(int index) { return world.boards[index]->chip_id; }

// The mailbox holds the version and the build ID, in fields of FIRMWARE_TEXT_BYTES.
EXPORT(set_firmware) void world_set_firmware(int index) {
    Board *board = world.boards[index];
    copy_bytes(board->version, mailbox, FIRMWARE_TEXT_BYTES - 1);
    copy_bytes(board->build_id, mailbox + FIRMWARE_TEXT_BYTES, FIRMWARE_TEXT_BYTES - 1);
}

EXPORT(set_power) void world_set_power(int index, bool on) {
    Board *board = world.boards[index];
    if (!on) {
        board_stop(board, POWER_OFF);
    } else if (board->power == POWER_OFF) {
        board->upside_down = false;
        board_reset(board, RESET_POWER_ON);
    }
}

EXPORT(press) void world_press(int index, uint8_t buttons) {
    world.boards[index]->buttons = buttons;
}

// What the tile's own accelerometer reads, in 1/1024 g.
EXPORT(tilt) void world_tilt(int index, int east, int north, int up) {
    Board *board = world.boards[index];
    board->acceleration[0] = (int16_t)east;
    board->acceleration[1] = (int16_t)north;
    board->acceleration[2] = (int16_t)up;
    board_wake(board, world.now_us);
}

Outcome world_load(Board *board, const uint8_t *bytes, uint32_t size, bool store, bool pause) {
    if (board->power != POWER_RUNNING || board->cell.loader.flashing.busy ||
        board->cell.copier.bytes) {
        return outcome(RESULT_OUT_OF_ORDER);
    }
    if (size < sizeof(uint32_t) || size > HAL_PROGRAM_MAX_BYTES) {
        return (Outcome){RESULT_REFUSED,
                         size < sizeof(uint32_t) ? REFUSED_TOO_SHORT : REFUSED_TOO_LARGE};
    }
    Cell *cell = board_enter(board);
    const uint32_t id = program_id_of_crc(get_u32(bytes + size - sizeof id));
    loader_begin(cell, size);
    loader_data(cell, 0, bytes, size);
    const uint32_t roughness = world.roughness;
    world.roughness = 0; // As if it had been stored long ago.
    Outcome loaded = loader_commit(cell, id, store, pause);
    while (loaded.result == RESULT_PENDING) {
        loaded = loader_continue(cell);
    }
    world.roughness = roughness;
    loader_abandon(cell);
    if (loaded.result == RESULT_DONE && !pause) {
        runner_wait_for_others(cell); // No host starts these cells, so it is as after a boot.
    }
    share_program(board);
    return loaded;
}

// Stores and runs the program in the mailbox. Returns a Result, plus 256 times its detail.
EXPORT(install) int world_install(int index, uint32_t size) {
    const Outcome loaded = world_load(world.boards[index], mailbox, size, true, false);
    return (int)loaded.result | loaded.detail << 8;
}

// The same for every cell, up to the first that does not take it.
EXPORT(install_all) int world_install_all(uint32_t size) {
    int result = 0;
    for (int index = 0; index < world.count && result == 0; index++) {
        result = world.boards[index] ? world_install(index, size) : 0;
    }
    return result;
}

// Puts the program in the mailbox into every cell's RAM, paused. Returns how many did not take it.
EXPORT(load_all) int world_load_all(uint32_t size) {
    int failures = 0;
    for (int index = 0; index < world.count; index++) {
        Board *board = world.boards[index];
        failures += board && world_load(board, mailbox, size, false, true).result != RESULT_DONE;
    }
    return failures;
}
