#include "ring.h"

bool ring_full(const struct ring *ring)
{
    return atomic_load_explicit(&ring->pushed, memory_order_relaxed) -
               atomic_load_explicit(&ring->popped, memory_order_acquire) ==
           RING_FRAMES;
}

bool ring_push(struct ring *ring, const struct frame *frame)
{
    if (ring_full(ring))
        return false;
    uint64_t pushed = atomic_load_explicit(&ring->pushed, memory_order_relaxed);
    ring->frames[pushed % RING_FRAMES] = *frame;
    atomic_store_explicit(&ring->pushed, pushed + 1, memory_order_release);
    return true;
}

const struct frame *ring_peek(const struct ring *ring, size_t index)
{
    uint64_t place = atomic_load_explicit(&ring->popped, memory_order_relaxed) + index;
    if (place >= atomic_load_explicit(&ring->pushed, memory_order_acquire))
        return NULL;
    return &ring->frames[place % RING_FRAMES];
}

void ring_pop(struct ring *ring)
{
    atomic_fetch_add_explicit(&ring->popped, 1, memory_order_release);
}
