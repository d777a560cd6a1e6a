// A binary heap of wake-up times. A key is a time with the cell's index in its low bits.
#include "agenda.h"

#include "deadline.h"

static uint64_t keys[WORLD_MAX_CELLS + 1]; // The root is at 1.
static uint16_t places[WORLD_MAX_CELLS];   // 0 for a cell that is not in the heap.
static unsigned count;

static void put(unsigned place, uint64_t key) {
    keys[place] = key;
    places[key % WORLD_MAX_CELLS] = (uint16_t)place;
}

static void settle(unsigned place, uint64_t key) {
    for (; place > 1 && key < keys[place / 2]; place /= 2) {
        put(place, keys[place / 2]);
    }
    for (unsigned child; (child = 2 * place) <= count; place = child) {
        child += child < count && keys[child + 1] < keys[child];
        if (key < keys[child]) {
            break;
        }
        put(place, keys[child]);
    }
    put(place, key);
}

void agenda_set(int index, uint64_t time_us) {
    const unsigned place = places[index];
    if (time_us != NEVER) {
        settle(place ? place : ++count, time_us * WORLD_MAX_CELLS + (unsigned)index);
    } else if (place) {
        places[index] = 0;
        if (place != count--) {
            settle(place, keys[count + 1]);
        }
    }
}

uint64_t agenda_time_of(int index) {
    return places[index] ? keys[places[index]] / WORLD_MAX_CELLS : NEVER;
}

int agenda_first(uint64_t by_us) {
    return count > 0 && keys[1] / WORLD_MAX_CELLS <= by_us ? (int)(keys[1] % WORLD_MAX_CELLS) : -1;
}

int agenda_soon(unsigned n) { return n < count ? (int)(keys[n + 1] % WORLD_MAX_CELLS) : -1; }
