/* The loop on the simulated chips. */
#include "rig.h"

#include <math.h>

static void check_light_is_true(const struct rig *rig)
{
    size_t frames = rig->got.samples / loop_frame_samples(rig->loop);
    for (size_t index = 0; index < LED_COUNT * frames; index++) {
        double lit_v = rig->got.lit_sums[index] / SUMS_PER_VOLT;
        double ambient_v = rig->got.ambient_sums[index] / SUMS_PER_VOLT;
        double true_v = 20 * (0.03 + 0.01 * (double)(index / frames));
        if (rig->got.light_flags[index % frames])
            CHECK(lit_v == 0 && ambient_v == 0);
        else
            CHECK(fabs(ambient_v - 0.0075) < 2e-4 && fabs(lit_v - 0.0075 - true_v) < 2e-4);
    }
}

static double duty(const struct rig *rig)
{
    int64_t span_ns = rig->got.drdy_ns[rig->got.samples - 1] - rig->got.drdy_ns[0];
    return (double)rig->leds.lit_ns / (double)span_ns * (1 - 1.0 / (double)rig->got.samples);
}

static size_t flagged(const struct rig *rig, int flag)
{
    size_t count = 0;
    for (size_t sample = 0; sample < rig->got.samples; sample++)
        count += !!(rig->got.flags[sample] & flag);
    return count;
}

THREAD_TEST(every_sample_and_slot_arrives_at_35_percent_duty)
{
    for (int kind = 0; kind < 4; kind++) {
        struct rig rig = rig_new((struct sim_design){.chips = 1 + kind % 2, .reset_pin = true});
        rig.plan.long_slots = kind / 2;
        rig_run(&rig, 1000);
        CHECK(!flagged(&rig, -1) && rig_samples_are_true(&rig, rig.plan.chips * CHIP_INPUTS));
        CHECK(rig.leds.pulses == (rig.plan.long_slots ? 400 : 800));
        CHECK(!rig.counts.light_late && !rig.counts.light_dark && !rig.counts.light_lost);
        check_light_is_true(&rig);
        CHECK(duty(&rig) > 0.348 && duty(&rig) <= 0.3501);
        CHECK(!rig.leds.live_address_changes && !rig.leds.unsettled_bursts);
        CHECK(!rig.leds.enabled && rig.leds.set_ma == 0);
        rig_free(&rig);
    }
}

TEST(however_the_computer_stalls_nothing_false_is_passed_as_signal)
{
    uint64_t lost = 0, late = 0, late_light = 0;
    for (uint64_t seed = 0; seed < 24; seed++) {
        static const int64_t stalls_us[] = {400, 1500, 5000, 100000};
        struct rig rig = rig_new((struct sim_design){
            .chips = 1 + seed % 3 / 2, .reset_pin = true, .seed = seed,
            .clock_errors = {0.025 * (double)((int)(seed % 5) - 2) / 2},
            .stall_chance = seed % 4 == 3 ? 0.001 : 0.03,
            .stall_ns = stalls_us[seed % 4] * MICROSECOND});
        rig.plan.long_slots = seed % 7 == 0;
        rig_run(&rig, 2000);
        CHECK(rig_samples_are_true(&rig, rig.plan.chips * CHIP_INPUTS));
        check_light_is_true(&rig);
        CHECK(duty(&rig) <= 0.351 && !rig.leds.live_address_changes);
        CHECK(rig.counts.lost == flagged(&rig, SAMPLE_LOST));
        CHECK(rig.counts.late == flagged(&rig, SAMPLE_LATE));
        CHECK(flagged(&rig, -1) < 500 && !rig.counts.resets);
        lost += rig.counts.lost, late += rig.counts.late, late_light += rig.counts.light_late;
        rig_free(&rig);
    }
    CHECK(lost && late && late_light);
}

static bool (*prompt_set_lines)(struct bus *, unsigned, unsigned);

static int64_t switching_off_ns;

static bool slow_to_switch_off(struct bus *bus, unsigned mask, unsigned levels)
{
    if (mask & LINE_LED & ~levels)
        bus_pause(bus, switching_off_ns);
    return prompt_set_lines(bus, mask, levels);
}

TEST(a_computer_that_is_always_late_to_switch_off_still_keeps_the_duty)
{
    for (int very = 0; very < 2; very++) {
        struct rig rig = rig_new((struct sim_design){0});
        struct bus_operations operations = *rig.bus->operations;
        prompt_set_lines = operations.set_lines;
        operations.set_lines = slow_to_switch_off;
        rig.bus->operations = &operations;
        switching_off_ns = (very ? 900 : 200) * MICROSECOND;
        rig_run(&rig, 2000);
        CHECK(duty(&rig) <= 0.351 && (rig.counts.light_dark > 0) == very);
        rig_free(&rig);
    }
}

