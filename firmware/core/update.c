// Decides which images may go into the idle slot, and when the cell changes over.
#include "cell.h"
#include "image.h"
#include "messages.h"

// Long enough for a gateway's USB port to come back, and for the tree to grow again behind it.
enum { LONGEST_TRIAL_US = 20000000, NO_SLOT = 0xFF };

typedef enum { IDLE_NOTHING, IDLE_NEW, IDLE_EARLIER } Idle;

static Outcome refused(ImageRefusal why) { return (Outcome){RESULT_IMAGE_REFUSED, (uint8_t)why}; }

static int idle_slot(const Cell *cell) { return !cell->boot.image_slot; }

static bool is_for_this_board(const Cell *cell, const Image *image) {
    return same_text(cell->boot.pins, image->label.pins);
}

void update_boot(Cell *cell) {
    const ImageSource running = image_in_slot(cell->board, cell->boot.image_slot);
    Update *update = &cell->update;
    Image image;
    if (cell->boot.has_slots && image_find(&running, &image) == IMAGE_ACCEPTED) {
        update->generation = image.generation;
        update->on_trial = image.for_trial;
    }
    update->restart_us = update->on_trial ? cell->now_us + LONGEST_TRIAL_US : NEVER;
}

uint64_t update_poll(Cell *cell) {
    if (cell->now_us < cell->update.restart_us) {
        return cell->update.restart_us;
    }
    cell->halted = true;
    if (cell->update.on_trial) {
        hal_reboot(cell->board);
    } else {
        hal_start_image(cell->board, idle_slot(cell));
    }
    return NEVER;
}

static Idle look_at_idle(Cell *cell, Image *image) {
    const ImageSource idle = image_in_slot(cell->board, idle_slot(cell));
    if (!cell->boot.has_slots || image_open(&idle, image) || !is_for_this_board(cell, image)) {
        return IDLE_NOTHING;
    }
    if (!image->for_trial) {
        return IDLE_EARLIER;
    }
    return image->generation > cell->update.generation ? IDLE_NEW : IDLE_NOTHING;
}

Outcome update_describe(Cell *cell, const Command *command) {
    Image image;
    const Idle idle = look_at_idle(cell, &image);
    uint8_t *at = begin_reply(cell, command->tag, outcome(RESULT_DONE));
    at = put_u8(at, cell->boot.has_slots ? cell->boot.image_slot : NO_SLOT);
    at = put_u8(put_u8(at, cell->update.on_trial), (uint8_t)idle);
    at = put_text(put_u32(at, cell->update.generation), cell->boot.pins);
    at = put_text(at, idle == IDLE_NOTHING ? "" : image.label.version);
    finish_reply(cell, put_text(at, idle == IDLE_NOTHING ? "" : image.label.build_id));
    return outcome(RESULT_NO_REPLY);
}

// Whether the load under way is an image that may go into the idle slot.
static Outcome check_load(Cell *cell, Image *image) {
    const ImageSource loaded = {.bytes = cell->loader.bytes, .size = cell->loader.size};
    if (!cell->boot.has_slots) {
        return refused(IMAGE_NO_SLOTS);
    }
    if (cell->update.on_trial) {
        return refused(IMAGE_ON_TRIAL);
    }
    if (!loaded.bytes) {
        return outcome(RESULT_OUT_OF_ORDER);
    }
    const ImageRefusal refusal = image_open(&loaded, image);
    if (refusal) {
        return refused(refusal);
    }
    if (!image->for_trial || image->size != loaded.size) {
        return refused(IMAGE_NOT_SEALED);
    }
    if (!is_for_this_board(cell, image)) {
        return refused(IMAGE_OTHER_BOARD);
    }
    // Or the boot ROM would erase the running image when the new one is kept.
    return image->generation > cell->update.generation ? outcome(RESULT_DONE)
                                                       : refused(IMAGE_NOT_NEWER);
}

Outcome update_check(Cell *cell, const Command *command) {
    Image image;
    const Outcome checked = check_load(cell, &image);
    const bool other =
        checked.result == RESULT_DONE && get_u32(image.hash) != get_u32(command->payload);
    return other ? refused(IMAGE_DAMAGED) : checked;
}

Outcome update_install(Cell *cell, const Command *command) {
    Image image;
    Outcome reply = check_load(cell, &image);
    if (reply.result == RESULT_DONE) {
        reply = owner_permits(cell, command, image.hash, sizeof image.hash);
    }
    if (reply.result != RESULT_DONE) {
        return reply;
    }
    cell->update.restart_us = NEVER;
    return outcome(
        copier_begin(cell, HAL_IMAGE_REGION + idle_slot(cell), cell->loader.bytes, image.size));
}

static uint64_t after_delay_us(const Cell *cell, const Command *command) {
    return cell->now_us + earlier(UINT64_C(1000) * get_u16(command->payload), LONGEST_TRIAL_US);
}

// The delay lets the same command reach the cells below, and their replies come back.
static Outcome change_over(Cell *cell, const Command *command, Idle wanted) {
    Image image;
    const Outcome permit = owner_permits(cell, command, NULL, 0);
    if (permit.result != RESULT_DONE) {
        return permit;
    }
    if (cell->update.on_trial) {
        return refused(IMAGE_ON_TRIAL);
    }
    if (look_at_idle(cell, &image) != wanted) {
        return refused(IMAGE_NONE_THERE);
    }
    cell->update.restart_us = after_delay_us(cell, command);
    return outcome(RESULT_DONE);
}

Outcome update_try(Cell *cell, const Command *command) {
    return change_over(cell, command, IDLE_NEW);
}

// As it starts the earlier image, the boot ROM erases the first sector of this one.
Outcome update_roll_back(Cell *cell, const Command *command) {
    return change_over(cell, command, IDLE_EARLIER);
}

Outcome update_set_deadline(Cell *cell, const Command *command) {
    if (cell->update.on_trial) {
        cell->update.restart_us = after_delay_us(cell, command);
    }
    return outcome(RESULT_DONE);
}

static Result end_trial(Cell *cell) {
    const ImageSource running = image_in_slot(cell->board, cell->boot.image_slot);
    Image image;
    const Result room = loader_begin(cell, HAL_FLASH_SECTOR_BYTES);
    if (room != RESULT_DONE) {
        return room;
    }
    hal_keep_image(cell->board, cell->loader.bytes);
    loader_abandon(cell);
    links_rest_after_erase(cell);
    if (image_open(&running, &image) || image.for_trial) {
        return RESULT_FLASH_FAILED;
    }
    cell->update.on_trial = false;
    cell->update.restart_us = NEVER;

    // The host's test has taken the stored program's place.
    const bool paused = cell->runner.paused;
    runner_start(cell, &(Program){0});
    loader_boot(cell);
    runner_pause(cell, paused);
    return RESULT_DONE;
}

Outcome update_keep(Cell *cell, const Command *command) {
    const Outcome permit = owner_permits(cell, command, NULL, 0);
    if (permit.result != RESULT_DONE) {
        return permit;
    }
    if (get_u32(command->payload) != cell->update.generation) {
        return outcome(RESULT_OUT_OF_ORDER); // The trial is over, and this is the old image.
    }
    return outcome(cell->update.on_trial ? end_trial(cell) : RESULT_DONE);
}
