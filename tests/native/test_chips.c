/* The simulated chips against their datasheets, byte by byte. */
#include "rig.h"

#include <math.h>

static struct reading next_reading(struct rig *rig)
{
    struct edge edge;
    struct reading reading;
    CHECK(rig->bus->operations->wait_edge(rig->bus, bus_now(rig->bus) + SECOND, &edge));
    CHECK(ads1299_decode(exchange(rig, 0, (uint8_t[28]){0x12}, 28) + 1, &reading));
    return reading;
}

TEST(frames_decode_as_twos_complement_with_lead_off_bits)
{
    uint8_t frame[27] = {0xC8, 0x14, 0x20, 0x7F, 0xFF, 0xFF, 0x80, 0, 0, 0xFF, 0xFF, 0xFF, 0, 1, 2};
    struct reading reading;
    CHECK(ads1299_decode(frame, &reading));
    CHECK(reading.p_off == 0x81 && reading.n_off == 0x42);
    CHECK(reading.codes[0] == 8388607 && reading.codes[1] == -8388608);
    CHECK(reading.codes[2] == -1 && reading.codes[3] == 258);
    frame[0] = 0xE8;
    CHECK(!ads1299_decode(frame, &reading));
}

TEST(registers_are_deaf_until_sdatac_and_then_hold_their_reset_values)
{
    struct rig rig = rig_new((struct sim_design){0});
    bus_pause(rig.bus, MILLISECOND);
    SEND(&rig, 0, 0x45, 0x00, 0x60);
    CHECK(SEND(&rig, 0, 0x20, 0x00, 0x00)[2] != 0x3E);
    SEND(&rig, 0, 0x11);
    CHECK(!memcmp(SEND(&rig, 0, 0x20, 0x05, 0, 0, 0, 0, 0, 0) + 2, "\x3E\x96\xC0\x60\x00\x61", 6));
    rig_free(&rig);
}

TEST(a_reset_too_soon_after_power_leaves_the_chip_dead)
{
    struct rig rig = rig_new((struct sim_design){.reset_pin = true, .power_pin = true});
    bus_set_lines(rig.bus, LINE_POWER | LINE_RESET, LINE_POWER | LINE_RESET);
    for (int attempt = 0; attempt < 2; attempt++) {
        bus_pause(rig.bus, attempt ? SECOND : 2 * SECOND);
        SEND(&rig, 0, 0x06);
        bus_pause(rig.bus, MILLISECOND);
        SEND(&rig, 0, 0x11);
        CHECK(SEND(&rig, 0, 0x20, 0x00, 0x00)[2] == (attempt ? 0x3E : 0));
    }
    rig_free(&rig);
}

TEST(the_first_sample_comes_16_ms_after_start_and_the_test_signal_is_83886_codes)
{
    struct rig rig = rig_new((struct sim_design){0});
    rig_bring_up(&rig);
    SEND(&rig, 0, 0x42, 0x00, 0xD0);
    SEND(&rig, 0, 0x45, 0x00, 0x65);
    SEND(&rig, 0, 0x08);
    int64_t started_ns = bus_now(rig.bus);
    next_reading(&rig);
    CHECK(llabs(bus_now(rig.bus) - started_ns - 16100 * MICROSECOND) < 100 * MICROSECOND);
    for (int sample = 1; sample < 256; sample++) {
        int32_t code = next_reading(&rig).codes[0];
        CHECK(sample % 128 < 3 || abs(code - (sample < 128 ? 83886 : -83886)) < 30);
    }
    rig_free(&rig);
}

TEST(srb2_turns_the_sign_and_an_unwired_pin_rails)
{
    struct rig rig = rig_new((struct sim_design){.wirings = {WIRED_AGAINST_SRB2, WIRED_AGAINST_SRB2}});
    rig.sim->source[0][0] = 100;
    rig_bring_up(&rig);
    SEND(&rig, 0, 0x45, 0x00, 0x68);
    SEND(&rig, 0, 0x08);
    struct reading reading = next_reading(&rig);
    CHECK(abs(reading.codes[0] + 4474) < 30 && reading.codes[1] == 8388607);
    rig_free(&rig);
}

TEST(codes_are_junk_while_the_reference_is_off)
{
    struct rig rig = rig_new((struct sim_design){0});
    rig.plan.registers[0][REG_CONFIG3] = 0x60;
    rig_bring_up(&rig);
    SEND(&rig, 0, 0x08);
    CHECK(abs(next_reading(&rig).codes[0]) > 10000);
    rig_free(&rig);
}

TEST(a_streamed_read_across_drdy_is_spoiled_and_a_commanded_one_is_not)
{
    for (int streaming = 0; streaming < 2; streaming++) {
        struct rig rig = rig_new((struct sim_design){0});
        struct reading reading;
        rig_bring_up(&rig);
        SEND(&rig, 0, 0x08);
        next_reading(&rig);
        SEND(&rig, 0, streaming ? 0x10 : 0x11);
        bus_pause(rig.bus, 3830 * MICROSECOND);
        const uint8_t *bytes = exchange(&rig, 0, (uint8_t[28]){streaming ? 0 : 0x12}, 28);
        CHECK(ads1299_decode(bytes + !streaming, &reading));
        CHECK((abs(reading.codes[0]) > 30) == streaming);
        rig_free(&rig);
    }
}

TEST(the_adc_is_wrong_once_and_has_its_inputs_out_of_order)
{
    struct rig rig = rig_new((struct sim_design){0});
    int32_t codes[3];
    for (int index = 0; index < 3; index++) {
        const uint8_t *bytes = SEND(&rig, DEVICE_ADC, index < 2 ? 0xF7 : 0xB7, 0, 0, 0);
        codes[index] = (bytes[1] << 16 | bytes[2] << 8 | bytes[3]) >> 7;
    }
    CHECK(abs(codes[0] - 32768) > 20 && abs(codes[1] - 32768) < 20 && codes[2] < 20);
    rig_free(&rig);
}

TEST(the_detector_needs_its_millisecond_and_the_one_shot_ends_a_pulse)
{
    struct rig rig = rig_new((struct sim_design){0});
    rig_bring_up(&rig);
    rig.sim->probe.transmissions[0] = 1;
    SEND(&rig, DEVICE_DAC, 0x14, 0xB0); /* 1200: 20 mA */
    bus_set_lines(rig.bus, LINE_LED, LINE_LED);
    bus_pause(rig.bus, 200 * MICROSECOND);
    CHECK(ads8344_burst(rig.bus, 0) / SUMS_PER_VOLT < 0.595);
    bus_pause(rig.bus, MILLISECOND);
    CHECK(fabs(ads8344_burst(rig.bus, 0) / SUMS_PER_VOLT - 0.6075) < 2e-4);
    bus_pause(rig.bus, SECOND);
    sim_leds(rig.sim, &rig.leds);
    CHECK(rig.leds.enabled && rig.leds.flowing_ma == 0 && rig.leds.lit_ns == 4800 * MICROSECOND);
    CHECK(rig.leds.unsettled_bursts == 1);
    rig_free(&rig);
}
