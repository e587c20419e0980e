/* The ring, the numbering of samples and the choice of current, each alone. */
#include "rig.h"

#include <sched.h>

enum { PASSED_FRAMES = 4 * RING_FRAMES };

static void *push_all(void *ring)
{
    for (struct frame frame = {0}; frame.number < PASSED_FRAMES; frame.number++) {
        frame.samples[MAX_FRAME_SAMPLES - 1].drdy_ns = (int64_t)frame.number;
        while (!ring_push(ring, &frame))
            sched_yield();
    }
    return NULL;
}

THREAD_TEST(the_ring_hands_over_whole_frames_in_order)
{
    struct ring *ring = calloc(1, sizeof *ring);
    pthread_t writer;
    pthread_create(&writer, NULL, push_all, ring);
    for (uint64_t number = 0; number < PASSED_FRAMES; number++) {
        const struct frame *frame;
        while (!(frame = ring_peek(ring, 0)))
            sched_yield();
        CHECK(frame->number == number);
        CHECK(frame->samples[MAX_FRAME_SAMPLES - 1].drdy_ns == (int64_t)number);
        ring_pop(ring);
    }
    pthread_join(writer, NULL);
    CHECK(!ring_peek(ring, 0));
    free(ring);
}

TEST(a_late_stamp_costs_no_sample_and_a_stray_edge_adds_none)
{
    struct pace pace;
    pace_init(&pace, 0);
    const int64_t stamps_us[] = {0, 4000, 10500, 12000, 12300, 16000, 28000};
    const int64_t steps[] = {1, 1, 1, 1, 0, 1, 3};
    for (size_t index = 0; index < sizeof steps / sizeof *steps; index++)
        CHECK(pace_edge(&pace, stamps_us[index] * MICROSECOND) == steps[index]);
}

TEST(a_long_hole_is_counted_in_the_chips_own_periods)
{
    struct pace pace;
    pace_init(&pace, 0);
    for (int64_t sample = 0; sample < 3000; sample++)
        CHECK(pace_edge(&pace, sample * 3910 * MICROSECOND) == 1);
    CHECK(pace_edge(&pace, 4999 * 3910 * MICROSECOND) == 2000);
}

static int32_t after(struct current *current, int seconds, double v_per_ma, double ambient_v)
{
    for (int frame = 0; frame < 50 * seconds; frame++) {
        double lit_v = ambient_v + v_per_ma * current->ua / 1000;
        lit_v = lit_v < 2 ? lit_v : 2;
        current_observe(current, (int32_t)(lit_v * SUMS_PER_VOLT),
                        (int32_t)(ambient_v * SUMS_PER_VOLT), 50);
    }
    return current->ua;
}

TEST(the_current_follows_the_forehead_but_not_a_turn_or_a_lifted_probe)
{
    struct current current;
    current_init(&current, 0);
    CHECK(after(&current, 1, 0.002, 0.01) == 50000);
    CHECK(after(&current, 60, 0.02, 0.01) == 50000);
    CHECK(after(&current, 4, 0.08, 0.01) == 50000);
    CHECK(after(&current, 60, 0.02, 0.01) == 50000);
    CHECK(after(&current, 20, 0.08, 0.01) * 0.08 < 1700);
    CHECK(after(&current, 20, 0.002, 0.01) == 50000);
    CHECK(after(&current, 6, 0, 0.01) == 20000);
    CHECK(after(&current, 60, 0.002, 1.0) == 20000);
    CHECK(after(&current, 1, 0.002, 0.01) == 50000);
}

TEST(no_request_takes_the_current_out_of_its_range)
{
    struct current current;
    current_init(&current, INT32_MAX);
    CHECK(after(&current, 20, 1, 0) == 50000);
    current_init(&current, -5);
    CHECK(current.ua == 20000);
}
