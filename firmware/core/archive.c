// A ring of reports of any lengths, each in one piece, the oldest making room for the newest.
#include "cell.h"
#include "crc32.h"

enum { FLOATS_AT = sizeof(ReportHead) + HAL_PORTS * PEER_BYTES, QUIET_NAN = 0x7FC00000 };

_Static_assert(sizeof(ReportHead) == 36, "as a REPORT begins");

static size_t state_bytes(const Entry *entry) { return sizeof(float) * entry->report.state_size; }

Peer entry_peer(const Entry *entry, int port) {
    Peer peer = {0};
    copy_bytes(&peer, (const uint8_t *)(&entry->report + 1) + port * PEER_BYTES, PEER_BYTES);
    return peer;
}

const uint8_t *entry_input(const Entry *entry, int input) {
    return (const uint8_t *)&entry->report + FLOATS_AT + (size_t)input * state_bytes(entry);
}

const uint8_t *entry_acceleration(const Entry *entry) {
    static const uint8_t none[6];
    const uint8_t *at = entry_input(entry, PROGRAM_INPUTS + 1) + HAL_LED_BYTES + 1;
    return at < (const uint8_t *)&entry->report + entry->length ? at : none;
}

// The program format leaves the bits of a NaN open, so all count as one.
static uint32_t hash_of(const Entry *entry) {
    const uint8_t *plain = entry_input(entry, 0), *leds = entry_input(entry, PROGRAM_INPUTS + 1);
    uint32_t crc = 0;
    for (const uint8_t *at = plain; at < leds; at += sizeof(float)) {
        if ((get_u32(at) & 0x7FFFFFFF) > 0x7F800000) {
            crc = crc32_update(crc, plain, (size_t)(at - plain));
            crc = crc32_update(crc, &(uint32_t){QUIET_NAN}, sizeof(float));
            plain = at + sizeof(float);
        }
    }
    return crc32_update(crc, plain, (size_t)(leds - plain) + HAL_LED_BYTES);
}

static void forget_between(Cell *cell, uint32_t from, uint32_t to) {
    Archive *archive = &cell->archive;
    for (; archive->count > 0; archive->first++, archive->count--) {
        const uint32_t offset = cell->archive_memory.offsets[archive->first % ARCHIVE_ENTRIES];
        if (offset < from || offset >= to) {
            return;
        }
    }
}

_Static_assert(ARCHIVE_BYTES / (FLOATS_AT + HAL_LED_BYTES) < ARCHIVE_ENTRIES, "an offset for each");

void archive_add(Cell *cell, const uint8_t *report, size_t length) {
    Archive *archive = &cell->archive;
    const Runner *runner = &cell->runner;
    if (archive->first + archive->count != runner->total) {
        *archive = (Archive){.first = runner->total};
    }
    const uint32_t size = (uint32_t)(offsetof(Entry, report) + length);
    if (archive->free_at + size > ARCHIVE_BYTES) {
        forget_between(cell, archive->free_at, ARCHIVE_BYTES);
        archive->free_at = 0;
    }
    forget_between(cell, archive->free_at, archive->free_at + size);

    uint8_t *place = cell->archive_memory.bytes + archive->free_at;
    copy_bytes(place + offsetof(Entry, report), report, length);
    Entry *entry = (Entry *)place;
    entry->length = (uint16_t)length;
    entry->period_ms = runner->program.period_ms;
    entry->hash = hash_of(entry);
    entry->round = cell->tree.own.round;
    entry->vouched = 0;
    for (int port = 0; port < HAL_PORTS; port++) {
        entry->vouched |= (uint8_t)((runner->vouched_rounds[port] == entry->round) << port);
    }
    cell->archive_memory.offsets[runner->total % ARCHIVE_ENTRIES] = archive->free_at;
    archive->free_at += size;
    archive->count++;
}

const Entry *archive_find(const Cell *cell, uint32_t total) {
    if (total - cell->archive.first >= cell->archive.count) {
        return NULL;
    }
    const ArchiveMemory *memory = &cell->archive_memory;
    return (const Entry *)(memory->bytes + memory->offsets[total % ARCHIVE_ENTRIES]);
}
