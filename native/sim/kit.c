#include "board.h"
#include "noise.h"

#include <math.h>

#define RAIL_V 3.3
#define TRANSISTOR_V 0.1
#define ONE_SHOT_NS (80 * MILLISECOND) /* until the capacitor at a transistor's base is full */
#define SETTLED_NS (160 * MICROSECOND)
#define WAKE_NS (25 * MICROSECOND)
#define BIT_NS 2500                    /* at 400 kHz */
#define SLOW_BIT_NS 25000
#define INTERRUPT_NS (60 * MICROSECOND) /* for each message: an assumption */
#define TIMEOUT_NS SECOND               /* the kernel's, on a bus that is held low */
#define NOISE_BAND_HZ 2775.0            /* in which the design states the detector's noise */
#define FLICKER_DEPTH 0.3
#define FLICKER_NS (10 * MILLISECOND)

enum { ADDRESS = 0x48, CONVERSION = 0, CONFIG = 1, START = 0x8000, ONCE = 0x0100 };

static const double RATES_HZ[8] = {8, 16, 32, 64, 128, 250, 475, 860};
static const double RANGES_V[8] = {6.144, 4.096, 2.048, 1.024, 0.512, 0.256, 0.256, 0.256};
/* The inputs on the two sides of each setting of the multiplexer. 4 is ground. */
static const int PLUS[8] = {0, 0, 1, 2, 0, 1, 2, 3}, MINUS[8] = {1, 3, 3, 3, 4, 4, 4, 4};

void sim_kit_init(struct kit *kit, const struct sim_design *design)
{
    *kit = (struct kit){.faults = design->faults, .noise = design->seed * 4 + 1,
                        .registers = {0, 0x0583, 0x8000, 0x7FFF}};
}

/* The LED that conducts, or -1. On one resistor, the lowest forward voltage takes the current. */
static int shining(const struct kit *kit, const struct sim_design *design)
{
    int found = -1;
    for (int pin = 0; pin < LED_COUNT; pin++) {
        int led = kit->faults & FAULT_SWAPPED_WAVELENGTHS ? pin ^ 2 : pin;
        bool open = kit->leds.now_ns < kit->raised_ns[pin] + ONE_SHOT_NS ||
                    kit->faults & FAULT_SHORTED_CAPACITOR;
        if (kit->pins >> pin & 1 && open &&
            (found < 0 || design->led_forward_v[led] < design->led_forward_v[found]))
            found = led;
    }
    return found;
}

static double led_ma(const struct sim_design *design, int led)
{
    return led < 0 ? 0 : 1e3 * (RAIL_V - TRANSISTOR_V - design->led_forward_v[led]) / design->led_ohm;
}

static double flicker_angle(int64_t time_ns)
{
    return 2 * M_PI * (double)(time_ns % FLICKER_NS) / FLICKER_NS;
}

/* An input's mean from the present until a time. */
static double input_v(const struct kit *kit, const struct sim_design *design, int input, int led,
                      int64_t until_ns)
{
    if (input >= DETECTORS)
        return input == 4 ? 0 : RAIL_V - (input == 2) * led_ma(design, led) * design->led_ohm / 1e3;
    int detector = kit->faults & FAULT_SWAPPED_SIDES ? input ^ 1 : input;
    double volts = design->detector_dark_v;
    if (led >= 0 && (led & 1) == detector)
        volts += design->detector_v_per_ma[led] * kit->transmissions[led] * led_ma(design, led);
    if (kit->room_v[detector] > 0) {
        double angle = 2 * M_PI * (double)(until_ns - kit->leds.now_ns) / FLICKER_NS;
        double wave = (cos(flicker_angle(kit->leds.now_ns)) - cos(flicker_angle(until_ns))) / angle;
        volts += kit->room_v[detector] * (1 + FLICKER_DEPTH * wave);
    }
    return volts;
}

static void start_conversion(struct kit *kit, const struct sim_design *design, int64_t wake_ns)
{
    double rate_hz = RATES_HZ[kit->registers[CONFIG] >> 5 & 7] * (1 + design->adc_clock_error);
    kit->converting = true;
    kit->converting_as = kit->registers[CONFIG];
    kit->from_ns = kit->leds.now_ns + wake_ns;
    kit->until_ns = kit->from_ns + (int64_t)(1e9 / rate_hz);
    kit->volt_ns = 0;
    kit->leds.unsettled_bursts += kit->from_ns - kit->changed_ns < SETTLED_NS;
}

