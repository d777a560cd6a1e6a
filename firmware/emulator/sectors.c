#include "sectors.h"

#include "world.h"

enum { SECTOR = HAL_FLASH_SECTOR_BYTES, SECTORS = FLASH_USED_BYTES / SECTOR };

// Of the partition table and the first image. New boards share them until they write there.
enum { FACTORY_SECTORS = 3 };
static uint8_t *factory[FACTORY_SECTORS];

static uint8_t *writable(Board *board, uint32_t address) {
    uint8_t **sector = &board->sectors[address / SECTOR];
    if (!*sector || (address < FACTORY_SECTORS * SECTOR && *sector == factory[address / SECTOR])) {
        uint8_t *own = allocate(SECTOR);
        sectors_read(board, address / SECTOR * SECTOR, own, SECTOR);
        release(*sector);
        *sector = own;
    }
    return *sector + address % SECTOR;
}

static void erase(Board *board, uint32_t address) {
    release(board->sectors[address / SECTOR]);
    board->sectors[address / SECTOR] = NULL;
}

// Counts an operation, and says whether the power fails during it.
static bool is_torn(Board *board) {
    return board->flash_operations_left >= 0 && board->flash_operations_left-- == 0;
}

void sectors_read(const Board *board, uint32_t address, uint8_t *to, size_t count) {
    while (count > 0) {
        const uint8_t *sector = board->sectors[address / SECTOR];
        const size_t piece = smaller(count, SECTOR - address % SECTOR);
        if (sector) {
            copy_bytes(to, sector + address % SECTOR, piece);
        } else {
            fill_bytes(to, 0xFF, piece);
        }
        to += piece;
        address += piece;
        count -= piece;
    }
}

bool sectors_erase(Board *board, uint32_t address) {
    if (!is_torn(board)) {
        erase(board, address);
        return true;
    }
    uint8_t *sector = writable(board, address);
    for (size_t i = 0; i < SECTOR; i++) {
        sector[i] |= (uint8_t)roll(&board->dice);
    }
    return false;
}

bool sectors_write_page(Board *board, uint32_t address, const uint8_t *page) {
    const bool torn = is_torn(board);
    uint8_t *to = writable(board, address);
    for (size_t i = 0; i < HAL_FLASH_PAGE_BYTES; i++) {
        to[i] &= page[i] | (torn ? (uint8_t)roll(&board->dice) : 0);
    }
    return !torn;
}

EXPORT(cut_power_after) void world_cut_power_after(int index, int32_t flash_operations) {
    world.boards[index]->flash_operations_left = flash_operations;
}

void sectors_new(Board *board) {
    board->sectors = allocate(SECTORS * sizeof *board->sectors);
    fill_bytes(board->sectors, 0, SECTORS * sizeof *board->sectors);
    for (int i = 0; i < FACTORY_SECTORS && factory[i]; i++) {
        board->sectors[i] = retain(factory[i]);
    }
    uint8_t key[KEY_BYTES];
    hmac_sha256(world.secret, &board->chip_id, sizeof board->chip_id, key);
    owner_record(key, writable(board, FLASH_KEY_AT));
}

void sectors_delete(Board *board) {
    for (int i = 0; i < SECTORS; i++) {
        release(board->sectors[i]);
    }
    release(board->sectors);
}

// The mailbox holds the start of the flash of all boards that are added from now on. Call it once.
EXPORT(set_factory) void world_set_factory(void) {
    for (int i = 0; i < FACTORY_SECTORS; i++) {
        copy_bytes(factory[i] = allocate(SECTOR), mailbox + i * SECTOR, SECTOR);
    }
}

// These two go through the mailbox, and count from the start of the flash.
EXPORT(get_flash) void world_get_flash(int index, uint32_t address, uint32_t count) {
    sectors_read(world.boards[index], address, mailbox, count);
}

// Whole sectors.
EXPORT(set_flash) void world_set_flash(int index, uint32_t address, uint32_t count) {
    Board *board = world.boards[index];
    for (uint32_t at = 0; at < count; at += SECTOR) {
        erase(board, address + at);
        for (uint32_t i = 0; i < SECTOR; i++) {
            if (mailbox[at + i] != 0xFF) {
                copy_bytes(writable(board, address + at), mailbox + at, SECTOR);
                break;
            }
        }
    }
}
