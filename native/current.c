#include "current.h"

#define VOLTS_PER_SUM (2.5 / 65536 / BURST_CONVERSIONS)
/* The detector's noise in a second's mean. More light than it calls for only warms the skin. */
#define NOISE_V 0.00016
#define TARGET_V (NOISE_V / 0.0008)
#define STARVED_V (NOISE_V / 0.001)
#define NO_SKIN_V (NOISE_V / 0.02)
#define BRIGHT_V 1.7 /* readings count as clipped from 2.0 V */
#define ROOM_LIGHT_V 0.5

enum {
    STEP_UA = 50,      /* three codes of the DAC, so that the current is known exactly */
    PATIENCE_S = 5,    /* longer than a turn in bed, since each change leaves a small seam */
    FITTING_S = 3,     /* a probe that was just put on is adjusted at once */
    WORTHWHILE_UA = 2000
};

static int32_t limited(double ua)
{
    ua = ua < MIN_LED_UA ? MIN_LED_UA : ua > MAX_LED_UA ? MAX_LED_UA : ua;
    return (int32_t)(ua / STEP_UA) * STEP_UA;
}

void current_init(struct current *current, int32_t fixed_ua)
{
    *current = (struct current){.ua = limited(fixed_ua), .fixed = fixed_ua != 0};
}

static int32_t wanted_ua(int32_t ua, double lit_v, double ambient_v, bool seated)
{
    /* A probe that is off the skin may be facing an eye. */
    if (!seated)
        return MIN_LED_UA;
    double own_v = lit_v - ambient_v;
    if (lit_v < BRIGHT_V && own_v > STARVED_V)
        return ua;
    int32_t wanted = limited(ua * TARGET_V / own_v);
    return lit_v >= BRIGHT_V && wanted > ua ? ua : wanted;
}

void current_observe(struct current *current, int32_t lit_sum, int32_t ambient_sum,
                     int frames_per_second)
{
    if (current->fixed)
        return;
    current->frames_missed = 0;
    current->lit_total += lit_sum;
    current->ambient_total += ambient_sum;
    if (++current->frames < frames_per_second)
        return;
    double lit_v = VOLTS_PER_SUM * (double)current->lit_total / current->frames;
    double ambient_v = VOLTS_PER_SUM * (double)current->ambient_total / current->frames;
    current->lit_total = current->ambient_total = current->frames = 0;

    bool seated = lit_v - ambient_v > NO_SKIN_V && ambient_v < ROOM_LIGHT_V;
    bool fitting = seated && current->seconds_seated < FITTING_S;
    current->seconds_seated += fitting;
    int32_t wanted = wanted_ua(current->ua, lit_v, ambient_v, seated);
    bool amiss = wanted <= current->ua - WORTHWHILE_UA || wanted >= current->ua + WORTHWHILE_UA;
    current->seconds_amiss = amiss ? current->seconds_amiss + 1 : 0;
    if (amiss && (fitting || current->seconds_amiss >= PATIENCE_S)) {
        current->ua = wanted;
        current->seconds_amiss = 0;
        if (!seated)
            current->seconds_seated = 0;
    }
}

void current_miss(struct current *current, int frames_per_second)
{
    if (!current->fixed && ++current->frames_missed >= PATIENCE_S * frames_per_second)
        current_init(current, 0);
}
