/* Nothing here sleeps or waits for I2C. A slot lasts from one DRDY to the next, where its
 * conversion is either done or given up. That leaves the loop free for a second chip's DRDY. */
#include "kit.h"

#include "ads1115.h"

#define SETTLING_NS (160 * MICROSECOND) /* of the OPT101, to 0.05 % */

/* From the ADS1115's 7.8125 µV to the unit of a burst's sum, so that all nights have one scale. */
static int32_t as_sum(int32_t code)
{
    return (code * 32768 + 5000) / 10000;
}

static void set_leds(struct optics *optics, unsigned lines)
{
    if (!lines && !optics->lit)
        return;
    bool done = bus_set_lines(optics->bus, LINE_KIT_LEDS, lines);
    optics->lit = lines || !done;
    optics->on_ns = bus_now(optics->bus);
    if (!done)
        optics->light.flags |= LIGHT_CORRUPT;
}

static void collect(struct optics *optics)
{
    int32_t *sum = optics->awaited;
    if (!sum)
        return;
    optics->awaited = NULL;
    int32_t code = ads1115_result(optics->bus);
    optics->adc_silent = code <= ADS1115_BUSY;
    if (code == ADS1115_BUSY)
        optics_miss(optics);
    else if (code <= 0) /* even a dark detector gives 5 mV */
        optics->light.flags |= LIGHT_CORRUPT;
    else
        *sum = as_sum(code);
}

void kit_darken(struct optics *optics)
{
    if (optics->awaited)
        optics->light.flags |= LIGHT_DARK;
    optics->awaited = NULL;
    set_leds(optics, 0);
}

void kit_open_slot(struct optics *optics, int slot, int64_t start_ns)
{
    tally_slot(optics->tally, bus_now(optics->bus) - start_ns);
    collect(optics);
    /* Light that cannot be measured is not given. The ambient slots find the ADC again. */
    bool lit = optics->shining && SLOTS[slot].job == LIT && !optics->adc_silent;
    set_leds(optics, lit ? (unsigned)LINE_KIT_LED << SLOTS[slot].led : 0);
}

void kit_close_slot(struct optics *optics, int slot)
{
    struct light *light = &optics->light;
    int led = SLOTS[slot].led;
    int64_t delay_ns = optics->on_ns + SETTLING_NS - bus_now(optics->bus);
    if (SLOTS[slot].job == REST)
        return;
    if (!optics->shining) {
        light->flags |= LIGHT_DARK;
    } else if (SLOTS[slot].job == LIT && !optics->lit) {
        light->flags |= light->flags ? 0 : LIGHT_DARK;
    } else if (ads1115_begin(optics->bus, optics->i2c_address, led & 1, false,
                             delay_ns > 0 ? delay_ns : 0)) {
        optics->awaited = SLOTS[slot].job == LIT ? &light->lit_sums[led] : &light->ambient_sums[led];
    } else {
        optics->adc_silent = true;
        optics_miss(optics);
        set_leds(optics, 0);
    }
}
