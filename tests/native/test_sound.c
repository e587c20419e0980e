/* The tap, the detector and the player, on a made-up card. tests/sound/ has the rules. */
#include "rig.h"
#include "sound/sound.h"

#include <errno.h>
#include <math.h>
#include <sched.h>

static const struct lead FIRST_INPUT = {.minus = -1, .pins = 1, .uv_per_code = 1};

static void put(struct tap_writer *writer, int number, int32_t code)
{
    struct sample sample = {.drdy_ns = number * 4 * MILLISECOND, .codes = {code, code}};
    tap_put(writer, (uint64_t)number, &sample);
}

static void *put_many(void *writer)
{
    for (int number = 0; number < TAP_SAMPLES / 2 - 1; number++)
        put(writer, number, number);
    return NULL;
}

THREAD_TEST(the_tap_hands_over_whole_samples)
{
    struct tap_writer writer = {0};
    CHECK(tap_open(&writer) >= 0);
    pthread_t thread;
    pthread_create(&thread, NULL, put_many, &writer);
    for (uint64_t number = 0; number < TAP_SAMPLES / 2 - 1; number++) {
        double sample_uv;
        while (isnan(sample_uv = tap_microvolts(writer.tap, &FIRST_INPUT, number)))
            sched_yield();
        CHECK(sample_uv == (double)number);
    }
    pthread_join(thread, NULL);
    tap_close(&writer);
}

TEST(a_sample_that_is_too_early_or_too_old_is_no_signal_and_railed_inputs_are_railed)
{
    struct tap_writer writer = {0};
    const struct tap *tap = tap_map(tap_open(&writer));
    put(&writer, 100, 7);
    CHECK(tap_microvolts(tap, &FIRST_INPUT, 100) == 7);
    CHECK(isnan(tap_microvolts(tap, &FIRST_INPUT, 99)));
    for (int number = 101; number <= 100 + TAP_SAMPLES; number++)
        put(&writer, number, 0x7FFFFF);
    CHECK(!tap_get(tap, 100, &(struct sample){0}));
    struct lead bipolar = {.plus = 0, .minus = 1, .uv_per_code = 1};
    CHECK(tap_microvolts(tap, &bipolar, 100 + TAP_SAMPLES) == 0x7FFFFF);
    tap_unmap(tap);
    tap_close(&writer);
}

/* No filter, and a gate that closes past 400 microvolts. */
static struct detector *detector_new(enum aim aim)
{
    struct detector *detector = calloc(1, sizeof *detector);
    detector->ticker = (struct ticker){5, -1e6, 1e6, .missing = {.step = 1}, .has_offset = true};
    detector->gate = (struct gate){-1, 1, 0.5, 400, .is_stable = true};
    detector->aim = aim;
    detector->lead_s = 0.06;
    detector->decide_at_tick = INT64_MAX;
    return detector;
}

TEST(the_detector_halts_once_a_wave_at_the_forecast_phase)
{
    /* At 1.25 Hz, the EEG of ten ticks ago is the imaginary part. */
    struct detector *detector = detector_new(AIM_PHASE);
    double turn = 2 * M_PI * 1.25 / TICK_HZ;
    detector->forecast = (struct forecast){.least_uv = 15, .sd_rad = 1, .most_past_rad = 0};
    memcpy(detector->forecast.weights[0], (double[]){1, 0, cos(turn), sin(turn)}, 32);
    memcpy(detector->forecast.weights[10], (double[]){0, 1, -sin(turn), cos(turn)}, 32);
    detector->free_at_s = 1;
    int peaks = 0;
    for (int number = 0; number < 250 * 50; number++) {
        double sample_uv = 50 * sin(2 * M_PI * 1.25 * (number / 250.0 - 0.003));
        CHECK(detector_feed(detector, &sample_uv, 1) == 1);
        if (!detector->is_due)
            continue;
        CHECK(detector_feed(detector, &sample_uv, 1) == 0);
        double at_s = (double)detector->tick / TICK_HZ + detector->wait_s - 0.004;
        CHECK(fabs(at_s - (1.003 + 0.8 * peaks++)) < 1e-6);
        detector->is_due = false;
    }
    CHECK(peaks == 62);
    free(detector);
}

TEST(no_value_of_a_sample_spoils_the_detector)
{
    const double samples_uv[] = {NAN, INFINITY, -INFINITY, 1e300, NAN, 0, 0, 0, 0, 0};
    for (enum aim aim = AIM_NOTHING; aim <= AIM_SPINDLE; aim++) {
        struct detector *detector = detector_new(aim);
        detector->free_at_s = INFINITY;
        CHECK(detector_feed(detector, samples_uv, 5) == 5 && !detector->gate.open_ticks);
        CHECK(detector_feed(detector, samples_uv + 5, 5) == 5 && detector->gate.open_ticks == 1);
        CHECK(detector->eeg_uv[2] == 0);
        free(detector);
    }
}

