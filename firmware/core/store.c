// Keeps the program in two flash slots. A write goes to the slot that is not in use, and its header
// goes last, so a power cut at any moment leaves the old program or the new one.
#include "store.h"

#include "crc32.h"

enum {
    MAGIC = 0x544C5389, // "\x89SLT"
    VERSION = 1,
    HEADER_BYTES = 24,
    CRC_BYTES = 4,
    PROGRAM_OFFSET = HAL_FLASH_SECTOR_BYTES,
    PAGE = HAL_FLASH_PAGE_BYTES,
    SECTOR = HAL_FLASH_SECTOR_BYTES,
};

static Stored read_header(Board *board, int slot) {
    uint8_t header[HEADER_BYTES];
    hal_flash_read(board, slot, 0, header, sizeof header);
    const Stored stored = {slot, get_u32(header + 8), get_u32(header + 12), get_u32(header + 16)};
    const bool valid = get_u32(header) == MAGIC && get_u32(header + 4) == VERSION &&
                       get_u32(header + 20) == crc32_update(0, header, 20) &&
                       stored.size > CRC_BYTES && stored.size <= HAL_PROGRAM_MAX_BYTES;
    return valid ? stored : (Stored){0};
}

static void write_header(Board *board, Stored stored) {
    uint8_t page[PAGE];
    fill_bytes(page, 0xFF, sizeof page);
    uint8_t *at = put_u32(page, MAGIC);
    at = put_u32(at, VERSION);
    at = put_u32(at, stored.generation);
    at = put_u32(at, stored.size);
    at = put_u32(at, stored.id);
    put_u32(at, crc32_update(0, page, HEADER_BYTES - CRC_BYTES));
    hal_flash_write_page(board, stored.slot, 0, page);
}

// Whether the slot's program passes its own CRC, and is the one that `stored` names.
static bool is_intact(Board *board, Stored stored) {
    if (stored.id == 0) {
        return false;
    }
    uint8_t page[PAGE];
    const uint32_t end = stored.size - CRC_BYTES;
    uint32_t crc = 0;
    for (uint32_t offset = 0; offset < end; offset += PAGE) {
        const size_t count = smaller(PAGE, end - offset);
        hal_flash_read(board, stored.slot, PROGRAM_OFFSET + offset, page, count);
        crc = crc32_update(crc, page, count);
    }
    hal_flash_read(board, stored.slot, PROGRAM_OFFSET + end, page, CRC_BYTES);
    return get_u32(page) == crc && program_id_of_crc(crc) == stored.id;
}

static bool holds(Board *board, int slot, const Program *program) {
    uint8_t page[PAGE];
    for (uint32_t offset = 0; offset < program->size; offset += PAGE) {
        const size_t count = smaller(PAGE, program->size - offset);
        hal_flash_read(board, slot, PROGRAM_OFFSET + offset, page, count);
        if (!same_bytes(page, program->bytes + offset, count)) {
            return false;
        }
    }
    return true;
}

static void write_page(Board *board, int slot, const Program *program, uint32_t offset) {
    uint8_t page[PAGE];
    fill_bytes(page, 0xFF, sizeof page);
    copy_bytes(page, program->bytes + offset, smaller(PAGE, program->size - offset));
    hal_flash_write_page(board, slot, PROGRAM_OFFSET + offset, page);
}

Stored store_find(Board *board) {
    const Stored slots[HAL_FLASH_SLOTS] = {read_header(board, 0), read_header(board, 1)};
    const int newer = (int32_t)(slots[1].generation - slots[0].generation) > 0;
    if (is_intact(board, slots[newer])) {
        return slots[newer];
    }
    return is_intact(board, slots[!newer]) ? slots[!newer] : (Stored){0};
}

void store_read(Board *board, Stored stored, uint8_t *bytes) {
    hal_flash_read(board, stored.slot, PROGRAM_OFFSET, bytes, stored.size);
}

bool store_holds(Board *board, const Program *program) {
    const Stored stored = store_find(board);
    return stored.id == program->id && holds(board, stored.slot, program);
}

StoreJob store_plan(Board *board, const Program *program) {
    const Stored old = store_find(board);
    if (program->id == 0) {
        // The slot in use goes last, or a power cut could bring back the program before it.
        return (StoreJob){.fresh.slot = old.slot};
    }
    return (StoreJob){
        .fresh = {old.id ? !old.slot : 0, old.generation + 1, program->size, program->id}};
}

StoreStep store_next_step(const StoreJob *job) {
    if (job->fresh.id == 0) {
        return job->erased < HAL_FLASH_SLOTS * SECTOR ? STEP_ERASE : STEP_NONE;
    }
    if (job->written < job->fresh.size) {
        return job->erased <= PROGRAM_OFFSET + job->written ? STEP_ERASE : STEP_PAGE;
    }
    return job->written < job->fresh.size + PAGE ? STEP_HEADER : STEP_NONE;
}

void store_step(Board *board, StoreJob *job, const Program *program) {
    const int slot = job->fresh.slot;
    const StoreStep step = store_next_step(job);
    if (step == STEP_ERASE && job->fresh.id == 0) {
        hal_flash_erase_sector(board, job->erased ? slot : !slot, 0);
    } else if (step == STEP_ERASE) {
        hal_flash_erase_sector(board, slot, job->erased);
    } else if (step == STEP_PAGE) {
        write_page(board, slot, program, job->written);
    } else if (holds(board, slot, program)) {
        write_header(board, job->fresh);
    }
    job->erased += step == STEP_ERASE ? SECTOR : 0;
    job->written += step == STEP_ERASE ? 0 : PAGE;
}
