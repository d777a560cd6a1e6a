// Writes pages from the archive. A page says only how its updates depart from the rule that each
// comes one period after the last, and uses each neighbour's next state.
#include "cell.h"
#include "crc32.h"

enum { PAGE_KEY = 1, PAGE_BEGINS = 2, PAGE_SKIPS = 4, PAGE_RECALLED = 8, PAGE_DOUBTED = 16 };
// An event's first byte is its kind, plus its port. Its second is the update's place in the page.
enum { TIME = 0x00, SENSE = 0x04, PEER = 0x08, AGE = 0x0C, QUOTE = 0x10, STEPS = 0x14 };
enum {
    PAGE_UPDATES = 128,
    PAGE_HEAD_BYTES = 19,
    // A page takes no further update after this, since one can add 1,200 bytes.
    PAGE_FULL_BYTES = 600,
    LONGEST_STEP = 3,
    IDLE_US = 2000000, // Between signs of life, while the host is still finding the cells.
    USUAL_AGE = 55,    // In the units of a Peer: a keep-alive's interval, and a little.
};

typedef struct {
    uint8_t *at;
    uint8_t quoted; // Ports whose states are wanted even if their neighbour vouches for them.
    uint8_t uneven; // Ports with a step other than 1.
    uint8_t steps[HAL_PORTS][PAGE_UPDATES / 4];
} Page;

static uint64_t time_of(const Entry *entry) {
    return entry->report.time_us[0] | (uint64_t)entry->report.time_us[1] << 32;
}

// Whether the host can get from one update to the other without being told where it stands.
static bool continues(const Entry *before, const Entry *entry) {
    const ReportHead *a = &before->report, *b = &entry->report;
    return a->program == b->program && a->epoch == b->epoch && a->update + 1 == b->update &&
           a->seed == b->seed && before->round == entry->round;
}

static uint8_t *put_event(Page *page, int kind, size_t index) {
    return put_u8(put_u8(page->at, (uint8_t)kind), (uint8_t)index);
}

static void write_key(Page *page, const Entry *entry) {
    const ReportHead *report = &entry->report;
    uint8_t *at = put_u8(put_u8(page->at, entry->round), (uint8_t)report->state_size);
    at = put_u32(put_u32(put_u16(at, entry->period_ms), report->program), report->epoch);
    at = put_u32(put_u32(at, report->update), report->seed);
    page->at = put_bytes(at, entry_input(entry, 0), sizeof(float) * report->state_size);
}

static void write_port(Page *page, const Entry *before, const Entry *entry, size_t index,
                       int port) {
    const Peer now = entry_peer(entry, port), then = before ? entry_peer(before, port) : (Peer){0};
    const bool same = now.chip_id == then.chip_id && now.program == then.program &&
                      now.epoch == then.epoch && now.port == then.port;
    const bool present = now.port & PEER_PRESENT;
    uint32_t step = now.update - then.update;
    const bool repeated = before && same && step == 0;
    if (!same || step > LONGEST_STEP) {
        uint8_t *at = put_u64(put_event(page, PEER + port, index), now.chip_id);
        at = put_u32(put_u32(put_u32(at, now.program), now.epoch), now.update);
        page->at = put_u8(at, now.port);
        step = 1;
    }
    if (present && step != 1) {
        page->uneven |= (uint8_t)(1 << port);
    }
    page->steps[port][index / 4] |= (uint8_t)(step << index % 4 * 2);
    if (now.age > USUAL_AGE) {
        page->at = put_u8(put_event(page, AGE + port, index), now.age);
    }
    const uint8_t quoted = page->quoted | (uint8_t)~entry->vouched;
    const bool quoted_before = repeated && (page->quoted | (uint8_t)~before->vouched) >> port & 1;
    if (present && now.program == entry->report.program && quoted >> port & 1 && !quoted_before) {
        page->at = put_bytes(put_event(page, QUOTE + port, index), entry_input(entry, 1 + port),
                             sizeof(float) * entry->report.state_size);
    }
}

// `before` is NULL for the first update after a key.
static void write_update(Page *page, const Entry *before, const Entry *entry, size_t index) {
    const ReportHead *report = &entry->report;
    const uint64_t period_us = UINT64_C(1000) * entry->period_ms;
    if (!before || report->flags != before->report.flags ||
        time_of(entry) / period_us != time_of(before) / period_us + 1) {
        uint8_t *at = put_u64(put_event(page, TIME, index), time_of(entry));
        page->at = put_u8(put_u32(at, report->compute_us), report->flags);
    }
    if (!before || report->buttons != before->report.buttons ||
        !same_bytes(entry_acceleration(entry), entry_acceleration(before), 6)) {
        uint8_t *at = put_u8(put_event(page, SENSE, index), report->buttons);
        page->at = put_bytes(at, entry_acceleration(entry), 6);
    }
    for (int port = 0; port < HAL_PORTS; port++) {
        write_port(page, before, entry, index, port);
    }
}

