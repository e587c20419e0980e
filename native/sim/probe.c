#include "probe.h"
#include "noise.h"

#include <math.h>
#include <string.h>

#define ONE_SHOT_NS (4800 * MICROSECOND)
#define FILTER_NS 90e3 /* one pole that takes as long to settle as the real two */
#define SETTLED_NS (990 * MICROSECOND)
#define BYTE_NS SPI1_BYTE_NS
#define CLIPPING_V 2.45 /* the amplifier's rail */
#define ADC_NOISE_V 20e-6
/* Behind the filter, half of the noise's power is too slow for a burst to average out. */
#define HALF_POWER 0.7071
#define ADC_REFERENCE_V 2.5
#define FLICKER_DEPTH 0.3
#define FLICKER_NS (10 * MILLISECOND)
#define DROOP_PER_MA 0.002 /* an LED gives less light for each further milliamp */

static double light_v(const struct probe *probe, int detector)
{
    double ma = probe->leds.flowing_ma;
    if ((probe->address & 1) != detector)
        return 0;
    double volts = probe->detector_v_per_ma[probe->address] * probe->transmissions[probe->address];
    return volts * ma * (1 - DROOP_PER_MA * (ma - 20));
}

static void shine_until(struct probe *probe, int64_t now_ns)
{
    struct sim_leds *leds = &probe->leds;
    int64_t elapsed_ns = now_ns - leds->now_ns;
    if (elapsed_ns <= 0)
        return;
    double remaining = -1;
    for (int detector = 0; detector < DETECTORS; detector++) {
        double goal_v = light_v(probe, detector), gap_v = probe->filter_v[detector] - goal_v;
        if (fabs(gap_v) > 1e-7 && remaining < 0)
            remaining = exp((double)-elapsed_ns / FILTER_NS);
        probe->filter_v[detector] = goal_v + (fabs(gap_v) > 1e-7 ? gap_v * remaining : 0);
    }
    leds->now_ns = now_ns;
    if (leds->flowing_ma > 0) {
        leds->lit_ns += elapsed_ns;
        leds->last_lit_ns = now_ns;
        probe->charge_ma_ns += leds->flowing_ma * (double)elapsed_ns;
        if (now_ns - probe->enabled_ns > leds->longest_pulse_ns)
            leds->longest_pulse_ns = now_ns - probe->enabled_ns;
    }
}

static void update_current(struct probe *probe)
{
    struct sim_leds *leds = &probe->leds;
    bool open = leds->enabled && leds->now_ns < probe->enabled_ns + ONE_SHOT_NS;
    double ma = open ? leds->set_ma : 0;
    if (ma != leds->flowing_ma)
        probe->changed_ns = leds->now_ns;
    leds->flowing_ma = ma;
    leds->peak_ma = ma > leds->peak_ma ? ma : leds->peak_ma;
}

void probe_advance(struct probe *probe, int64_t now_ns)
{
    if (probe->leds.flowing_ma > 0 && now_ns >= probe->enabled_ns + ONE_SHOT_NS) {
        shine_until(probe, probe->enabled_ns + ONE_SHOT_NS);
        update_current(probe);
    }
    shine_until(probe, now_ns);
}

/* A rising edge starts the one-shot, and a low level clears it. */
void probe_set_lines(struct probe *probe, unsigned levels)
{
    struct sim_leds *leds = &probe->leds;
    bool enabled = levels & LINE_LED;
    int address = !!(levels & LINE_MUX_A) + 2 * !!(levels & LINE_MUX_B);
    leds->live_address_changes += address != probe->address && (enabled || leds->enabled);
    if (enabled && !leds->enabled) {
        probe->enabled_ns = leds->now_ns;
        leds->pulses++;
    }
    probe->address = address;
    leds->enabled = enabled;
    update_current(probe);
}

void probe_write_dac(struct probe *probe, const uint8_t *sent, size_t length)
{
    if (length < 2 || sent[0] & 0x80)
        return;
    int code = (sent[0] & 0x0F) << 8 | sent[1];
    double volts = sent[0] & 0x10 ? 2.048 * (sent[0] & 0x20 ? 1 : 2) * code / 4096 : 0;
    probe->leds.set_ma = (volts < 3.26 ? volts : 3.26) / 2 / 30 * 1e3;
    update_current(probe);
}

static double room_v(const struct probe *probe, int detector, int64_t time_ns)
{
    if (probe->room_v[detector] <= 0)
        return 0;
    double phase = 2 * M_PI * (double)(time_ns % FLICKER_NS) / FLICKER_NS;
    return probe->room_v[detector] * (1 + FLICKER_DEPTH * sin(phase));
}

static double detector_v(const struct probe *probe, int detector, int64_t elapsed_ns)
{
    double goal_v = light_v(probe, detector), gap_v = probe->filter_v[detector] - goal_v;
    /* Less than a code is not worth an exponential. */
    if (fabs(gap_v) > ADC_REFERENCE_V / 65536)
        goal_v += gap_v * exp((double)-elapsed_ns / FILTER_NS);
    double volts = probe->dark_v + goal_v + room_v(probe, detector, probe->leds.now_ns + elapsed_ns);
    return volts < CLIPPING_V ? volts : CLIPPING_V;
}

static uint32_t convert(struct probe *probe, uint8_t control, int64_t elapsed_ns,
                        double slow_noise_v, bool droop)
{
    int input = (control >> 6 & 1) | (control >> 3 & 6);
    if (!probe->clock_mode_set || (control & 7) != 7) {
        probe->clock_mode_set = (control & 3) == 3;
        return (uint32_t)(noise_bits(&probe->noise) >> 48);
    }
    double volts = input < DETECTORS ? detector_v(probe, input, elapsed_ns) + slow_noise_v
                   : input == 7      ? ADC_REFERENCE_V / 2
                                     : 0;
    double noise_v = input < DETECTORS ? HALF_POWER * probe->noise_v : 0;
    noise_v = noise_v > ADC_NOISE_V ? noise_v : ADC_NOISE_V;
    volts = volts * (droop ? 0.7 : 1) + noise_v * noise_normal(&probe->noise);
    return volts > 0 ? (uint32_t)(volts * (65536 / ADC_REFERENCE_V) + 0.5) : 0;
}

void probe_transfer_adc(struct probe *probe, const uint8_t *sent, uint8_t *received, size_t length,
                        bool droop)
{
    int64_t end_ns = probe->leds.now_ns + (int64_t)length * BYTE_NS;
    bool expires = probe->leds.flowing_ma > 0 && end_ns > probe->enabled_ns + ONE_SHOT_NS;
    probe->leds.unsettled_bursts += expires || probe->leds.now_ns - probe->changed_ns < SETTLED_NS;
    size_t drooping = droop ? noise_bits(&probe->noise) % 16 * 4 : length;
    double slow_noise_v = HALF_POWER * probe->noise_v * noise_normal(&probe->noise);
    memset(received, 0, length);
    for (size_t index = 0; index + 3 < length; index++) {
        if (!sent[index])
            continue;
        /* The first 1 is the start bit, wherever in a byte it falls. */
        int skipped = __builtin_clz(sent[index]) - 24;
        uint8_t control = (uint8_t)((sent[index] << 8 | sent[index + 1]) >> (8 - skipped));
        uint32_t code = convert(probe, control, (int64_t)(index + 1) * BYTE_NS, slow_noise_v,
                                index == drooping);
        uint32_t word = code << 7 >> skipped;
        received[++index] = (uint8_t)(word >> 16);
        received[++index] = (uint8_t)(word >> 8);
        received[index + 1] = (uint8_t)word;
    }
}
