/* A lock-free queue of numbered frames, from one writer to one reader. */
#pragma once
#include "somnobox.h"

#include <stdatomic.h>

enum {
    MAX_FRAME_SAMPLES = 10,
    RING_FRAMES = 3000 /* 60 s at 50 frames a second */
};

struct sample {
    int64_t drdy_ns;
    int32_t flags;
    uint32_t pins_off;
    int32_t codes[MAX_INPUTS];
};

struct light {
    int32_t lit_sums[LED_COUNT], ambient_sums[LED_COUNT], current_ua[LED_COUNT];
    int32_t flags;
};

struct frame {
    uint64_t number;
    struct light light;
    struct sample samples[MAX_FRAME_SAMPLES];
};

struct ring {
    _Atomic uint64_t pushed;
    struct frame frames[RING_FRAMES];
    _Atomic uint64_t popped;
};

bool ring_full(const struct ring *ring);
/* False if the ring is full: what is already waiting is never overwritten. */
bool ring_push(struct ring *ring, const struct frame *frame);
/* The frame with `index` older ones before it, or NULL. It is valid until it is popped. */
const struct frame *ring_peek(const struct ring *ring, size_t index);
void ring_pop(struct ring *ring);
