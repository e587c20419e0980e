/* Counters that the loop alone writes and any thread may read. */
#pragma once
#include "somnobox.h"

#include <stdatomic.h>

#define TALLY_FIELDS(X)                                                                        \
    X(samples) X(lost) X(corrupt) X(late) X(aligned) X(resets) X(overflowed) X(slots)          \
    X(late_slots) X(light_lost) X(light_corrupt) X(light_late) X(light_dark)                   \
    X(worst_lateness_ns) X(bus_calls) X(cpu_ns) X(silent_chips)

struct tally {
#define DECLARE(name) _Atomic uint64_t name;
    TALLY_FIELDS(DECLARE)
#undef DECLARE
    _Atomic uint32_t lateness[LATENESS_BINS];
};

#define TALLY_GET(counter) atomic_load_explicit(&(counter), memory_order_relaxed)
#define TALLY_SET(counter, value) atomic_store_explicit(&(counter), value, memory_order_relaxed)
#define TALLY_ADD(counter, amount) TALLY_SET(counter, TALLY_GET(counter) + (amount))

static inline void tally_slot(struct tally *tally, int64_t lateness_ns)
{
    uint64_t late_ns = lateness_ns > 0 ? (uint64_t)lateness_ns : 0;
    uint64_t bin = late_ns / 1000 < LATENESS_BINS ? late_ns / 1000 : LATENESS_BINS - 1;
    TALLY_ADD(tally->lateness[bin], 1);
    /* Last, so that a reader finds at least this many in the bins. */
    atomic_store_explicit(&tally->slots, TALLY_GET(tally->slots) + 1, memory_order_release);
    if (late_ns > TALLY_GET(tally->worst_lateness_ns))
        TALLY_SET(tally->worst_lateness_ns, late_ns);
}
