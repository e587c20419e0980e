/* The work of each sample and tick. appliance/sound/ designs the filters and sets the limits. */
#include "../kernels.h"
#include "sound.h"

#include <math.h>

/* Below this a decaying mean is zero: arithmetic on denormal numbers is slow. */
#define NEGLIGIBLE 1e-30

static double filtered(struct cascade *cascade, double value)
{
    filter_sections(cascade->sos, cascade->count, cascade->state, &value, 1, 1);
    return value;
}

static double averaged(struct running_mean *mean, double value)
{
    mean->value += mean->step * (value - mean->value);
    return mean->value = mean->value < NEGLIGIBLE ? 0 : mean->value;
}

static double between(double before, double after, double share)
{
    return before + share * (after - before);
}

/* True if the sample completes a tick. */
static bool ticker_take(struct ticker *ticker, double sample_uv, struct reading_uv *tick)
{
    bool is_signal = ticker->low_rail_uv < sample_uv && sample_uv < ticker->high_rail_uv;
    if (is_signal) {
        /* An electrode's offset would make the filters ring. */
        ticker->offset_uv = ticker->has_offset ? ticker->offset_uv : sample_uv;
        ticker->has_offset = true;
        ticker->held_uv = sample_uv - ticker->offset_uv;
    }
    double fast_uv = filtered(&ticker->fast, ticker->held_uv);
    struct reading_uv before = ticker->before;
    struct reading_uv now = {filtered(&ticker->eeg, ticker->held_uv),
                             averaged(&ticker->fast_uv2, fast_uv * fast_uv),
                             averaged(&ticker->missing, !is_signal)};
    ticker->before = now;
    ticker->samples++;
    /* A tick is read a sample back, so that both of its neighbors have come by its time. */
    double share =
        (double)(ticker->ticks + 1) * ticker->samples_per_tick - (double)ticker->samples + 1;
    if (share > 1 + 1e-6)
        return false;
    ticker->ticks++;
    *tick = (struct reading_uv){between(before.eeg_uv, now.eeg_uv, share),
                                between(before.fast_uv2, now.fast_uv2, share),
                                between(before.missing, now.missing, share)};
    return true;
}

static bool gate_is_open(struct gate *gate, int64_t tick, const struct reading_uv *reading)
{
    bool is_calm = gate->least_fast_uv2 < reading->fast_uv2 &&
                   reading->fast_uv2 < gate->most_fast_uv2 &&
                   reading->missing < gate->most_missing &&
                   fabs(reading->eeg_uv) < gate->largest_uv;
    if (!is_calm)
        gate->disturbed_tick = tick;
    bool is_open = gate->is_stable && tick - gate->disturbed_tick > gate->resume_ticks;
    gate->open_ticks = is_open ? gate->open_ticks + 1 : 0;
    return is_open;
}

static double wait_for_phase(struct forecast *forecast, const double *eeg_uv, int64_t tick)
{
    double sums[6] = {0};
    int64_t at = tick % WINDOW_TICKS;
    for (int back = 0; back < FORECAST_TAPS; back++, at = (at ? at : WINDOW_TICKS) - 1)
        for (int column = 0; column < 6; column++)
            sums[column] += forecast->weights[back][column] * eeg_uv[at];
    const double *now = sums, *after = sums + 2, *hindsight = sums + 4;

    /* A second later the truth is all but known, and with it how far the forecasts err. */
    double *made = forecast->made[tick % HINDSIGHT_TICKS];
    double real = made[0] - hindsight[0], imaginary = made[1] - hindsight[1];
    double error_uv2 = averaged(&forecast->error_uv2, real * real + imaginary * imaginary);
    made[0] = now[0];
    made[1] = now[1];

    double size_uv2 = now[0] * now[0] + now[1] * now[1];
    bool is_clear = size_uv2 > forecast->least_uv * forecast->least_uv &&
                    error_uv2 / 2 < forecast->sd_rad * forecast->sd_rad * size_uv2;
    if (!is_clear)
        return NAN;
    double begin = atan2(now[1], now[0]), end = atan2(after[1], after[0]);
    if (!(end >= 0 && begin < fmin(end, forecast->most_past_rad) && end - begin < 1))
        return NAN;
    return fmax(-begin, 0) / (end - begin) / TICK_HZ;
}

static double wait_for_spindle(struct spindle_onsets *spindles, double eeg_uv)
{
    double sigma_uv = filtered(&spindles->sigma, eeg_uv);
    double upper_uv = filtered(&spindles->upper, eeg_uv);
    double sigma_uv2 = averaged(&spindles->sigma_uv2, sigma_uv * sigma_uv);
    double upper_uv2 = averaged(&spindles->upper_uv2, upper_uv * upper_uv);
    bool was_on = spindles->was_on;
    spindles->was_on =
        sigma_uv2 > spindles->least_uv2 && sigma_uv2 > spindles->least_share * upper_uv2;
    return spindles->was_on && !was_on ? 0 : NAN;
}

static void on_tick(struct detector *detector, const struct reading_uv *reading)
{
    int64_t tick = ++detector->tick;
    detector->eeg_uv[tick % WINDOW_TICKS] = reading->eeg_uv;
    detector->fast_uv2[tick % WINDOW_TICKS] = reading->fast_uv2;
    if (detector->aim == AIM_PHASE)
        detector->wait_s = wait_for_phase(&detector->forecast, detector->eeg_uv, tick);
    else if (detector->aim == AIM_SPINDLE)
        detector->wait_s = wait_for_spindle(&detector->spindles, reading->eeg_uv);
    else
        detector->wait_s = detector->aim == AIM_ANY_TIME ? 0 : NAN;
    double at_s = (double)tick / TICK_HZ + detector->lead_s;
    bool matters = gate_is_open(&detector->gate, tick, reading)
                       ? at_s + detector->wait_s >= detector->free_at_s
                       : at_s < detector->ends_at_s;
    detector->is_due = matters || tick >= detector->decide_at_tick;
}

size_t detector_feed(struct detector *detector, const double *samples_uv, size_t count)
{
    size_t taken = 0;
    for (struct reading_uv reading; taken < count && !detector->is_due; taken++)
        if (ticker_take(&detector->ticker, samples_uv[taken], &reading))
            on_tick(detector, &reading);
    return taken;
}