TEST(each_frame_carries_the_current_that_lit_it)
{
    struct rig rig = rig_new((struct sim_design){0});
    rig.plan.led_ua = 0;
    for (int column = 0; column < 500; column++)
        rig.sim->source[ROW_TRANSMISSION][column] = 0.1f;
    rig_run(&rig, 500);
    CHECK(rig.got.current_ua[49] == 20000 && rig.got.current_ua[50] == 50000);
    CHECK(rig.got.lit_sums[50] > 2 * rig.got.lit_sums[49]);
    rig_free(&rig);
}

static bool (*quiet_transfer)(struct bus *, enum device, const uint8_t *, uint8_t *, size_t);

static bool heard_as_stop(struct bus *bus, enum device device, const uint8_t *sent,
                          uint8_t *received, size_t length)
{
    if (sent[0] == 0x12 && ((struct sim *)bus)->column == 100)
        quiet_transfer(bus, device, (uint8_t[]){0x0A}, received, 1);
    return quiet_transfer(bus, device, sent, received, length);
}

TEST(a_chip_that_noise_has_stopped_is_started_again)
{
    struct rig rig = rig_new((struct sim_design){0});
    struct bus_operations operations = *rig.bus->operations;
    quiet_transfer = operations.transfer;
    operations.transfer = heard_as_stop;
    rig.bus->operations = &operations;
    rig_run(&rig, 500);
    CHECK(rig.counts.lost > 0 && rig.counts.lost < 10 && rig_samples_are_true(&rig, CHIP_INPUTS));
    rig_free(&rig);
}

TEST(a_chip_that_resets_is_set_up_again_and_the_gap_is_marked)
{
    for (int kind = 0; kind < 3; kind++) {
        struct rig rig = rig_new((struct sim_design){.chips = 1 + kind / 2, .reset_pin = kind > 0});
        rig_fault(&rig, FAULT_CHIP_RESET, 300, 1);
        rig_run(&rig, 1000);
        CHECK(rig.counts.resets == 1 && flagged(&rig, SAMPLE_CHIP_RESET) >= 38);
        CHECK(flagged(&rig, -1) < 50 && rig.got.flags[300] && !rig.got.flags[299]);
        CHECK(rig_samples_are_true(&rig, rig.plan.chips * CHIP_INPUTS));
        rig_free(&rig);
    }
}

TEST(a_bad_bus_is_flagged_for_just_as_long_as_it_lasts)
{
    static const unsigned faults[] = {FAULT_CORRUPT, FAULT_BUS_LOW, FAULT_BUS_HIGH};
    for (int kind = 0; kind < 3; kind++) {
        struct rig rig = rig_new((struct sim_design){0});
        rig_fault(&rig, faults[kind], 300, 100);
        rig_run(&rig, 500);
        CHECK(rig.counts.corrupt == 100 && flagged(&rig, -1) == 100 && !rig.counts.resets);
        CHECK(rig_samples_are_true(&rig, CHIP_INPUTS));
        CHECK(rig.counts.light_corrupt == 20);
        rig_free(&rig);
    }
}

TEST(without_drdy_the_leds_are_dark_and_time_goes_on)
{
    struct rig rig = rig_new((struct sim_design){0});
    rig_fault(&rig, FAULT_DRDY_STOP, 250, 500);
    rig_run(&rig, 1000);
    CHECK(rig.counts.lost == 500 && rig.leds.pulses == 400 && rig_samples_are_true(&rig, 1));
    CHECK(llabs(rig.got.drdy_ns[500] - rig.got.drdy_ns[0] - 2 * SECOND) < MICROSECOND);
    CHECK(rig.got.light_flags[100] && !rig.got.light_flags[150]);
    rig_free(&rig);
}

TEST(the_dac_is_shut_down_while_drdy_stays_away)
{
    struct rig rig = rig_new((struct sim_design){0});
    rig_fault(&rig, FAULT_DRDY_STOP, 252, 20000);
    rig_start(&rig, 20000);
    while (loop_waiting(rig.loop) < 15000)
        monotonic_sleep_until(monotonic_ns() + MILLISECOND);
    sim_leds(rig.sim, &rig.leds); /* the ring is full, so the loop stands still */
    CHECK(!rig.leds.enabled && rig.leds.set_ma == 0);
    rig_free(&rig);
}

TEST(drooping_conversions_are_left_out_of_a_burst)
{
    struct rig rig = rig_new((struct sim_design){0});
    rig_fault(&rig, FAULT_ADC_DROOP, 0, 500);
    rig_run(&rig, 500);
    CHECK(!rig.counts.light_corrupt);
    for (int frame = 0; frame < 100; frame++)
        CHECK(fabs(rig.got.lit_sums[frame] / SUMS_PER_VOLT - 0.6075) < 2e-4);
    rig_free(&rig);
}

