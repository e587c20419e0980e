/* The loop's state, shared by its thread (loop.c) and by the side that Python calls (control.c). */
#pragma once
#include "eeg.h"
#include "guard.h"
#include "optics.h"
#include "pace.h"
#include "tap.h"

struct loop {
    struct bus *bus;
    struct plan plan;
    size_t frame_samples;

    /* The thread's own. */
    struct eeg eeg;
    struct optics optics;
    struct pace pace;
    struct frame frame;
    size_t filled;
    int32_t missing_flag;

    /* Shared. */
    struct guard guard;
    struct tally tally;
    _Atomic int64_t heartbeat_ns;
    atomic_bool light_wanted;
    _Atomic uint64_t frames_done;
    _Atomic int64_t origin_ns; /* when the first frame began, counted back from the newest */
    struct ring ring;
    struct tap_writer tap;

    /* The reader's own. */
    pthread_t thread;
    bool started, running;
    uint64_t frames_read;
    int64_t last_read_ns;
};

void *loop_run(void *loop);
