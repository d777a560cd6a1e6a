// The HAL's debug port. What the core sends leaves only once the processor has got that far, so a
// reply follows the flash write or the computation that it tells of.
#include "usb.h"

#include "world.h"

enum { HOST_QUEUE_BYTES = 64 * 1024, FRAME_US = 1000 };

// A rougher host looks at the bus less often.
static uint64_t next_frame_us(uint64_t time_us) {
    const uint32_t frames = (world.roughness + USUAL_ROUGHNESS - 1) / USUAL_ROUGHNESS;
    const uint64_t step_us = frames ? FRAME_US * frames : 1;
    return (time_us + step_us - 1) / step_us * step_us;
}

uint64_t usb_write(Usb *usb, const uint8_t *bytes, size_t count) {
    queue_put(&usb->from_host, bytes, count);
    return usb->from_host_us = next_frame_us(world.now_us);
}

uint64_t usb_next_arrival(const Usb *usb) {
    return usb->from_host_us > world.now_us ? usb->from_host_us : NEVER;
}

static void land_transfers(Usb *usb) {
    while (usb->transfer_count > 0 && usb->transfers[0].arrival_us <= world.now_us) {
        usb->arrived.count += usb->transfers[0].count;
        usb->arrived.arrival_us = usb->transfers[0].arrival_us;
        move_bytes(usb->transfers, usb->transfers + 1, sizeof(Transfer) * --usb->transfer_count);
    }
}

size_t usb_read(Usb *usb, const uint8_t **bytes) {
    land_transfers(usb);
    const size_t count = usb->arrived.count;
    *bytes = usb->to_host.bytes + usb->to_host.start;
    queue_skip(&usb->to_host, count);
    usb->arrived.count = 0;
    return count;
}

void usb_clear(Usb *usb) {
    queue_clear(&usb->from_host);
    queue_clear(&usb->to_host);
    usb->arrived.count = usb->transfer_count = 0;
}

bool hal_host_connected(Board *board) { return board->host_connected && !board->host_left; }

size_t hal_host_room(Board *board) { return HOST_QUEUE_BYTES - queue_length(&board->usb.to_host); }

void hal_host_send(Board *board, const uint8_t *bytes, size_t count) {
    Usb *usb = &board->usb;
    if (board->power != POWER_RUNNING || !hal_host_connected(board)) {
        return;
    }
    queue_put(&usb->to_host, bytes, count);
    land_transfers(usb);
    const uint64_t arrival_us = next_frame_us(world.roughness ? board->busy_us : world.now_us);
    Transfer *last = usb->transfers + usb->transfer_count - 1;
    if (usb->transfer_count == 0 ||
        (last->arrival_us < arrival_us && usb->transfer_count < USB_TRANSFERS)) {
        *++last = (Transfer){0};
        usb->transfer_count++;
    }
    *last = (Transfer){later(last->arrival_us, arrival_us), last->count + count};
}

size_t hal_host_receive(Board *board, uint8_t *bytes, size_t capacity) {
    Usb *usb = &board->usb;
    const bool arrived = hal_host_connected(board) && world.now_us >= usb->from_host_us;
    return arrived ? queue_take(&usb->from_host, bytes, capacity) : 0;
}
