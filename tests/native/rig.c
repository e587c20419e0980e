#include "rig.h"

#include <math.h>

static struct {
    const char *name;
    void (*test)(void);
    bool threads;
} tests[128];
static int test_count;

void enlist(const char *name, void (*test)(void), bool threads)
{
    CHECK(test_count < 128);
    tests[test_count].name = name;
    tests[test_count].test = test;
    tests[test_count++].threads = threads;
}

/* With any argument, only the tests of threads. */
int main(int argc, char **argv)
{
    (void)argv;
    int passed = 0;
    for (int index = 0; index < test_count; index++) {
        if (argc == 1 || tests[index].threads) {
            tests[index].test();
            printf("ok %s\n", tests[index].name);
            passed++;
        }
    }
    printf("%d passed\n", passed);
    return passed ? 0 : 1;
}

struct rig rig_new(struct sim_design design)
{
    static const uint8_t registers[REGISTER_COUNT] = {
        0x3E, 0x96, 0xC0, 0xEC, 0x00, 0x60, 0x60, 0x60, 0x60, 0x60, 0x60, 0x60,
        0x60, 0x0F, 0x0F, 0xFF, 0xFF, 0x00, 0x00, 0x00, 0x0F, 0x00, 0x00, 0x02};
    design.chips = design.chips ? design.chips : 1;
    design.optics = !design.two_clocks && !design.kit;
    design.ideal = true;
    design.detector_dark_v = 0.0075; /* a detector with no noise, so that levels can be exact */
    design.vcap1_ns = 2400 * MILLISECOND;
    for (int led = 0; led < LED_COUNT; led++)
        design.detector_v_per_ma[led] = 0.03 + 0.01 * led;
    for (int led = 0; design.kit && led < LED_COUNT; led++) {
        design.detector_v_per_ma[led] /= 10;
        design.led_forward_v[led] = 1.6;
        design.led_ohm = 80; /* 20 mA */
    }
    struct rig rig = {.sim = calloc(1, sim_size())};
    sim_init(rig.sim, &design);
    rig.bus = sim_bus(rig.sim);
    for (int column = 0; column < SOURCE_COLUMNS; column++) {
        for (int input = 0; input < design.chips * CHIP_INPUTS; input++)
            rig.sim->source[input][column] = (float)(column % 10000 * (input + 1));
        for (int led = 0; led < LED_COUNT; led++)
            rig.sim->source[ROW_TRANSMISSION + led][column] = 1;
    }
    sim_supply(rig.sim, SOURCE_COLUMNS, true);
    rig.plan = (struct plan){.chips = design.chips, .two_clocks = design.two_clocks,
                             .start_pin = design.reset_pin, .optics = design.optics,
                             .led_ua = MIN_LED_UA, .core = -1};
    if (design.kit) {
        rig.plan.optics = rig.plan.long_slots = true;
        rig.plan.i2c_address = 0x48;
    }
    for (int chip = 0; chip < MAX_CHIPS; chip++)
        memcpy(rig.plan.registers[chip], registers, REGISTER_COUNT);
    return rig;
}

void rig_fault(struct rig *rig, unsigned fault, int first, int count)
{
    for (int column = first; column < first + count; column++)
        rig->sim->source[ROW_FAULTS][column] = (float)fault;
}

const uint8_t *exchange(struct rig *rig, enum device device, const uint8_t *sent, size_t length)
{
    static uint8_t received[64];
    CHECK(bus_transfer(rig->bus, device, sent, received, length));
    return received;
}

void rig_bring_up(struct rig *rig)
{
    bus_set_lines(rig->bus, LINE_RESET, LINE_RESET);
    bus_pause(rig->bus, MILLISECOND);
    for (int chip = 0; chip < rig->plan.chips; chip++) {
        uint8_t write[1 + REGISTER_COUNT] = {0x41, REGISTER_COUNT - 2};
        memcpy(write + 2, rig->plan.registers[chip] + 1, REGISTER_COUNT - 1);
        SEND(rig, chip, 0x11);
        exchange(rig, chip, write, sizeof write);
    }
    ads8344_burst(rig->bus, 6);
    bus_pause(rig->bus, 150 * MILLISECOND);
    rig->sim->probe.leds.unsettled_bursts = 0;
}

struct batch batch_new(size_t samples)
{
    return (struct batch){samples, calloc(samples, 4 * MAX_INPUTS), calloc(samples, 4),
                          calloc(samples, 4), calloc(samples, 8), calloc(samples, 4),
                          calloc(samples, 4), calloc(samples, 4), calloc(samples, 4)};
}

void batch_free(struct batch *batch)
{
    void *arrays[] = {batch->codes,    batch->flags,        batch->pins_off,   batch->drdy_ns,
                      batch->lit_sums, batch->ambient_sums, batch->current_ua, batch->light_flags};
    for (size_t index = 0; index < sizeof arrays / sizeof *arrays; index++)
        free(arrays[index]);
}

void rig_start(struct rig *rig, size_t samples)
{
    rig_bring_up(rig);
    rig->plan.sample_limit = samples;
    rig->got = batch_new(samples);
    CHECK((rig->loop = loop_new(rig->bus, &rig->plan)));
    CHECK(loop_start(rig->loop) == 0);
}

void rig_finish(struct rig *rig)
{
    while (loop_waiting(rig->loop) < rig->got.samples) {
        loop_heartbeat(rig->loop);
        monotonic_sleep_until(monotonic_ns() + MILLISECOND);
    }
    loop_read(rig->loop, &rig->got);
    loop_stop(rig->loop);
    loop_counts(rig->loop, &rig->counts);
    sim_leds(rig->sim, &rig->leds);
}

void rig_run(struct rig *rig, size_t samples)
{
    rig_start(rig, samples);
    rig_finish(rig);
}

void rig_free(struct rig *rig)
{
    loop_free(rig->loop);
    batch_free(&rig->got);
    free(rig->sim);
}

bool rig_samples_are_true(const struct rig *rig, int inputs)
{
    for (size_t sample = 0; sample < rig->got.samples; sample++) {
        bool missing = rig->got.flags[sample] & ~SAMPLE_ALIGNED;
        for (int input = 0; input < inputs; input++) {
            int32_t code = rig->got.codes[(size_t)input * rig->got.samples + sample];
            double true_uv = (double)(sample % 10000) * (input + 1);
            if (missing ? code != 0 : fabs(code / CODES_PER_UV - true_uv) > 0.55)
                return false;
        }
    }
    return true;
}
