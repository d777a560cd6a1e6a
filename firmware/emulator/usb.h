// A board's USB port: a queue each way, which the bus serves once in each frame.
#ifndef WORLD_USB_H
#define WORLD_USB_H

#include "board.h"

// Returns when the board will have the bytes.
uint64_t usb_write(Usb *usb, const uint8_t *bytes, size_t count);
// When bytes that are still on their way reach the board, or NEVER.
uint64_t usb_next_arrival(const Usb *usb);
// Takes all that has reached the host. The bytes stay where they are until the board next runs.
size_t usb_read(Usb *usb, const uint8_t **bytes);
// Loses what is queued, both ways.
void usb_clear(Usb *usb);

#endif
