// The host's end of the USB cables.
#include "usb.h"
#include "wake.h"
#include "world.h"

typedef struct {
    uint32_t index;
    const uint8_t *bytes;
    uint32_t count;
    uint64_t arrival_us;
} Delivery;

_Static_assert(sizeof(Delivery) == 24, "as bench/rigs/emulator/world.py unpacks it");
_Static_assert(sizeof(Delivery) * WORLD_MAX_CELLS <= sizeof mailbox, "one for each cell");

// The mailbox holds `size` bytes of cells' indices (u32).
EXPORT(set_hosts) void world_set_hosts(uint32_t size, bool connected) {
    for (const uint8_t *at = mailbox; at < mailbox + size; at += 4) {
        board_set_host(world.boards[get_u32(at)], connected);
    }
}

EXPORT(set_reading) void world_set_reading(int index, bool reading) {
    world.boards[index]->host_reading = reading;
}

// A cell that is booting finds the bytes when it is up.
static void send(Board *board, const uint8_t *bytes, uint32_t count) {
    if (board && board->host_connected &&
        (board->power == POWER_RUNNING || board->power == POWER_BOOTING)) {
        board_wake(board, usb_write(&board->usb, bytes, count));
    }
}

// The mailbox holds letters: a cell's index (u32), a count (u32), and that many bytes for the cell.
EXPORT(write) void world_write(uint32_t size) {
    for (const uint8_t *at = mailbox; at < mailbox + size; at += 8 + get_u32(at + 4)) {
        send(world.boards[get_u32(at)], at + 8, get_u32(at + 4));
    }
}

EXPORT(broadcast) void world_broadcast(uint32_t count) {
    for (int index = 0; index < world.count; index++) {
        send(world.boards[index], mailbox, count);
    }
}

// Takes what has reached the host, and returns the number of Deliveries that are now in the
// mailbox. Their bytes stay where they are until the next call to the world.
EXPORT(drain) int world_drain(void) {
    int count = 0;
    for (int index = 0; index < world.count; index++) {
        Board *board = world.boards[index];
        Delivery delivery = {.index = (uint32_t)index};
        if (board && board->host_reading &&
            (delivery.count = usb_read(&board->usb, &delivery.bytes))) {
            delivery.arrival_us = board->usb.arrived.arrival_us;
            copy_bytes(mailbox + sizeof delivery * (size_t)count++, &delivery, sizeof delivery);
        }
    }
    return count;
}
