/* The simulated board: chips and probe on one timeline, behind the bus interface. */
#pragma once
#include "chip.h"
#include "kit.h"
#include "probe.h"

#include <stdatomic.h>

enum { EDGE_QUEUE = 16 }; /* the kernel's default */

struct sim {
    struct bus bus;
    struct sim_design design;
    struct chip chips[MAX_CHIPS];
    struct probe probe;
    struct kit kit;
    unsigned lines, faults;
    uint64_t noise;
    int64_t virtual_ns; /* on the real clock, the end of the last transfer */
    int64_t paced_from_ns, paced_from_virtual_ns;
    struct edge edges[EDGE_QUEUE];
    uint64_t edges_queued, edges_taken;

    /* The source plays from the first conversion on, a column in each period of the clock. */
    bool playing;
    int64_t column;
    double column_ns, crosstalk_uv;
    _Atomic int64_t supplied, played;
    atomic_bool ended;
    float source[SOURCE_ROWS][SOURCE_COLUMNS];
};

/* Lets everything happen that is due by a time. */
void sim_advance(struct sim *sim, int64_t now_ns);
/* When something happens next; infinite if nothing will. */
double sim_next_event_ns(const struct sim *sim);
