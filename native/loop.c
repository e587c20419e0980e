/* The sampling thread. It takes no lock, allocates nothing and knows nothing of Python. */
#include "loop.h"

#include <string.h>
#include <time.h>

#define FIRST_DRDY_NS (16004 * MICROSECOND)
#define HEARTBEAT_NS (2500 * MILLISECOND)
#define READ_MARGIN_NS (100 * MICROSECOND)

enum { SILENT_PERIODS = 3, CPU_EVERY_FRAMES = 50 };

static bool finished(const struct loop *loop)
{
    return loop->guard.stopping ||
           (loop->plan.sample_limit && TALLY_GET(loop->tally.samples) >= loop->plan.sample_limit);
}

static void note_costs(struct loop *loop)
{
    struct timespec used;
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &used);
    TALLY_SET(loop->tally.cpu_ns, (uint64_t)(used.tv_sec * SECOND + used.tv_nsec));
    TALLY_SET(loop->tally.bus_calls, loop->bus->calls);
}

static void end_frame(struct loop *loop)
{
    struct tally *tally = &loop->tally;
    struct frame *frame = &loop->frame;
    if (loop->plan.optics) {
        optics_end_frame(&loop->optics, &frame->light);
        TALLY_ADD(tally->light_lost, !!(frame->light.flags & LIGHT_LOST));
        TALLY_ADD(tally->light_corrupt, !!(frame->light.flags & LIGHT_CORRUPT));
        TALLY_ADD(tally->light_late, !!(frame->light.flags & LIGHT_LATE));
        TALLY_ADD(tally->light_dark, !!(frame->light.flags & LIGHT_DARK));
    }
    while (loop->bus->operations->holds(loop->bus, ring_full(&loop->ring)) &&
           !loop->guard.stopping)
        monotonic_sleep_until(monotonic_ns() + MILLISECOND);
    if (!ring_push(&loop->ring, frame))
        TALLY_ADD(tally->overflowed, loop->frame_samples);
    int64_t length_ns = (int64_t)TALLY_GET(tally->samples) * SAMPLE_PERIOD_NS;
    atomic_store_explicit(&loop->origin_ns, monotonic_ns() - length_ns, memory_order_relaxed);
    atomic_store_explicit(&loop->frames_done, ++frame->number, memory_order_release);
    memset(frame->samples, 0, loop->frame_samples * sizeof *frame->samples);
    loop->filled = 0;
    if (frame->number % CPU_EVERY_FRAMES == 0)
        note_costs(loop);
}

static void end_sample(struct loop *loop)
{
    struct tally *tally = &loop->tally;
    int32_t flags = loop->frame.samples[loop->filled].flags;
    tap_put(&loop->tap, TALLY_GET(tally->samples), &loop->frame.samples[loop->filled]);
    TALLY_ADD(tally->samples, 1);
    TALLY_ADD(tally->lost, !!(flags & SAMPLE_LOST));
    TALLY_ADD(tally->corrupt, !!(flags & SAMPLE_CORRUPT));
    TALLY_ADD(tally->late, !!(flags & SAMPLE_LATE));
    TALLY_ADD(tally->aligned, !!(flags & SAMPLE_ALIGNED));
    if (++loop->filled == loop->frame_samples)
        end_frame(loop);
}

/* The kit's pulse lasts until the next slot, so it is ended wherever that slot may not come. */
static void end_kit_pulse(struct loop *loop)
{
    if (loop->plan.i2c_address)
        optics_darken(&loop->optics);
}

static void lose_sample(struct loop *loop, int64_t time_ns)
{
    end_kit_pulse(loop);
    loop->frame.samples[loop->filled].drdy_ns = time_ns;
    loop->frame.samples[loop->filled].flags = loop->missing_flag;
    eeg_drop_backlog(&loop->eeg);
    end_sample(loop);
}

static bool may_shine(const struct loop *loop)
{
    return loop->light_wanted && monotonic_ns() - loop->heartbeat_ns < HEARTBEAT_NS;
}

