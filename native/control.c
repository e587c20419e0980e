/* The side of the loop that Python calls: starting, stopping and reading. */
#include "loop.h"

#include <errno.h>
#include <sched.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/mman.h>

enum { STACK_BYTES = 256 * 1024 };

/* One mapping, so that the thread's stack is locked along with its data. */
struct home {
    char stack[STACK_BYTES];
    struct loop loop;
};

static struct home *home_of(struct loop *loop)
{
    return (struct home *)((char *)loop - offsetof(struct home, loop));
}

struct loop *loop_new(struct bus *bus, const struct plan *plan)
{
    if (plan->chips < 1 || plan->chips > MAX_CHIPS || (plan->two_clocks && plan->chips < 2))
        return NULL;
    if (plan->i2c_address && !(plan->long_slots && plan->led_ua))
        return NULL;
    struct home *home = mmap(NULL, sizeof *home, PROT_READ | PROT_WRITE,
                             MAP_PRIVATE | MAP_ANONYMOUS | MAP_POPULATE, -1, 0);
    if (home == MAP_FAILED)
        return NULL;
    /* After a fork, every first write to a page would otherwise stop the loop for a copy. */
    struct loop *loop = &home->loop;
    madvise(loop, sizeof *loop, MADV_DONTFORK);
    loop->bus = loop->guard.bus = bus;
    loop->plan = *plan;
    loop->frame_samples = plan->optics && plan->long_slots ? FRAME_SLOTS : FRAME_SLOTS / 2;
    loop->light_wanted = true;
    eeg_init(&loop->eeg, bus, &loop->plan, &loop->tally);
    optics_init(&loop->optics, bus, &loop->plan, &loop->tally);
    return loop;
}

void loop_free(struct loop *loop)
{
    if (!loop)
        return;
    loop_stop(loop);
    tap_close(&loop->tap);
    munmap(home_of(loop), sizeof(struct home));
}

int loop_open_tap(struct loop *loop)
{
    return tap_open(&loop->tap);
}

/* Only the loop's own memory and code: mlockall would pin all of NumPy in a small Pi. */
static bool lock_memory(struct loop *loop)
{
    extern const char __ehdr_start[] __attribute__((visibility("hidden")));
    extern const char __etext[] __attribute__((visibility("hidden")));
    uintptr_t code_bytes = (uintptr_t)__etext - (uintptr_t)__ehdr_start;
    return !mlock(home_of(loop), sizeof(struct home)) && !mlock(__ehdr_start, code_bytes);
}

static int claim_privileges(struct loop *loop)
{
    int denied = 0;
    if (loop->plan.core >= 0) {
        cpu_set_t cores;
        CPU_ZERO(&cores);
        CPU_SET((size_t)loop->plan.core, &cores);
        if (pthread_setaffinity_np(loop->thread, sizeof cores, &cores))
            denied |= DENIED_CORE;
    }
    struct sched_param scheduling = {.sched_priority = loop->plan.priority};
    if (loop->plan.priority && pthread_setschedparam(loop->thread, SCHED_FIFO, &scheduling))
        denied |= DENIED_PRIORITY;
    return denied;
}

/* Signals go to the other threads, except those that this one's own faults raise. */
static int spawn(struct loop *loop)
{
    static const int faults[] = {SIGSEGV, SIGBUS, SIGILL, SIGFPE, SIGTRAP, SIGSYS};
    sigset_t blocked, before;
    sigfillset(&blocked);
    for (size_t index = 0; index < sizeof faults / sizeof *faults; index++)
        sigdelset(&blocked, faults[index]);
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    if (loop->plan.priority)
        pthread_attr_setstack(&attributes, home_of(loop)->stack, STACK_BYTES);
    pthread_sigmask(SIG_BLOCK, &blocked, &before);
    int error = pthread_create(&loop->thread, &attributes, loop_run, loop);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    pthread_attr_destroy(&attributes);
    return error;
}

