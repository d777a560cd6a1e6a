// Checks each command of docs/debug-protocol.md, hands it to the part that does it, and replies.
#include "cell.h"
#include "messages.h"

enum {
    MAX_CHUNK = 1024,
    GIVEN_SENSES_BYTES = 11,
    COMMIT_STORE = 1,
    COMMIT_PAUSE = 2,
    ALL_PORTS = (1 << HAL_PORTS) - 1,
};

static Outcome on_info(Cell *cell, const Command *command) {
    send_status(cell);
    uint8_t *at = begin_reply(cell, command->tag, outcome(RESULT_DONE));
    at = put_text(at, cell->boot.firmware_name);
    at = put_text(at, cell->boot.firmware_version);
    at = put_text(at, cell->boot.build_id);
    finish_reply(cell, put_text(at, cell->boot.wiring ? cell->boot.wiring : ""));
    return outcome(RESULT_NO_REPLY);
}

static Outcome on_heartbeat(Cell *cell, const Command *command) {
    (void)cell;
    (void)command;
    return outcome(RESULT_NO_REPLY);
}

static Outcome on_load_begin(Cell *cell, const Command *command) {
    return outcome(loader_begin(cell, get_u32(command->payload)));
}

static Outcome on_load_data(Cell *cell, const Command *command) {
    const uint8_t *payload = command->payload;
    return outcome(loader_data(cell, get_u32(payload), payload + 4, command->length - 4));
}

static Outcome on_load_commit(Cell *cell, const Command *command) {
    const uint8_t flags = command->payload[4];
    if (flags & ~(COMMIT_STORE | COMMIT_PAUSE)) {
        return outcome(RESULT_BAD_VALUE);
    }
    if (flags & COMMIT_STORE) {
        const Loader *loader = &cell->loader;
        const Program *running = &cell->runner.program;
        const Outcome permit = loader->bytes
                                   ? owner_permits(cell, command, loader->bytes, loader->size)
                                   : owner_permits(cell, command, running->bytes, running->size);
        if (permit.result != RESULT_DONE) {
            return permit;
        }
    }
    return loader_commit(cell, get_u32(command->payload), flags & COMMIT_STORE,
                         flags & COMMIT_PAUSE);
}

static Outcome on_load_check(Cell *cell, const Command *command) {
    Program program;
    return loader_check(cell, get_u32(command->payload), &program);
}

static Outcome on_unload(Cell *cell, const Command *command) {
    const uint8_t erase = command->payload[0];
    if (erase > 1) {
        return outcome(RESULT_BAD_VALUE);
    }
    const Outcome permit = erase ? owner_permits(cell, command, NULL, 0) : outcome(RESULT_DONE);
    return permit.result == RESULT_DONE ? outcome(loader_unload(cell, erase)) : permit;
}

static Outcome on_read(Cell *cell, const Command *command) {
    const Program *program = &cell->runner.program;
    const size_t offset = smaller(get_u32(command->payload), program->size);
    const size_t count = get_u16(command->payload + 4);
    if (count > MAX_CHUNK) {
        return outcome(RESULT_BAD_VALUE);
    }
    uint8_t *at = begin_reply(cell, command->tag, outcome(RESULT_DONE));
    at = put_u32(put_u32(at, program->id), program->size);
    at = put_bytes(at, program->bytes + offset, smaller(count, program->size - offset));
    finish_reply(cell, at);
    return outcome(RESULT_NO_REPLY);
}

static Outcome on_set_state(Cell *cell, const Command *command) {
    if (command->length != program_state_bytes(&cell->runner.program)) {
        return outcome(RESULT_BAD_VALUE);
    }
    runner_set_state(cell, command->payload);
    return outcome(RESULT_DONE);
}

static Outcome on_set_seed(Cell *cell, const Command *command) {
    cell->runner.seed = get_u32(command->payload);
    return outcome(RESULT_DONE);
}

static Outcome on_pause(Cell *cell, const Command *command) {
    if (command->payload[0] > 1) {
        return outcome(RESULT_BAD_VALUE);
    }
    runner_pause(cell, command->payload[0]);
    return outcome(RESULT_DONE);
}

static Outcome on_latch(Cell *cell, const Command *command) {
    Awaited awaited[HAL_PORTS];
    if (command->payload[0] > ALL_PORTS) {
        return outcome(RESULT_BAD_VALUE);
    }
    copy_bytes(awaited, command->payload + 1, sizeof awaited);
    return outcome(lockstep_latch(cell, command->tag, command->payload[0], awaited));
}

static Outcome on_compute(Cell *cell, const Command *command) {
    return outcome(lockstep_compute(cell, get_u32(command->payload)));
}

static void take_senses(Occasion *occasion, const uint8_t *bytes) {
    Reading *reading = &occasion->reading;
    reading->buttons = bytes[0];
    copy_bytes(reading->acceleration, bytes + 1, sizeof reading->acceleration);
    for (int port = 0; port < HAL_PORTS; port++) {
        occasion->peers[port].port = bytes[1 + sizeof reading->acceleration + port];
    }
}

