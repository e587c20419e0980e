/* The waiting samples in physical units, for the feed. They stay in the ring for the recording. */
#include "leads.h"
#include "loop.h"

#include <math.h>

/* The frame this far past those that were read. NULL if it is yet to come, or follows a hole. */
static const struct frame *unread(const struct loop *loop, size_t index)
{
    const struct frame *frame = ring_peek(&loop->ring, index);
    return frame && frame->number == loop->frames_read + index ? frame : NULL;
}

static void put_sample(const struct montage *montage, const struct sample *sample,
                       struct peek *peek, size_t column)
{
    for (size_t row = 0; row < montage->count; row++) {
        const struct lead *lead = &montage->leads[row];
        bool missing = sample->flags & ~SAMPLE_ALIGNED || sample->pins_off & lead->pins;
        double value = lead_code(lead, sample->codes, 1) * lead->uv_per_code;
        peek->signals[row * peek->samples + column] = missing ? NAN : (float)value;
        peek->signals_missing |= missing;
    }
}

static void put_light(const struct montage *montage, const struct light *light, struct peek *peek,
                      size_t column, size_t frames)
{
    double volts = light->flags ? NAN : montage->volts_per_light_sum;
    float *values = peek->light + column;
    for (size_t led = 0; led < LED_COUNT; led++) {
        values[led * frames] = (float)(volts * light->lit_sums[led]);
        values[(LED_COUNT + led) * frames] = (float)(volts * light->ambient_sums[led]);
        values[(2 * LED_COUNT + led) * frames] = (float)(light->current_ua[led] / 1e3);
    }
    peek->light_missing |= light->flags != 0;
}

size_t loop_peek(const struct loop *loop, const struct montage *montage, size_t skip, size_t most,
                 struct peek *peek)
{
    size_t each = loop->frame_samples, first = skip / each, frames = 0;
    most = most < PEEK_SAMPLES ? most : PEEK_SAMPLES;
    while (frames < most / each && unread(loop, first + frames))
        frames++;
    peek->samples = frames * each;
    peek->signals_missing = peek->light_missing = false;
    for (size_t index = 0; index < frames; index++) {
        const struct frame *frame = unread(loop, first + index);
        if (!index)
            peek->drdy_ns = frame->samples[0].drdy_ns;
        for (size_t offset = 0; offset < each; offset++)
            put_sample(montage, &frame->samples[offset], peek, index * each + offset);
        if (loop->plan.optics)
            put_light(montage, &frame->light, peek, index, frames);
    }
    return peek->samples;
}

int64_t loop_due_in_ns(const struct loop *loop, size_t samples)
{
    uint64_t frames = (samples + loop->frame_samples - 1) / loop->frame_samples;
    if (loop_waiting(loop) >= samples)
        return 0;
    int64_t until = (int64_t)((loop->frames_read + frames) * loop->frame_samples);
    int64_t left_ns = loop->origin_ns + until * SAMPLE_PERIOD_NS - monotonic_ns();
    /* The longer they are overdue, the less likely they are to come at once. */
    return left_ns > 0 ? left_ns : 1 - left_ns;
}