// Sends one page of up to `most` updates, and returns how many it holds.
static size_t send_page(Cell *cell, uint32_t first, size_t most, uint8_t flags, uint8_t quoted) {
    uint8_t *const start = cell->host.encoded; // A relayed cell has no other use for it.
    Page page = {.at = start + PAGE_HEAD_BYTES, .quoted = quoted};
    flags |= cell->tree.doubted ? PAGE_DOUBTED : 0;
    const Entry *before = flags ? NULL : archive_find(cell, first - 1), *entry;
    uint32_t digest = 0;
    size_t count = 0;
    for (; count < smaller(most, PAGE_UPDATES) && page.at < start + PAGE_FULL_BYTES &&
           (entry = archive_find(cell, first + (uint32_t)count));
         before = entry, count++) {
        if (!before || !continues(before, entry)) {
            if (count > 0) {
                break;
            }
            before = NULL;
            flags |= PAGE_KEY;
            write_key(&page, entry);
        }
        write_update(&page, before, entry, count);
        digest = crc32_update(digest, &entry->hash, sizeof entry->hash);
    }
    for (int port = 0; port < HAL_PORTS; port++) {
        if (page.uneven >> port & 1) {
            page.at =
                put_bytes(put_event(&page, STEPS + port, 0), page.steps[port], (count + 3) / 4);
        }
    }
    uint8_t *at = put_u32(put_u32(put_u8(put_u8(start, flags), (uint8_t)count), first), digest);
    at = put_u32(put_u32(at, (uint32_t)cell->tree.wave_us), cell->tree.own.root_us);
    put_u8(at, (uint8_t)cell->tree.own.root);
    post_up(cell, PARCEL_JOURNAL, start, (size_t)(page.at - start));
    return count;
}

// Updates count only while the host has asked for journals, and does not get the reports.
static bool is_wanted(const Tree *tree) { return tree_is_relayed(tree) && tree->own.round != 0; }

static void send_pages(Cell *cell, bool even_if_empty) {
    Journal *journal = &cell->journal;
    const Archive *archive = &cell->archive;
    while (post_is_clear(cell) && tree_has_parent(&cell->tree)) {
        const bool behind = is_wanted(&cell->tree) && journal->next != cell->runner.total + 1;
        journal->was_cut_off &= behind;
        if (!behind && !even_if_empty) {
            return;
        }
        uint8_t flags = journal->running ? 0 : PAGE_BEGINS;
        if (behind && !archive_find(cell, journal->next)) {
            flags |= journal->was_cut_off ? PAGE_BEGINS : PAGE_SKIPS;
            journal->next = archive->first + archive->count / 2; // The oldest would soon be gone.
        }
        const size_t count = send_page(cell, journal->next, behind ? PAGE_UPDATES : 0, flags, 0);
        journal->next += (uint32_t)count;
        journal->running |= count > 0;
        journal->was_cut_off &= !(flags & PAGE_BEGINS);
        journal->due_us =
            cell->now_us + (cell->tree.own.round ? tree_interval_us(&cell->tree) : IDLE_US);
        even_if_empty = false;
        if (count == 0) {
            return;
        }
    }
}

void journal_flush(Cell *cell) { send_pages(cell, false); }

uint64_t journal_poll(Cell *cell) {
    Journal *journal = &cell->journal;
    if (!is_wanted(&cell->tree)) {
        journal->next = cell->runner.total + 1;
        journal->running = false;
    }
    if (!tree_has_parent(&cell->tree)) {
        journal->was_cut_off = true;
        return NEVER;
    }
    if (cell->tree.own.round) {
        journal->due_us = earlier(journal->due_us, cell->now_us + tree_interval_us(&cell->tree));
    }
    if (cell->now_us >= journal->due_us) {
        send_pages(cell, true);
    }
    return journal->due_us > cell->now_us ? journal->due_us : NEVER; // Else an ack will wake it.
}

void journal_recall_page(Cell *cell, uint32_t first, size_t count, uint8_t ports) {
    for (size_t sent = 1; sent > 0 && count > 0 && post_is_clear(cell); count -= sent) {
        sent = send_page(cell, first, count, PAGE_RECALLED, ports);
        first += (uint32_t)sent;
    }
}

void journal_recall_hashes(Cell *cell, uint32_t first, size_t count) {
    uint8_t *const start = cell->host.encoded, *at = put_u32(start, first);
    for (const Entry *entry; count > 0 && (entry = archive_find(cell, first)); count--, first++) {
        at = put_u32(at, entry->hash);
    }
    post_up(cell, PARCEL_HASHES, start, (size_t)(at - start));
}

void journal_recall_report(Cell *cell, uint32_t total) {
    const Entry *entry = archive_find(cell, total);
    if (entry) {
        post_up(cell, PARCEL_REPORT, (const uint8_t *)&entry->report, entry->length);
    }
}
