// Notes where the firmware was when it faulted or hung, in RAM that outlasts the watchdog's reset.
// A hang is caught by a timer that interrupts everything else shortly before the watchdog bites.
#include "board.h"
#include "hardware/irq.h"
#include "hardware/structs/scb.h"
#include "hardware/watchdog.h"

enum { NOTED = 0x4E4F5445, RESTART_MS = 10 };

// What the processor pushes when it takes an exception.
typedef struct {
    uint32_t r0, r1, r2, r3, r12, lr, pc, xpsr;
} Stacked;

static volatile uint32_t __uninitialized_ram(mark);
static volatile Crash __uninitialized_ram(noted);
static const volatile uint32_t *update_number;
static uint alarm;

static void note(Crash crash) {
    crash.update = update_number ? *update_number : 0;
    noted = crash;
    mark = NOTED;
}

static void __used note_fault(const Stacked *stacked, uintptr_t stack_limit) {
    // The status goes first: with a wild stack pointer, reading the frame locks the processor up.
    note((Crash){.kind = CRASH_FAULT, .status = scb_hw->cfsr});
    watchdog_enable(RESTART_MS, true);
    if ((uintptr_t)stacked > stack_limit) { // A full stack had no room for the frame.
        noted.pc = stacked->pc;
        noted.lr = stacked->lr;
    }
    for (;;)
        tight_loop_contents();
}

// Every fault ends up here. The stack's limit is lifted, since that may be what was hit; below it
// lies the unused stack of the second core.
void __attribute__((naked)) isr_hardfault(void) {
    __asm("mov r0, sp\n"
          "mrs r1, msplim\n"
          "movs r2, #0\n"
          "msr msplim, r2\n"
          "b note_fault");
}

static void __used note_hang(const Stacked *stacked) {
    timer_hw->intr = 1u << alarm;
    note((Crash){.kind = CRASH_HANG, .pc = stacked->pc, .lr = stacked->lr});
}

static void __attribute__((naked)) on_alarm(void) {
    __asm("mov r0, sp\n"
          "b note_hang");
}

Crash crash_init(const volatile uint32_t *update) {
    const Crash before = mark == NOTED ? noted : (Crash){0};
    mark = 0;
    update_number = update;
    alarm = hardware_alarm_claim_unused(true);
    const uint irq = hardware_alarm_get_irq_num(alarm);
    irq_set_exclusive_handler(irq, on_alarm);
    irq_set_priority(irq, PICO_HIGHEST_IRQ_PRIORITY);
    hw_set_bits(&timer_hw->inte, 1u << alarm);
    irq_set_enabled(irq, true);
    return before;
}

// With interrupts off the timer cannot note a hang, so one without a place is noted beforehand.
void crash_expect_life_within(uint32_t us) {
    timer_hw->alarm[alarm] = time_us_32() + us;
    note((Crash){.kind = CRASH_HANG});
}
