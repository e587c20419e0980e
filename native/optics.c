#include "optics.h"

#include "kit.h"

#define SETTLING_NS MILLISECOND /* of the 2.5 kHz filter, to 16 bits */
#define BURST_NS (288 * MICROSECOND) /* 64 bytes of nine clocks each, as SPI1 sends them */
#define MAX_DEBT_NS (2 * MILLISECOND)
#define ONE_SHOT_NS (6 * MILLISECOND) /* its 4.8 ms, with the parts' tolerance */

enum { DAC_A_DOUBLED = 0x1000, DAC_CODES_PER_MA = 60 };

const struct slot SLOTS[FRAME_SLOTS] = {
    {LIT, 0}, {AMBIENT, 0}, {LIT, 1}, {AMBIENT, 1}, {REST, 0},
    {LIT, 2}, {AMBIENT, 2}, {LIT, 3}, {AMBIENT, 3}, {REST, 0},
};

/* Four pulses of 7/8 of a slot in ten slots: 35 %. */
static int64_t pulse_ns(const struct optics *optics)
{
    return optics->slot_ns * 7 / 8;
}

void optics_init(struct optics *optics, struct bus *bus, const struct plan *plan,
                 struct tally *tally)
{
    *optics = (struct optics){.bus = bus, .tally = tally, .prepared_led = -1};
    optics->i2c_address = plan->i2c_address;
    optics->frames_per_second = plan->long_slots ? 25 : 50;
    for (int led = 0; led < LED_COUNT; led++)
        current_init(&optics->currents[led], plan->led_ua);
}

/* Only while the mux is disabled, or another LED would flash. */
static void prepare(struct optics *optics, int led)
{
    unsigned word = DAC_A_DOUBLED | (unsigned)optics->currents[led].ua * DAC_CODES_PER_MA / 1000;
    uint8_t sent[2] = {(uint8_t)(word >> 8), (uint8_t)word}, ignored[2];
    optics->dac_on = true;
    bool done = bus_transfer(optics->bus, DEVICE_DAC, sent, ignored, sizeof sent) &&
                bus_set_lines(optics->bus, LINE_MUX_A | LINE_MUX_B, (unsigned)led * LINE_MUX_A);
    optics->prepared_led = done ? led : -1;
}

void optics_darken(struct optics *optics)
{
    optics->shining = false;
    optics->prepared_led = -1;
    if (optics->i2c_address)
        kit_darken(optics);
    if (optics->dac_on)
        optics->dac_on = !bus_darken(optics->bus);
}

void optics_begin_frame(struct optics *optics, bool shine, int64_t slot_ns)
{
    optics->slot_ns = slot_ns;
    optics->shining = shine;
    if (optics->debt_ns > MAX_DEBT_NS) {
        optics->debt_ns -= LED_COUNT * pulse_ns(optics);
        optics->debt_ns = optics->debt_ns > 0 ? optics->debt_ns : 0;
        optics->shining = false;
    }
    if (!optics->shining)
        optics_darken(optics);
}

void optics_miss(struct optics *optics)
{
    optics->light.flags |= LIGHT_LATE;
    TALLY_ADD(optics->tally->late_slots, 1);
}

void optics_open_slot(struct optics *optics, int slot, int64_t start_ns)
{
    if (optics->i2c_address) {
        kit_open_slot(optics, slot, start_ns);
        return;
    }
    if (!optics->shining || SLOTS[slot].job != LIT)
        return;
    if (optics->prepared_led != SLOTS[slot].led)
        prepare(optics, SLOTS[slot].led);
    int64_t now_ns = bus_sleep_until(optics->bus, start_ns);
    tally_slot(optics->tally, now_ns - start_ns);
    if (optics->prepared_led < 0) {
        optics->light.flags |= LIGHT_CORRUPT;
    } else if (now_ns + SETTLING_NS + BURST_NS > start_ns + pulse_ns(optics)) {
        optics_miss(optics);
    } else {
        optics->lit = true;
        if (!bus_set_lines(optics->bus, LINE_LED, LINE_LED))
            optics->light.flags |= LIGHT_CORRUPT;
        optics->on_ns = bus_now(optics->bus);
    }
}

static int32_t measure(struct optics *optics, int led, int64_t ends_ns)
{
    if (bus_now(optics->bus) + BURST_NS > ends_ns) {
        optics_miss(optics);
        return 0;
    }
    int32_t sum = ads8344_burst(optics->bus, led & 1);
    if (bus_now(optics->bus) > ends_ns)
        optics_miss(optics);
    else if (sum <= 0) /* even a dark detector gives 50 mV, so 0 is a dead bus */
        optics->light.flags |= LIGHT_CORRUPT;
    return sum;
}

static void end_pulse(struct optics *optics, int64_t ends_ns)
{
    bus_sleep_until(optics->bus, ends_ns - optics->debt_ns);
    optics->lit = false;
    if (!bus_set_lines(optics->bus, LINE_LED, 0)) {
        optics->light.flags |= LIGHT_CORRUPT;
        optics_darken(optics);
    }
    optics->off_ns = bus_now(optics->bus);
    int64_t length_ns = optics->off_ns - optics->on_ns;
    optics->debt_ns += (length_ns < ONE_SHOT_NS ? length_ns : ONE_SHOT_NS) - pulse_ns(optics);
    optics->debt_ns = optics->debt_ns > 0 ? optics->debt_ns : 0;
}

static void close_ambient(struct optics *optics, int led, int64_t start_ns)
{
    int64_t due_ns = (optics->off_ns > start_ns ? optics->off_ns : start_ns) + SETTLING_NS;
    int64_t now_ns = bus_sleep_until(optics->bus, due_ns);
    tally_slot(optics->tally, now_ns - start_ns - SETTLING_NS);
    optics->light.ambient_sums[led] = measure(optics, led, start_ns + pulse_ns(optics));
    /* Here there is time to spare, and at the start of a lit slot there is none. */
    prepare(optics, (led + 1) % LED_COUNT);
}

void optics_close_slot(struct optics *optics, int slot, int64_t start_ns)
{
    int led = SLOTS[slot].led;
    optics->slots_done |= 1u << slot;
    if (optics->i2c_address) {
        kit_close_slot(optics, slot);
    } else if (optics->lit) {
        bus_sleep_until(optics->bus, optics->on_ns + SETTLING_NS);
        optics->light.lit_sums[led] = measure(optics, led, start_ns + pulse_ns(optics));
        end_pulse(optics, start_ns + pulse_ns(optics));
    } else if (optics->shining && SLOTS[slot].job == AMBIENT) {
        close_ambient(optics, led, start_ns);
    } else if (!optics->shining && SLOTS[slot].job != REST) {
        optics->light.flags |= LIGHT_DARK;
    }
}

void optics_end_frame(struct optics *optics, struct light *light)
{
    int32_t flags = optics->light.flags;
    if (optics->slots_done != (1u << FRAME_SLOTS) - 1)
        flags |= LIGHT_LOST;
    *light = flags ? (struct light){.flags = flags} : optics->light;
    for (int led = 0; led < LED_COUNT; led++) {
        struct current *current = &optics->currents[led];
        light->current_ua[led] = current->ua;
        if (!flags)
            current_observe(current, light->lit_sums[led], light->ambient_sums[led],
                            optics->frames_per_second);
        else if (flags & LIGHT_CORRUPT)
            current_miss(current, optics->frames_per_second);
        if (current->ua != light->current_ua[led])
            optics->prepared_led = -1;
    }
    optics->light = (struct light){0};
    optics->slots_done = 0;
}
