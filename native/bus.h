/* All that the loop knows of a board. Linux and the simulator each implement it. */
#pragma once
#include "i2c.h"

#define MICROSECOND INT64_C(1000)
#define MILLISECOND INT64_C(1000000)
#define SECOND INT64_C(1000000000)
#define SAMPLE_PERIOD_NS (4 * MILLISECOND)

struct edge {
    int chip;
    int64_t time_ns;
};

struct bus_operations {
    int64_t (*now)(struct bus *);
    void (*sleep_until)(struct bus *, int64_t deadline_ns);
    /* The oldest DRDY edge not yet taken. False if none has come by the deadline. */
    bool (*wait_edge)(struct bus *, int64_t deadline_ns, struct edge *);
    bool (*transfer)(struct bus *, enum device, const uint8_t *sent, uint8_t *received, size_t);
    bool (*set_lines)(struct bus *, unsigned mask, unsigned levels);
    /* Whether time stands still for now. Only a virtual clock can wait for the reader. */
    bool (*holds)(struct bus *, bool ring_full);
    /* Neither waits. Both are false while a job is under way, or if there is no I2C bus. */
    bool (*i2c_begin)(struct bus *, const struct i2c_job *);
    bool (*i2c_done)(struct bus *, struct i2c_job *);
};

struct bus {
    const struct bus_operations *operations;
    uint64_t calls; /* those that enter the kernel on Linux */
};

static inline int64_t bus_now(struct bus *bus)
{
    return bus->operations->now(bus);
}

/* Returns the time of waking. */
int64_t bus_sleep_until(struct bus *bus, int64_t deadline_ns);

int64_t monotonic_ns(void);
void monotonic_sleep_until(int64_t deadline_ns);
