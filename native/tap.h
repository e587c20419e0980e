/* The newest samples in shared memory, for a process that cannot wait for the supervisor. */
#pragma once
#include "ring.h"

enum { TAP_SAMPLES = 2048 };

/* Samples are numbered from the loop's start. Readers map it read-only, and hold nothing up. */
struct tap {
    _Atomic uint64_t first, stop;
    struct sample samples[TAP_SAMPLES];
};

/* All zeros until it is opened. */
struct tap_writer {
    struct tap *_Atomic tap;
    int fd;
};

/* Gives the memory's descriptor, the same one each time, or minus errno. */
int tap_open(struct tap_writer *writer);
void tap_close(struct tap_writer *writer);
/* For the sampling thread: a copy, with no call to the system. */
void tap_put(struct tap_writer *writer, uint64_t number, const struct sample *sample);
/* False for a sample that has not come, or is no longer there. */
bool tap_get(const struct tap *tap, uint64_t number, struct sample *sample);