/* The filter averages over the conversion. The chip's own noise is one code, rms. */
static void end_conversion(struct kit *kit, const struct sim_design *design)
{
    double length_ns = (double)(kit->until_ns - kit->from_ns), volts = kit->volt_ns / length_ns;
    if (PLUS[kit->converting_as >> 12 & 7] < DETECTORS)
        volts += design->detector_noise_v * sqrt(0.5e9 / length_ns / NOISE_BAND_HZ) *
                 noise_normal(&kit->noise);
    double code = volts / RANGES_V[kit->converting_as >> 9 & 7] * 32768 + noise_normal(&kit->noise);
    kit->registers[CONVERSION] = (uint16_t)(int16_t)fmin(fmax(round(code), -32768), 32767);
    kit->converting = false;
    if (!(kit->registers[CONFIG] & ONCE))
        start_conversion(kit, design, 0);
}

static int64_t sooner(int64_t until_ns, int64_t event_ns, int64_t now_ns)
{
    return event_ns > now_ns && event_ns < until_ns ? event_ns : until_ns;
}

static void shine_until(struct kit *kit, const struct sim_design *design, int64_t end_ns)
{
    struct sim_leds *leds = &kit->leds;
    while (leds->now_ns < end_ns) {
        int64_t now_ns = leds->now_ns, until_ns = end_ns;
        for (int pin = 0; pin < LED_COUNT; pin++)
            if (kit->pins >> pin & 1)
                until_ns = sooner(until_ns, kit->raised_ns[pin] + ONE_SHOT_NS, now_ns);
        if (kit->converting)
            until_ns = sooner(sooner(until_ns, kit->from_ns, now_ns), kit->until_ns, now_ns);
        int led = shining(kit, design), mux = kit->converting_as >> 12 & 7;
        if (kit->converting && now_ns >= kit->from_ns)
            kit->volt_ns += (input_v(kit, design, PLUS[mux], led, until_ns) -
                             input_v(kit, design, MINUS[mux], led, until_ns)) *
                            (double)(until_ns - now_ns);
        if (led >= 0) {
            leds->lit_ns += until_ns - now_ns;
            leds->last_lit_ns = until_ns;
            leds->peak_ma = fmax(leds->peak_ma, led_ma(design, led));
            kit->charge_ma_ns += led_ma(design, led) * (double)(until_ns - now_ns);
            if (until_ns - kit->changed_ns > leds->longest_pulse_ns)
                leds->longest_pulse_ns = until_ns - kit->changed_ns;
        }
        leds->now_ns = until_ns;
        if (kit->converting && until_ns == kit->until_ns)
            end_conversion(kit, design);
    }
    leds->flowing_ma = led_ma(design, shining(kit, design));
}

static int64_t message_ns(const struct kit *kit, size_t sent_length, size_t received_length)
{
    size_t bytes = sent_length + !!sent_length + received_length + !!received_length;
    if (kit->faults & FAULT_I2C_STUCK)
        return TIMEOUT_NS;
    return INTERRUPT_NS + (int64_t)(9 * bytes + 2) * (kit->faults & FAULT_I2C_SLOW ? SLOW_BIT_NS : BIT_NS);
}

static bool message(struct kit *kit, const struct sim_design *design, int address,
                    const uint8_t *sent, size_t sent_length, uint8_t *received, size_t length)
{
    if (address != ADDRESS || kit->faults & (FAULT_I2C_ABSENT | FAULT_I2C_STUCK))
        return false;
    if (sent_length)
        kit->pointer = sent[0] & 3;
    if (sent_length >= 3 && kit->pointer != CONVERSION) {
        uint16_t word = (uint16_t)(sent[1] << 8 | sent[2]);
        kit->registers[kit->pointer] = kit->pointer == CONFIG ? word & ~START : word;
        if (kit->pointer == CONFIG && !kit->converting && (word & START || !(word & ONCE)))
            start_conversion(kit, design, WAKE_NS);
    }
    unsigned word = kit->registers[kit->pointer];
    if (kit->pointer == CONFIG && !kit->converting)
        word |= START;
    for (size_t index = 0; index < length; index++)
        received[index] = index < 2 ? (uint8_t)(word >> (8 - 8 * index)) : 0xFF;
    return true;
}

