/* The light kit: its slots, its guards, and an I2C bus that misbehaves. */
#include "rig.h"

#include <fcntl.h>
#include <math.h>

/* Whether each frame is either flagged, or has every level that the detectors gave. */
static bool light_is_true(const struct rig *rig)
{
    size_t frames = rig->got.samples / FRAME_SLOTS;
    for (size_t at = 0; at < LED_COUNT * frames; at++) {
        double own_v = 20 * rig->sim->design.detector_v_per_ma[at / frames];
        if (!rig->got.light_flags[at % frames] &&
            (fabs(rig->got.lit_sums[at] / SUMS_PER_VOLT - 0.0075 - own_v) > 4e-5 ||
             fabs(rig->got.ambient_sums[at] / SUMS_PER_VOLT - 0.0075) > 4e-5))
            return false;
    }
    return true;
}

static uint64_t flagged_frames(const struct rig *rig)
{
    uint64_t count = 0;
    for (size_t frame = 0; frame < rig->got.samples / FRAME_SLOTS; frame++)
        count += rig->got.light_flags[frame] != 0;
    return count;
}

TEST(the_kit_measures_every_frame_at_the_limits_of_both_clocks)
{
    for (int trial = 0; trial < 8; trial++) {
        struct rig rig = rig_new((struct sim_design){
            .kit = true, .adc_clock_error = trial & 1 ? 0.1 : -0.1,
            .clock_errors = {trial & 2 ? 0.025 : -0.025, 0.01},
            .chips = trial & 4 ? 2 : 1, .two_clocks = trial & 4});
        rig_run(&rig, 1000);
        CHECK(!flagged_frames(&rig) && light_is_true(&rig) && !rig.leds.unsettled_bursts);
        CHECK(!rig.counts.lost && !rig.counts.late);
        CHECK(rig.leds.pulses == 400 && !rig.leds.enabled);
        CHECK(rig.leds.longest_pulse_ns < 4300 * MICROSECOND);
        rig_free(&rig);
    }
}

TEST(a_slow_stuck_or_absent_i2c_bus_costs_light_and_no_eeg_sample)
{
    static const unsigned faults[] = {FAULT_I2C_SLOW, FAULT_I2C_STUCK, FAULT_I2C_ABSENT};
    for (int trial = 0; trial < 30; trial++) {
        struct rig rig = rig_new((struct sim_design){.kit = true});
        rig_fault(&rig, faults[trial % 3], 100 + trial / 3, 200);
        rig_run(&rig, 600);
        CHECK(!rig.counts.lost && !rig.counts.late && rig_samples_are_true(&rig, CHIP_INPUTS));
        CHECK(light_is_true(&rig) && flagged_frames(&rig) >= 19 && !rig.got.light_flags[59]);
        CHECK(rig.leds.pulses <= 240 - 76);
        rig_free(&rig);
    }
}

TEST(a_conversion_that_has_not_ended_is_never_taken_for_light)
{
    struct rig rig = rig_new((struct sim_design){.kit = true, .adc_clock_error = -0.3});
    rig_run(&rig, 200);
    CHECK(flagged_frames(&rig) == 20);
    rig_free(&rig);
}

TEST(no_trouble_with_the_eeg_leaves_a_kit_led_on_or_a_wrong_frame_unflagged)
{
    static const unsigned faults[] = {FAULT_DRDY_STOP, FAULT_CHIP_RESET, FAULT_CORRUPT, FAULT_BIT_FLIP};
    for (int trial = 0; trial < 40; trial++) {
        struct rig rig = rig_new((struct sim_design){.kit = true});
        rig_fault(&rig, faults[trial % 4], 100 + trial / 4, trial % 4 ? 1 : 50);
        rig_run(&rig, 300);
        CHECK(light_is_true(&rig) && !rig.got.light_flags[29]);
        CHECK(rig.leds.longest_pulse_ns < 13 * MILLISECOND && !rig.leds.enabled);
        rig_free(&rig);
    }
}

TEST(a_computer_that_stalls_at_random_never_passes_wrong_kit_light)
{
    struct rig rig = rig_new(
        (struct sim_design){.kit = true, .stall_chance = 0.01, .stall_ns = 9 * MILLISECOND});
    rig_run(&rig, 10000);
    CHECK(light_is_true(&rig) && flagged_frames(&rig) > 50 && flagged_frames(&rig) < 900);
    rig_free(&rig);
}

THREAD_TEST(the_i2c_thread_reports_a_device_that_refuses_and_takes_the_next_job)
{
    struct i2c_thread *thread = i2c_thread_new(open("/dev/null", O_RDWR), 0);
    for (int round = 0; round < 20; round++) {
        struct i2c_job job = {.address = 0x48, .acknowledged = true};
        CHECK(i2c_thread_begin(thread, &job));
        while (!i2c_thread_done(thread, &job))
            monotonic_sleep_until(monotonic_ns() + 100 * MICROSECOND);
        CHECK(!job.acknowledged);
    }
    i2c_thread_release(thread);
}