static Outcome on_evaluate(Cell *cell, const Command *command) {
    const uint8_t *payload = command->payload;
    const size_t state_bytes = program_state_bytes(&cell->runner.program);
    const size_t id_at = 8 + PROGRAM_INPUTS * state_bytes, senses_at = id_at + 8;
    const size_t length = command->length;
    if (length != id_at && length != senses_at && length != senses_at + GIVEN_SENSES_BYTES) {
        return outcome(RESULT_BAD_VALUE);
    }
    Occasion occasion = runner_occasion(cell, get_u32(payload), get_u32(payload + 4));
    if (length > id_at) {
        copy_bytes(&occasion.chip_id, payload + id_at, sizeof occasion.chip_id);
    }
    if (length > senses_at) {
        take_senses(&occasion, payload + senses_at);
    }
    uint8_t leds[HAL_LED_BYTES];
    runner_evaluate(cell, &occasion, payload + 8, leds);
    uint8_t *at = begin_reply(cell, command->tag, outcome(RESULT_DONE));
    at = put_bytes(at, cell->arena, state_bytes);
    finish_reply(cell, put_bytes(at, leds, sizeof leds));
    return outcome(RESULT_NO_REPLY);
}

static Outcome on_control(Cell *cell, const Command *command) {
    Controls controls;
    copy_bytes(&controls, command->payload, sizeof controls);
    if (controls.turn >= HAL_PORTS || controls.mute > ALL_PORTS || controls.tap > ALL_PORTS ||
        controls.zero != 0) {
        return outcome(RESULT_BAD_VALUE);
    }
    links_set_controls(cell, &controls);
    return outcome(RESULT_DONE);
}

static Outcome on_sense(Cell *cell, const Command *command) {
    Senses *senses = &cell->senses;
    if (command->payload[0] & ~(FORCE_BUTTONS | FORCE_ACCELERATION)) {
        return outcome(RESULT_BAD_VALUE);
    }
    senses->forced = command->payload[0];
    senses->force.buttons = command->payload[1];
    copy_bytes(senses->force.acceleration, command->payload + 2, sizeof senses->force.acceleration);
    return outcome(RESULT_DONE);
}

static Outcome on_signal(Cell *cell, const Command *command) {
    if (command->payload[0] > SIGNAL_CROSS && (command->payload[0] & 0xF0) != SIGNAL_EDGES) {
        return outcome(RESULT_BAD_VALUE);
    }
    display_signal(cell, (Signal)command->payload[0], get_u16(command->payload + 1));
    return outcome(RESULT_DONE);
}

// A cell that changes its parent can get one parcel from both, so the host names the boot to end.
static Outcome on_reboot(Cell *cell, const Command *command) {
    if (command->length != 0 && command->length != sizeof(uint32_t)) {
        return outcome(RESULT_BAD_VALUE);
    }
    if (command->length && get_u32(command->payload) != cell->boot.entropy) {
        return outcome(RESULT_DONE);
    }
    send_reply(cell, command->tag, outcome(RESULT_DONE));
    cell->halted = true;
    hal_reboot(cell->board);
    return outcome(RESULT_NO_REPLY);
}

static Outcome on_relay(Cell *cell, const Command *command) {
    const uint8_t *payload = command->payload;
    if (!cell->boot.relay) {
        return outcome(RESULT_UNKNOWN_COMMAND);
    }
    if (tree_has_parent(&cell->tree) && !cell->host.connected) {
        return outcome(RESULT_OUT_OF_ORDER);
    }
    if (get_u32(payload) == 0) {
        tree_leave(cell, true);
    } else {
        tree_lead(cell, get_u32(payload), get_u16(payload + 4), payload[6]);
    }
    return outcome(RESULT_DONE);
}

// The reply says only that the parcels are on their way, so tag 0 asks for none.
static Outcome on_forward(Cell *cell, const Command *command) {
    const Result result = post_down(cell, command->payload, command->length);
    return outcome(command->tag ? result : RESULT_NO_REPLY);
}

enum { RECALL_STATUS, RECALL_PAGE, RECALL_HASHES, RECALL_REPORT, RECALL_DOUBT };

static Outcome on_recall(Cell *cell, const Command *command) {
    const uint8_t what = command->payload[0], detail = command->payload[1];
    const uint8_t count = command->payload[2];
    const uint32_t first = get_u32(command->payload + 3);
    if (!tree_is_relayed(&cell->tree)) {
        return outcome(RESULT_OUT_OF_ORDER);
    }
    switch (what) {
    case RECALL_STATUS:
        cell->outlet.has_base &= !detail;
        send_status(cell);
        break;
    case RECALL_PAGE:
        journal_recall_page(cell, first, count, detail);
        break;
    case RECALL_HASHES:
        journal_recall_hashes(cell, first, count);
        break;
    case RECALL_REPORT:
        journal_recall_report(cell, first);
        break;
    case RECALL_DOUBT:
        journal_flush(cell);
        cell->tree.doubted = true;
        break;
    default:
        return outcome(RESULT_BAD_VALUE);
    }
    return outcome(RESULT_NO_REPLY);
}

