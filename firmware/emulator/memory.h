// The world's memory: blocks from WebAssembly's growing heap, and byte queues made of them.
#ifndef WORLD_MEMORY_H
#define WORLD_MEMORY_H

#include <stddef.h>
#include <stdint.h>

// A block aligned to 16, holding anything. Traps when the 4 GiB of the address space are used up.
void *allocate(size_t bytes);
// Adds an owner. A block is free again when all its owners have released it.
void *retain(void *block);
// Takes NULL too.
void release(void *block);

typedef struct {
    uint8_t *bytes;
    size_t start, end, capacity;
} Queue;

static inline size_t queue_length(const Queue *queue) { return queue->end - queue->start; }
static inline void queue_clear(Queue *queue) { queue->start = queue->end = 0; }
static inline void queue_skip(Queue *queue, size_t count) {
    queue->start += count;
    if (queue->start == queue->end) {
        queue_clear(queue);
    }
}
void queue_put(Queue *queue, const void *bytes, size_t count);
size_t queue_take(Queue *queue, void *bytes, size_t capacity);

#endif
