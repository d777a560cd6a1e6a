// The debug port: raw bytes on USB CDC. TinyUSB's own FIFO is the send queue, and all of its work
// happens in usb_poll(), so nothing here waits for the host.
#include "board.h"
#include "tusb.h"

enum { LEAVE_US = 100000, LAST_PACKET_US = 5000 };

static_assert(CFG_TUD_CDC_TX_BUFSIZE >= 8192, "hal.h promises the core this much room");

void usb_init(void) { tusb_init(); }

static bool has_unsent(void) {
    return tud_cdc_connected() && tud_cdc_write_available() < CFG_TUD_CDC_TX_BUFSIZE;
}

uint64_t usb_poll(void) {
    bool news = tud_task_event_ready();
    if (news)
        tud_task();
    if (has_unsent())
        tud_cdc_write_flush();
    // The core gets another turn at once if there is news. It asks for more while it takes bytes.
    return news ? 0 : NO_DEADLINE;
}

// What one host left behind is not for the next.
void tud_cdc_line_state_cb(__unused uint8_t interface, bool dtr, __unused bool rts) {
    if (!dtr) {
        tud_cdc_write_clear();
        tud_cdc_read_flush();
    }
}

void usb_leave(void) {
    uint64_t deadline_us = time_us_64() + LEAVE_US;
    while (has_unsent() && time_us_64() < deadline_us) {
        usb_poll();
        idle_until(time_us_64() + 100);
    }
    sleep_us(LAST_PACKET_US);
    tud_disconnect();
}

bool hal_host_connected(__unused Board *board) { return tud_cdc_connected(); }

size_t hal_host_room(__unused Board *board) { return tud_cdc_write_available(); }

void hal_host_send(__unused Board *board, const uint8_t *bytes, size_t count) {
    tud_cdc_write(bytes, count);
}

size_t hal_host_receive(__unused Board *board, uint8_t *bytes, size_t capacity) {
    // A read releases a mutex, which signals an event and so would cut every sleep short.
    return tud_cdc_available() ? tud_cdc_read(bytes, capacity) : 0;
}
