// An allocator with a free list for each size class: four classes to each power of two.
#include "memory.h"

#include "bytes.h"

enum { PAGE_BYTES = 65536, GROWTH_PAGES = 16, CLASSES = 4 * 25 };

typedef struct Block {
    _Alignas(16) struct Block *next_free;
    size_t size_class;
    size_t owners;
} Block;

static Block *free_blocks[CLASSES];
static uintptr_t unused, unused_end;

static size_t class_bytes(size_t size_class) {
    return (4 + size_class % 4) << (4 + size_class / 4);
}

static Block *carve(size_t bytes) {
    if (bytes > unused_end - unused) {
        const size_t pages = bytes / PAGE_BYTES + GROWTH_PAGES;
        const size_t first = __builtin_wasm_memory_grow(0, pages);
        if (first == SIZE_MAX) {
            __builtin_trap();
        }
        unused = unused ? unused : first * PAGE_BYTES;
        unused_end = (first + pages) * PAGE_BYTES;
    }
    unused += bytes;
    return (Block *)(unused - bytes);
}

void *allocate(size_t bytes) {
    size_t size_class = 0;
    while (class_bytes(size_class) - sizeof(Block) < bytes) {
        if (++size_class == CLASSES) {
            __builtin_trap();
        }
    }
    Block *block = free_blocks[size_class];
    if (block) {
        free_blocks[size_class] = block->next_free;
    } else {
        block = carve(class_bytes(size_class));
        block->size_class = size_class;
    }
    block->owners = 1;
    return block + 1;
}

void *retain(void *memory) {
    ((Block *)memory - 1)->owners++;
    return memory;
}

void release(void *memory) {
    if (memory && --((Block *)memory - 1)->owners == 0) {
        Block *block = (Block *)memory - 1;
        block->next_free = free_blocks[block->size_class];
        free_blocks[block->size_class] = block;
    }
}

void queue_put(Queue *queue, const void *bytes, size_t count) {
    if (count > queue->capacity - queue->end) {
        const size_t length = queue_length(queue), capacity = 2 * (length + count);
        uint8_t *larger = allocate(capacity);
        copy_bytes(larger, queue->bytes + queue->start, length);
        release(queue->bytes);
        *queue = (Queue){larger, 0, length, capacity};
    }
    copy_bytes(queue->bytes + queue->end, bytes, count);
    queue->end += count;
}

size_t queue_take(Queue *queue, void *bytes, size_t capacity) {
    const size_t count = smaller(capacity, queue_length(queue));
    if (count > 0) {
        copy_bytes(bytes, queue->bytes + queue->start, count);
        queue_skip(queue, count);
    }
    return count;
}
