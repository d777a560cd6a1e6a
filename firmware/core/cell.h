// A cell: everything that it remembers, and the two calls that a board makes.
//
// The core allocates nothing and has no globals. Each part below is a struct with a file of its
// own; the parts take the whole Cell, and cell_poll() gives each its turn. Calls go one way:
// session, commands, update, owner, loader, copier and lockstep, runner, messages, outlet,
// journal, post and links, tree.
#ifndef CELL_CELL_H
#define CELL_CELL_H

#include "archive.h"
#include "audit.h"
#include "commands.h"
#include "copier.h"
#include "deadline.h"
#include "display.h"
#include "hal.h"
#include "host.h"
#include "journal.h"
#include "links.h"
#include "loader.h"
#include "lockstep.h"
#include "outlet.h"
#include "owner.h"
#include "post.h"
#include "runner.h"
#include "senses.h"
#include "session.h"
#include "tap.h"
#include "tree.h"
#include "update.h"

typedef struct Cell {
    Board *board;
    BootInfo boot;
    uint64_t now_us; // Read at the start of each poll, and again after slow work.
    uint64_t upside_down_since_us;
    bool powering_off;
    bool halted;
    Update update;

    Controls controls;
    Session session;
    OwedReply owed_reply;
    Lockstep lockstep;
    Loader loader;
    Copier copier;
    Owner owner;
    Audit audit;
    Display display;
    Senses senses;
    Runner runner;
    Link links[HAL_PORTS];
    Tap taps[HAL_PORTS];
    Tree tree;
    Post post;
    Journal journal;
    Archive archive;
    Outlet outlet;
    Host host;

    // A boot need not clear these.
    float arena[PROGRAM_MAX_ARENA];
    TreeMemory tree_memory;
    ArchiveMemory archive_memory;
} Cell;

// Starts the cell, with the stored program if there is one. `cell` may hold anything before.
void cell_boot(Cell *cell, Board *board, const BootInfo *info);

// Does all that is due. Returns the time, as in hal_now_us(), by which it wants its next call if no
// input arrives. Calling it sooner, or all the time, does no harm.
uint64_t cell_poll(Cell *cell);

#endif