static void run_slots(struct loop *loop, struct sample *sample, int64_t expires_ns)
{
    int slots = loop->plan.long_slots ? 1 : 2, first = (int)loop->filled * slots;
    int64_t slot_ns = (int64_t)loop->pace.period_ns / slots;
    if (!first)
        optics_begin_frame(&loop->optics, may_shine(loop), slot_ns);
    for (int slot = first; slot < first + slots; slot++) {
        int64_t start_ns = sample->drdy_ns + (slot - first) * slot_ns;
        optics_open_slot(&loop->optics, slot, start_ns);
        if (slot == first)
            eeg_read(&loop->eeg, sample, expires_ns);
        optics_close_slot(&loop->optics, slot, start_ns);
    }
}

static void tend_chips(struct loop *loop, bool trouble)
{
    if (eeg_inspection_due(&loop->eeg, trouble))
        end_kit_pulse(loop);
    if (eeg_tend(&loop->eeg, trouble)) {
        loop->missing_flag = SAMPLE_LOST | SAMPLE_CHIP_RESET;
        loop->pace.locked = false;
    }
}

static void on_drdy(struct loop *loop, int64_t stamp_ns)
{
    int64_t before_ns = loop->pace.sample_ns;
    int64_t steps = pace_edge(&loop->pace, stamp_ns);
    for (int64_t step = 1; step < steps && !finished(loop); step++)
        lose_sample(loop, before_ns + (stamp_ns - before_ns) / steps * step);
    if (!steps || finished(loop))
        return;
    loop->missing_flag = SAMPLE_LOST;
    int64_t expires_ns = loop->pace.sample_ns + (int64_t)loop->pace.period_ns - READ_MARGIN_NS;
    int64_t now_ns = bus_now(loop->bus);
    if (now_ns >= expires_ns) {
        tally_slot(&loop->tally, now_ns - stamp_ns);
        lose_sample(loop, stamp_ns);
        return;
    }
    struct sample *sample = &loop->frame.samples[loop->filled];
    sample->drdy_ns = stamp_ns;
    if (loop->plan.optics) {
        run_slots(loop, sample, expires_ns);
    } else {
        tally_slot(&loop->tally, now_ns - stamp_ns);
        eeg_read(&loop->eeg, sample, expires_ns);
    }
    bool trouble = sample->flags & (SAMPLE_CORRUPT | SAMPLE_LOST);
    end_sample(loop);
    tend_chips(loop, trouble);
}

static void on_silence(struct loop *loop)
{
    optics_darken(&loop->optics);
    pace_skip(&loop->pace);
    lose_sample(loop, loop->pace.sample_ns);
    tend_chips(loop, true);
}

/* Returns when the first sample is due. */
static int64_t start_converting(struct loop *loop)
{
    for (struct edge stale; loop->bus->operations->wait_edge(loop->bus, 0, &stale);)
        continue;
    eeg_convert(&loop->eeg, true);
    return bus_now(loop->bus) + FIRST_DRDY_NS;
}

void *loop_run(void *argument)
{
    struct loop *loop = argument;
    loop->guard.thread = pthread_self();
    loop->missing_flag = SAMPLE_LOST;
    pace_init(&loop->pace, start_converting(loop));
    while (!finished(loop)) {
        struct edge edge;
        int64_t period_ns = (int64_t)loop->pace.period_ns;
        int64_t deadline_ns = loop->pace.sample_ns + SILENT_PERIODS * period_ns;
        bool heard = loop->bus->operations->wait_edge(loop->bus, deadline_ns, &edge);
        if (heard && edge.chip == 0) {
            on_drdy(loop, edge.time_ns);
            continue;
        }
        if (heard && loop->plan.two_clocks)
            eeg_read_second(&loop->eeg, edge.time_ns + period_ns - READ_MARGIN_NS);
        if (!heard || edge.time_ns > deadline_ns)
            on_silence(loop);
    }
    if (loop->plan.optics)
        bus_darken(loop->bus);
    eeg_convert(&loop->eeg, false);
    note_costs(loop);
    loop->guard.dark = true;
    return NULL;
}
