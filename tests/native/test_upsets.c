/* Upsets that leave a frame looking sound. */
#include "rig.h"

#include <math.h>

static bool (*sound_transfer)(struct bus *, enum device, const uint8_t *, uint8_t *, size_t);
static struct bus_operations upset_operations;
static enum device victim;

static void upset(struct rig *rig, typeof(sound_transfer) transfer)
{
    upset_operations = *rig->bus->operations;
    sound_transfer = upset_operations.transfer;
    upset_operations.transfer = transfer;
    rig->bus->operations = &upset_operations;
}

static uint64_t column(const struct bus *bus)
{
    return ((const struct sim *)bus)->column;
}

TEST(no_sample_taken_with_a_flipped_register_passes_as_signal)
{
    for (int at = 100; at < 124; at += 5) {
        struct rig rig = rig_new((struct sim_design){0});
        rig_fault(&rig, FAULT_BIT_FLIP, at, 1);
        rig_run(&rig, 200);
        CHECK(rig.counts.resets == 1 && !rig.got.flags[199]);
        CHECK(rig_samples_are_true(&rig, CHIP_INPUTS));
        rig_free(&rig);
    }
}

/* Its inputs are shorted meanwhile, which takes away the offset of the lead-off current. */
TEST(the_first_samples_after_a_reset_on_a_dead_bus_are_settled)
{
    for (int pins = 0; pins < 2; pins++) {
        struct rig rig = rig_new((struct sim_design){.reset_pin = pins, .electrode_ohm = {56100}});
        rig.sim->design.ideal = false;
        memset(rig.sim->source[0], 0, sizeof rig.sim->source[0]);
        rig_fault(&rig, FAULT_BUS_LOW, 100, 50);
        rig_fault(&rig, FAULT_BUS_LOW | FAULT_CHIP_RESET, 110, 1);
        rig_run(&rig, 300);
        CHECK(rig.counts.resets == 1 && !rig.got.flags[299]);
        for (int sample = 0; sample < 300; sample++)
            CHECK(rig.got.flags[sample] ||
                  fabs((rig.got.codes[sample] - rig.got.codes[50]) / CODES_PER_UV) < 2);
        rig_free(&rig);
    }
}

static bool low_from_mid_frame(struct bus *bus, enum device device, const uint8_t *sent,
                               uint8_t *received, size_t length)
{
    bool done = sound_transfer(bus, device, sent, received, length);
    if (sent[0] == 0x12 && device == DEVICE_EEG_1 && column(bus) >= 50 && column(bus) < 100)
        memset(received + 10, 0, length - 10);
    return done;
}

TEST(a_frame_that_breaks_off_into_zeros_is_always_flagged)
{
    struct rig rig = rig_new((struct sim_design){0});
    upset(&rig, low_from_mid_frame);
    rig_run(&rig, 150);
    CHECK(rig.counts.corrupt == 50 && rig_samples_are_true(&rig, CHIP_INPUTS));
    rig_free(&rig);
}

/* STANDBY is one bit away from the zeros that are sent during every read. */
static bool heard_as_standby(struct bus *bus, enum device device, const uint8_t *sent,
                             uint8_t *received, size_t length)
{
    if (sent[0] == 0x12 && device == victim && column(bus) == 100)
        sound_transfer(bus, device, (uint8_t[]){0x04}, received, 1);
    return sound_transfer(bus, device, sent, received, length);
}

TEST(a_chip_that_noise_has_put_to_sleep_is_woken)
{
    for (int kind = 0; kind < 3; kind++) {
        struct rig rig = rig_new((struct sim_design){
            .chips = 1 + kind / 2, .two_clocks = kind == 2, .reset_pin = kind == 1});
        victim = kind == 2 ? DEVICE_EEG_2 : DEVICE_EEG_1;
        upset(&rig, heard_as_standby);
        rig_run(&rig, 300);
        CHECK(rig.counts.lost > 0 && rig.counts.lost < 12 && !rig.got.flags[299]);
        rig_free(&rig);
    }
}

TEST(a_second_chip_that_repeats_its_last_frame_is_marked_and_woken)
{
    struct rig rig = rig_new((struct sim_design){.chips = 2, .reset_pin = true});
    victim = DEVICE_EEG_2;
    upset(&rig, heard_as_standby);
    rig_run(&rig, 300);
    const int32_t *ninth = rig.got.codes + CHIP_INPUTS * 300;
    CHECK(rig.got.pins_off[113] == 0xFF00FF00 && ninth[113] == 0);
    CHECK(rig.got.pins_off[299] == 0 && ninth[299] > 9 * 297 * CODES_PER_UV);
    CHECK(!rig.counts.lost && rig_samples_are_true(&rig, CHIP_INPUTS));
    rig_free(&rig);
}

TEST(leds_whose_light_cannot_be_read_return_to_the_least_current)
{
    static const unsigned faults[] = {FAULT_BUS_LOW, FAULT_BUS_HIGH};
    for (int kind = 0; kind < 2; kind++) {
        struct rig rig = rig_new((struct sim_design){0});
        rig.plan.led_ua = 0;
        for (int sample = 0; sample < 2000; sample++)
            rig.sim->source[ROW_TRANSMISSION][sample] = 0.1f;
        rig_fault(&rig, faults[kind], 500, 1500);
        rig_run(&rig, 2000);
        CHECK(rig.got.current_ua[300] == MAX_LED_UA && rig.got.current_ua[399] == MIN_LED_UA);
        CHECK(rig.counts.light_corrupt == 300);
        rig_free(&rig);
    }
}

TEST(a_shared_reference_that_is_off_takes_all_its_leads_out_of_the_bias_loop)
{
    struct rig rig = rig_new((struct sim_design){0});
    uint8_t *registers = rig.plan.registers[0];
    memset(registers + REG_CH1SET, 0x68, 3);
    rig_bring_up(&rig);
    struct ads1299 chip;
    ads1299_init(&chip, rig.bus, DEVICE_EEG_1, registers);
    for (int sample = 0; sample < 60; sample++)
        ads1299_steer_bias(&chip, &(struct reading){.p_off = 0x01});
    CHECK(rig.sim->chips[0].registers[0x0D] == 0x08 && rig.sim->chips[0].registers[0x0E] == 0x08);
    rig_free(&rig);
}

TEST(a_second_clocks_sample_from_before_a_stall_is_not_stored_after_it)
{
    for (uint64_t seed = 0; seed < 4; seed++) {
        struct rig rig = rig_new((struct sim_design){
            .chips = 2, .two_clocks = true, .clock_errors = {0, seed % 2 ? 0.01 : -0.01},
            .seed = seed, .stall_chance = 0.005, .stall_ns = 60 * MILLISECOND});
        rig_run(&rig, 2000);
        CHECK(rig.counts.lost > 50 && rig.counts.lost < 1000);
        for (int sample = 0; sample < 2000; sample++) {
            double taken_at = rig.got.codes[CHIP_INPUTS * 2000 + sample] / CODES_PER_UV / 9;
            CHECK(rig.got.flags[sample] & ~SAMPLE_ALIGNED || fabs(taken_at - sample) < 3.1);
        }
        rig_free(&rig);
    }
}