int loop_start(struct loop *loop)
{
    if (loop->started)
        return -EALREADY;
    if (!guard_watch(&loop->guard))
        return -EBUSY;
    int denied = loop->plan.priority && !lock_memory(loop) ? DENIED_LOCKING : 0;
    loop_heartbeat(loop);
    loop->origin_ns = monotonic_ns();
    int error = spawn(loop);
    if (error) {
        guard_forget(&loop->guard);
        return -error;
    }
    loop->started = loop->running = true;
    pthread_setname_np(loop->thread, "somnobox-loop");
    return denied | claim_privileges(loop);
}

void loop_stop(struct loop *loop)
{
    if (!loop->running)
        return;
    loop->guard.stopping = true;
    pthread_join(loop->thread, NULL);
    guard_forget(&loop->guard);
    loop->running = false;
}

void loop_heartbeat(struct loop *loop)
{
    loop->heartbeat_ns = monotonic_ns();
}

void loop_set_light(struct loop *loop, bool wanted)
{
    loop->light_wanted = wanted;
}

size_t loop_frame_samples(const struct loop *loop)
{
    return loop->frame_samples;
}

size_t loop_waiting(const struct loop *loop)
{
    uint64_t done = atomic_load_explicit(&loop->frames_done, memory_order_acquire);
    return (size_t)(done - loop->frames_read) * loop->frame_samples;
}

static void copy_frame(const struct loop *loop, const struct frame *frame,
                       const struct batch *batch, size_t index)
{
    for (size_t offset = 0; offset < loop->frame_samples; offset++) {
        const struct sample *sample = &frame->samples[offset];
        size_t column = index * loop->frame_samples + offset;
        batch->flags[column] = sample->flags;
        batch->pins_off[column] = sample->pins_off;
        batch->drdy_ns[column] = sample->drdy_ns;
        for (size_t input = 0; input < (size_t)loop->plan.chips * CHIP_INPUTS; input++)
            batch->codes[input * batch->samples + column] = sample->codes[input];
    }
    if (!loop->plan.optics)
        return;
    size_t frames = batch->samples / loop->frame_samples;
    batch->light_flags[index] = frame->light.flags;
    for (size_t led = 0; led < LED_COUNT; led++) {
        batch->lit_sums[led * frames + index] = frame->light.lit_sums[led];
        batch->ambient_sums[led * frames + index] = frame->light.ambient_sums[led];
        batch->current_ua[led * frames + index] = frame->light.current_ua[led];
    }
}

static void copy_hole(const struct loop *loop, const struct batch *batch, size_t index)
{
    struct frame hole = {.light.flags = LIGHT_LOST};
    for (size_t offset = 0; offset < loop->frame_samples; offset++) {
        hole.samples[offset].flags = SAMPLE_LOST;
        hole.samples[offset].drdy_ns = loop->last_read_ns + (int64_t)(offset + 1) * SAMPLE_PERIOD_NS;
    }
    copy_frame(loop, &hole, batch, index);
}

void loop_read(struct loop *loop, const struct batch *batch)
{
    for (size_t index = 0; index < batch->samples / loop->frame_samples; index++) {
        const struct frame *frame = ring_peek(&loop->ring, 0);
        if (frame && frame->number == loop->frames_read) {
            copy_frame(loop, frame, batch, index);
            ring_pop(&loop->ring);
        } else {
            copy_hole(loop, batch, index);
        }
        loop->last_read_ns = batch->drdy_ns[(index + 1) * loop->frame_samples - 1];
        loop->frames_read++;
    }
}

void loop_counts(const struct loop *loop, struct counts *counts)
{
#define COPY(name) counts->name = TALLY_GET(loop->tally.name);
    TALLY_FIELDS(COPY)
#undef COPY
}

int loop_lateness_us(const struct loop *loop, double share)
{
    double left = share * (double)loop->tally.slots;
    int bin = 0;
    while ((left -= TALLY_GET(loop->tally.lateness[bin])) > 0 && bin < LATENESS_BINS - 1)
        bin++;
    return bin;
}