TEST(a_second_clock_is_aligned_by_flagged_drops_or_repeats)
{
    for (int sign = -1; sign <= 1; sign += 2) {
        struct rig rig = rig_new(
            (struct sim_design){.chips = 2, .two_clocks = true, .clock_errors = {0, sign * 0.01}});
        rig_run(&rig, 5000);
        CHECK(llabs((int64_t)rig.counts.aligned - 50) <= 2);
        CHECK(flagged(&rig, -1) == rig.counts.aligned && rig_samples_are_true(&rig, CHIP_INPUTS));
        for (int sample = 0; sample < 5000; sample++)
            CHECK(fabs(rig.got.codes[8 * 5000 + sample] / CODES_PER_UV / 9 - sample) < 3.1);
        rig_free(&rig);
    }
}

TEST(the_first_chip_records_alone_while_the_second_is_dead)
{
    for (int two_clocks = 0; two_clocks < 2; two_clocks++) {
        struct rig rig = rig_new((struct sim_design){.chips = 2, .two_clocks = two_clocks});
        rig_fault(&rig, FAULT_SECOND_CHIP_DEAD, 200, 500);
        rig_run(&rig, 1200);
        CHECK(flagged(&rig, -1) <= 5 && rig_samples_are_true(&rig, CHIP_INPUTS));
        CHECK(rig.got.pins_off[500] == 0xFF00FF00 && rig.got.pins_off[1100] == 0);
        rig_free(&rig);
    }
}

TEST(an_electrode_that_is_off_leaves_the_bias_loop)
{
    struct rig rig = rig_new((struct sim_design){0});
    rig.plan.registers[0][REG_LOFF_SENSP] = 0xF1;
    for (int column = 100; column < 500; column++)
        rig.sim->source[1][column] = NAN;
    rig_run(&rig, 300);
    CHECK(rig.got.pins_off[99] == 0 && rig.got.pins_off[100] == 0x00020000);
    CHECK(rig.sim->chips[0].registers[0x0D] == 0x0D && rig.sim->chips[0].registers[0x0E] == 0x0D);
    CHECK(!flagged(&rig, -1));
    rig_free(&rig);
}

static bool never_holds(struct bus *bus, bool ring_full)
{
    return (void)bus, (void)ring_full, false;
}

TEST(the_ring_holds_60_s_and_what_comes_after_is_counted_and_flagged)
{
    struct rig rig = rig_new((struct sim_design){0});
    struct bus_operations operations = *rig.bus->operations;
    operations.holds = never_holds;
    rig.bus->operations = &operations;
    rig_run(&rig, 16000);
    CHECK(rig.counts.overflowed == 1000 && flagged(&rig, SAMPLE_LOST) == 1000);
    CHECK(!rig.got.flags[14999] && rig_samples_are_true(&rig, CHIP_INPUTS));
    CHECK(rig.got.drdy_ns[15999] - rig.got.drdy_ns[0] == 15999 * SAMPLE_PERIOD_NS);
    rig_free(&rig);
}

THREAD_TEST(every_control_may_be_used_while_the_loop_runs)
{
    struct rig rig = rig_new((struct sim_design){0});
    static struct peek peek;
    static const struct montage first_input = {1, {{0, -1, 0, 1 / CODES_PER_UV}}, 1};
    rig_start(&rig, 20000);
    for (size_t taken = 0; taken < 20000;) {
        struct batch batch = batch_new(500);
        loop_set_light(rig.loop, taken / 500 % 2);
        loop_heartbeat(rig.loop);
        loop_counts(rig.loop, &rig.counts);
        CHECK(loop_lateness_us(rig.loop, 1) < LATENESS_BINS - 1);
        if (loop_peek(rig.loop, &first_input, 100, 1000, &peek))
            CHECK(fabs(peek.signals[0] - (double)((taken + 100) % 10000)) < 0.55);
        CHECK(loop_due_in_ns(rig.loop, 500) >= 0 && peek.samples <= PEEK_SAMPLES);
        CHECK(sim_room(rig.sim) <= SOURCE_COLUMNS);
        if (loop_waiting(rig.loop) >= 500) {
            loop_read(rig.loop, &batch);
            CHECK(fabs(batch.codes[0] / CODES_PER_UV - (double)(taken % 10000)) < 0.55);
            taken += 500;
        } else {
            monotonic_sleep_until(monotonic_ns() + MILLISECOND);
        }
        batch_free(&batch);
    }
    CHECK(loop_start(rig.loop) < 0);
    rig_free(&rig);
}