static void schedule(struct kit *kit, int64_t now_ns)
{
    const struct i2c_step *step = &kit->job.steps[kit->step];
    kit->step_ns = now_ns + step->delay_ns + message_ns(kit, step->sent_length, step->received_length);
}

/* Takes the kit, brought up to a time. The wait has an end, since a holder may have been killed. */
static struct kit *take(struct sim *sim, int64_t now_ns)
{
    struct kit *kit = &sim->kit;
    for (int tries = 0; atomic_flag_test_and_set(&kit->held) && tries < 20000; tries++)
        monotonic_sleep_until(monotonic_ns() + 50 * MICROSECOND);
    while (kit->busy && kit->step_ns <= now_ns) {
        struct i2c_step *step = &kit->job.steps[kit->step];
        shine_until(kit, &sim->design, kit->step_ns);
        kit->job.acknowledged = message(kit, &sim->design, kit->job.address, step->sent,
                                        step->sent_length, step->received, step->received_length);
        kit->busy = kit->job.acknowledged && ++kit->step < I2C_STEPS;
        if (kit->busy)
            schedule(kit, kit->step_ns);
    }
    shine_until(kit, &sim->design, now_ns);
    return kit;
}

static bool give_back(struct kit *kit, bool result)
{
    atomic_flag_clear(&kit->held);
    return result;
}

double sim_kit_enter_column(struct sim *sim, int64_t now_ns)
{
    struct kit *kit = take(sim, now_ns);
    double charge_ma_ns = kit->charge_ma_ns;
    kit->charge_ma_ns = 0;
    kit->faults = sim->faults;
    for (int led = 0; led < LED_COUNT; led++)
        kit->transmissions[led] = sim->probe.transmissions[led];
    for (int detector = 0; detector < DETECTORS; detector++)
        kit->room_v[detector] = sim->probe.room_v[detector];
    give_back(kit, true);
    return charge_ma_ns;
}

void sim_kit_set_lines(struct sim *sim, unsigned levels, int64_t now_ns)
{
    struct kit *kit = take(sim, now_ns);
    unsigned pins = (levels & LINE_KIT_LEDS) / LINE_KIT_LED;
    for (int pin = 0; pin < LED_COUNT; pin++) {
        if ((pins & ~kit->pins) >> pin & 1) {
            kit->raised_ns[pin] = kit->leds.now_ns;
            kit->leds.pulses++;
        }
    }
    if (pins != kit->pins) {
        kit->changed_ns = kit->leds.now_ns;
        kit->leds.unsettled_bursts += kit->converting;
    }
    kit->pins = pins;
    kit->leds.enabled = pins;
    give_back(kit, true);
}

bool sim_kit_begin(struct sim *sim, const struct i2c_job *job, int64_t now_ns)
{
    struct kit *kit = take(sim, now_ns);
    if (kit->busy)
        return give_back(kit, false);
    kit->job = *job;
    kit->busy = true;
    kit->step = 0;
    schedule(kit, now_ns);
    return give_back(kit, true);
}

bool sim_kit_done(struct sim *sim, struct i2c_job *job, int64_t now_ns)
{
    struct kit *kit = take(sim, now_ns);
    *job = kit->job;
    return give_back(kit, !kit->busy);
}

int64_t sim_kit_message_ns(struct sim *sim, size_t sent_length, size_t received_length)
{
    struct kit *kit = take(sim, 0);
    int64_t length_ns = message_ns(kit, sent_length, received_length);
    give_back(kit, true);
    return length_ns;
}

bool sim_kit_message(struct sim *sim, int address, const uint8_t *sent, size_t sent_length,
                 uint8_t *received, size_t received_length, int64_t now_ns)
{
    struct kit *kit = take(sim, now_ns);
    return give_back(kit, message(kit, &sim->design, address, sent, sent_length, received,
                                  received_length));
}

void sim_kit_leds(const struct sim *sim, struct sim_leds *leds, int64_t now_ns)
{
    struct kit kit = sim->kit;
    shine_until(&kit, &sim->design, now_ns);
    *leds = kit.leds;
}
