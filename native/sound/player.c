#include "sound.h"

#include <errno.h>
#include <math.h>
#include <string.h>
#include <time.h>

/* A sound that would start later than this is not played. */
#define TOLERANCE_S 0.005
#define MOST_AHEAD_S 0.35
#define STALLED_S 2.0

static double seconds(int64_t frames)
{
    return (double)frames / SOUND_RATE_HZ;
}

/* Takes the card's own clock. A device that queues nothing, like `null`, has none. */
static void follow_card(struct player *player, double now_s)
{
    const struct card *card = &player->card;
    unsigned long free_frames = 0;
    struct timespec stamp = {0};
    if (card->htimestamp(card->pcm, &free_frames, &stamp) < 0 ||
        free_frames >= (unsigned long)card->buffer_frames)
        return;
    double stamp_s = (double)stamp.tv_sec + (double)stamp.tv_nsec / 1e9;
    player->next_s = (fabs(stamp_s - now_s) < 1 ? stamp_s : now_s) +
                     seconds(card->buffer_frames - (long)free_frames);
}

static void break_off(struct player *player, double at_s)
{
    if (player->sounding.samples) {
        player->outcomes |= SOUND_CUT;
        player->cut_s = at_s;
    }
    player->sounding.samples = NULL;
}

/* Whether the waiting sound begins within the next `count` frames. */
static bool start_waiting(struct player *player, int64_t count, bool has_run_dry)
{
    double wait = round((player->waiting.at_s - player->next_s) * SOUND_RATE_HZ);
    if (!player->waiting.samples || wait >= (double)count)
        return false;
    /* After the queue has run dry, the card's timing is not known until it runs again. */
    bool is_in_time = !has_run_dry && wait >= -TOLERANCE_S * SOUND_RATE_HZ;
    if (is_in_time) {
        player->sounding = player->waiting;
        player->position = -(int64_t)fmax(wait, 0);
        player->is_fading = false;
    } else {
        player->outcomes |= SOUND_LATE;
    }
    player->waiting.samples = NULL;
    return is_in_time;
}

/* Every sample passes here, so this is where the ceiling holds. */
static void render(struct player *player, int64_t count)
{
    const struct sound *sound = &player->sounding;
    memset(player->frames, 0, (size_t)count * sizeof *player->frames);
    for (int64_t frame = 0; sound->samples && frame < count; frame++) {
        int64_t at = player->position + frame, left = sound->length - 1 - at;
        if (at < 0 || left < 0)
            continue;
        double value = sound->gain * sound->samples[at];
        value = isnan(value) ? 0 : value > 1 ? 1 : value < -1 ? -1 : value;
        if (player->is_fading)
            value *= (double)left / RAMP_FRAMES;
        player->frames[frame][0] = player->frames[frame][1] = (int16_t)(value * player->peak);
    }
}

void player_pump(struct player *player, double now_s, double until_s)
{
    const struct card *card = &player->card;
    /* Time in which nothing was offered does not count against the card. */
    if (now_s - player->pumped_s > STALLED_S / 2)
        player->wrote_s = now_s;
    player->pumped_s = now_s;
    follow_card(player, now_s);
    bool has_run_dry = player->next_s < now_s;
    if (has_run_dry) {
        break_off(player, player->next_s);
        player->next_s = now_s;
    }
    until_s = fmin(fmax(until_s, now_s + player->ahead_s), now_s + MOST_AHEAD_S);
    int64_t count = (int64_t)fmax(0, round((until_s - player->next_s) * SOUND_RATE_HZ));
    bool starts = start_waiting(player, count, has_run_dry);
    render(player, count);
    long written = count ? card->writei(card->pcm, player->frames, (unsigned long)count) : 0;
    if (written < 0 && written != -EAGAIN) {
        if (written != -EPIPE || card->prepare(card->pcm) < 0)
            player->outcomes |= CARD_STOPPED;
        if (starts) {
            player->outcomes |= SOUND_LATE;
            player->sounding.samples = NULL;
        }
        break_off(player, now_s);
        player->next_s = -INFINITY;
    } else if (starts) {
        player->outcomes |= SOUND_STARTED;
        player->started_s = player->next_s - seconds(player->position);
        player->spare_s = player->started_s - now_s;
    }
    if (written > 0) {
        player->next_s += seconds(written);
        player->wrote_s = now_s;
        if ((player->position += written) >= player->sounding.length)
            player->sounding.samples = NULL;
    } else if (now_s - player->wrote_s > STALLED_S) {
        player->outcomes |= CARD_STOPPED;
    }
}

double player_stop(struct player *player)
{
    struct sound *sound = &player->sounding;
    player->waiting.samples = NULL;
    if (player->position <= 0)
        sound->samples = NULL;
    if (!sound->samples)
        return player->next_s;
    if (sound->length > player->position + RAMP_FRAMES) {
        sound->length = player->position + RAMP_FRAMES;
        player->is_fading = true;
    }
    return player->next_s + seconds(sound->length - player->position);
}
