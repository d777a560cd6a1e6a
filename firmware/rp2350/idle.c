// Lets the processor sleep while nothing is due.
#include "board.h"
#include "hardware/irq.h"
#include "hardware/sync.h"

static uint alarm;

// Taking the interrupt has ended the sleep, which is all that it is for.
static void on_alarm(void) { timer_hw->intr = 1u << alarm; }

void idle_init(void) {
    alarm = hardware_alarm_claim_unused(true);
    irq_set_exclusive_handler(hardware_alarm_get_irq_num(alarm), on_alarm);
    hw_set_bits(&timer_hw->inte, 1u << alarm);
    irq_set_enabled(hardware_alarm_get_irq_num(alarm), true);
}

// An interrupt since the last sleep has set the event flag, so none is slept through.
void idle_until(uint64_t deadline_us) {
    if (deadline_us <= time_us_64())
        return;
    timer_hw->alarm[alarm] = (uint32_t)deadline_us;
    if (deadline_us > time_us_64()) // Else the alarm may have been set too late to match.
        __wfe();
}