static Outcome on_challenge(Cell *cell, const Command *command) {
    finish_reply(cell,
                 owner_challenge(cell, begin_reply(cell, command->tag, outcome(RESULT_DONE))));
    return outcome(RESULT_NO_REPLY);
}

// A SIGNED command has one length, and over a link the owner's signature may follow.
enum { WITH_STATUS = 1, NEEDS_PROGRAM = 2, SLOW = 4, SIGNED = 8, ANY = HOST_MESSAGE_BYTES };

typedef struct {
    Outcome (*run)(Cell *cell, const Command *command);
    uint16_t shortest, longest; // Payload bytes.
    uint8_t traits;
} Handler;

static const Handler HANDLERS[] = {
    [0x01] = {on_info, 0, 0, WITH_STATUS},
    [0x02] = {on_heartbeat, 0, 0, 0},
    [0x03] = {on_load_begin, 4, 4, 0},
    [0x04] = {on_load_data, 4, 4 + MAX_CHUNK, 0},
    [0x05] = {on_load_commit, 5, 5, WITH_STATUS | SLOW | SIGNED},
    [0x06] = {on_unload, 1, 1, WITH_STATUS | SLOW | SIGNED},
    [0x07] = {on_read, 6, 6, NEEDS_PROGRAM},
    [0x08] = {on_set_state, 0, ANY, WITH_STATUS | NEEDS_PROGRAM},
    [0x09] = {on_set_seed, 4, 4, WITH_STATUS},
    [0x0A] = {on_pause, 1, 1, WITH_STATUS},
    [0x0B] = {on_latch, 33, 33, NEEDS_PROGRAM},
    [0x0C] = {on_compute, 4, 4, NEEDS_PROGRAM},
    [0x0D] = {on_evaluate, 8, ANY, NEEDS_PROGRAM},
    [0x0E] = {on_control, 12, 12, WITH_STATUS},
    [0x0F] = {on_signal, 3, 3, 0},
    [0x10] = {on_reboot, 0, 4, SLOW},
    [0x11] = {on_sense, 8, 8, WITH_STATUS},
    [0x12] = {on_load_check, 4, 4, 0},
    [0x13] = {on_relay, 7, 7, WITH_STATUS},
    [0x14] = {on_forward, 0, ANY, 0},
    [0x15] = {on_recall, 7, 7, 0},
    [0x16] = {on_challenge, 0, 0, 0},
    [0x17] = {owner_set_key, KEY_BYTES, KEY_BYTES, WITH_STATUS},
    [0x18] = {update_describe, 0, 0, 0},
    [0x19] = {update_check, 4, 4, 0},
    [0x1A] = {update_install, 0, 0, SLOW | SIGNED},
    [0x1B] = {update_try, 2, 2, SIGNED},
    [0x1C] = {update_set_deadline, 2, 2, 0},
    [0x1D] = {update_keep, 4, 4, WITH_STATUS | SLOW | SIGNED},
    [0x1E] = {update_roll_back, 2, 2, SIGNED},
};

static const Handler *handler_for(uint8_t type) {
    return type < sizeof HANDLERS / sizeof *HANDLERS && HANDLERS[type].run ? &HANDLERS[type] : NULL;
}

static Command without_signature(Command command, const Handler *handler) {
    if (handler->traits & SIGNED && command.relayed &&
        command.length == handler->longest + (size_t)SIGNATURE_BYTES) {
        command.length = handler->longest;
        command.signature = command.payload + command.length;
    }
    return command;
}

void commands_run(Cell *cell, const Command *command) {
    const Handler *handler = handler_for(command->type);
    if (!handler) {
        send_reply(cell, command->tag, outcome(RESULT_UNKNOWN_COMMAND));
        return;
    }
    const Command bare = without_signature(*command, handler);
    Outcome reply;
    if (bare.length < handler->shortest || bare.length > handler->longest) {
        reply = outcome(RESULT_BAD_VALUE);
    } else if (handler->traits & NEEDS_PROGRAM && cell->runner.program.id == 0) {
        reply = outcome(RESULT_NO_PROGRAM);
    } else {
        reply = handler->run(cell, &bare);
    }
    if (reply.result == RESULT_PENDING) {
        cell->owed_reply = (OwedReply){command->tag, cell->post.quiet};
    } else if (reply.result != RESULT_NO_REPLY) {
        if (handler->traits & WITH_STATUS) {
            send_status(cell);
        }
        send_reply(cell, command->tag, reply);
    }
}

uint64_t commands_continue(Cell *cell) {
    const uint64_t due_us = earlier(loader_due_us(cell), copier_due_us(cell));
    if (cell->now_us < due_us) {
        return due_us;
    }
    const Outcome reply =
        cell->copier.bytes ? outcome(copier_continue(cell)) : loader_continue(cell);
    if (reply.result != RESULT_PENDING) {
        send_status(cell);
        if (!cell->owed_reply.quiet) {
            send_reply(cell, cell->owed_reply.tag, reply);
        }
    }
    return cell->now_us;
}

bool commands_is_slow(uint8_t type) {
    const Handler *handler = handler_for(type);
    return handler && handler->traits & SLOW;
}