/* It has no clock, takes at most `room` frames at once, and fails with `error`. */
struct fake {
    long room, error, frames, sounded, first, largest, last;
};

static long fake_write(void *pcm, const void *frames, unsigned long count)
{
    struct fake *fake = pcm;
    if (fake->error)
        return fake->error;
    long taken = (long)count < fake->room ? (long)count : fake->room;
    for (const int16_t *left = frames; left < (const int16_t *)frames + 2 * taken; left += 2) {
        if (*left) {
            fake->first = fake->sounded++ ? fake->first : fake->frames;
            fake->last = labs(*left);
            fake->largest = fake->last > fake->largest ? fake->last : fake->largest;
        }
        fake->frames++;
    }
    return taken;
}

static int fake_stamp(void *pcm, unsigned long *free_frames, void *timespec)
{
    (void)pcm, (void)timespec;
    *free_frames = QUEUE_FRAMES;
    return 0;
}

static int fake_prepare(void *pcm)
{
    return (int)(((struct fake *)pcm)->error = 0);
}

/* Its first frame is played at time 0. A second's sound, far too loud, waits for `at_s`. */
static struct player *player_new(struct fake *fake, double at_s)
{
    static double loud[SOUND_RATE_HZ];
    for (int frame = 0; frame < SOUND_RATE_HZ; frame++)
        loud[frame] = frame == 1 ? NAN : frame % 2 ? 1e9 : -INFINITY;
    struct player *player = calloc(1, sizeof *player);
    player->card = (struct card){fake, fake_write, fake_stamp, fake_prepare, QUEUE_FRAMES};
    player->peak = 1000;
    player->ahead_s = 0.02;
    player->waiting = (struct sound){loud, SOUND_RATE_HZ, 1, at_s};
    return player;
}

TEST(a_sound_is_whole_on_time_and_under_the_ceiling_however_the_card_takes_it)
{
    for (long room = 1001; room < 1000000; room *= 30) {
        struct fake fake = {.room = room};
        struct player *player = player_new(&fake, 0.5);
        for (int turn = 0; turn < 100; turn++)
            player_pump(player, turn * 0.02, INFINITY);
        CHECK(player->outcomes == SOUND_STARTED && fabs(player->started_s - 0.5) < 1e-6);
        CHECK(fake.first == 24000 && fake.sounded == SOUND_RATE_HZ - 1 && fake.largest == 1000);
        free(player);
    }
}

TEST(an_underrun_ends_the_sound_and_an_unplugged_card_is_told)
{
    const long errors[] = {-EPIPE, -ENODEV};
    for (int index = 0; index < 2; index++) {
        struct fake fake = {.room = QUEUE_FRAMES};
        struct player *player = player_new(&fake, 0.01);
        player_pump(player, 0, 0.08);
        long sounded = fake.sounded;
        fake.error = errors[index];
        player_pump(player, 0.02, 0.1);
        player_pump(player, 0.04, 0.12);
        CHECK(player->outcomes == (SOUND_STARTED | SOUND_CUT | (index ? CARD_STOPPED : 0u)));
        CHECK(sounded && fake.sounded == sounded);
        free(player);
    }
}

TEST(a_card_that_takes_nothing_is_told_but_is_not_blamed_for_the_players_own_pause)
{
    struct fake fake = {.room = QUEUE_FRAMES};
    struct player *player = player_new(&fake, 100);
    player_pump(player, 0, 0);
    fake.error = -EPIPE;
    player_pump(player, 5, 0);
    CHECK(!player->outcomes);
    fake.error = -EAGAIN;
    for (int turn = 1; turn < 110; turn++)
        player_pump(player, 5 + turn * 0.02, 0);
    CHECK(player->outcomes == CARD_STOPPED);
    free(player);
}

TEST(the_queue_reaches_the_first_undecided_cue_and_a_sound_fades_when_samples_end)
{
    struct fake fake = {.room = QUEUE_FRAMES};
    struct tap_writer writer = {0};
    struct listener listener = {detector_new(AIM_NOTHING), player_new(&fake, 0.1), -1,
                                tap_map(tap_open(&writer)), .wiring = FIRST_INPUT};
    for (int number = 0; number < 5; number++)
        put(&writer, number, 0);
    listener_turn(&listener, 0);
    CHECK(listener.detector->tick == 1 && fake.frames == 4800 && !fake.sounded);
    for (int turn = 1; turn < 100; turn++)
        listener_turn(&listener, turn * 0.01);
    CHECK(listener.player->outcomes == (SOUND_STARTED | SOUND_CUT));
    CHECK(fabs(listener.player->cut_s - 0.535) < 0.006 && fake.last < 10);
    CHECK(fabs(0.1 + (double)fake.sounded / SOUND_RATE_HZ - listener.player->cut_s) < 1e-3);
    tap_unmap(listener.tap);
    tap_close(&writer);
    free(listener.detector);
    free(listener.player);
}
