/* What Python sees of the sound's inner loop. cffi reads this file, so it holds plain C only.
 *
 * All that happens at every tick is here. Python sets it up, and is called for what is rare: a cue,
 * a stop, a new stage, a new fit. Times are in seconds.
 */
#pragma once
#include "../somnobox.h"

/* The detector: one lead's samples in, and out the ticks on which something must be decided. */

enum {
    TICK_HZ = 50,
    WINDOW_TICKS = 1000,
    FORECAST_TAPS = 150,
    HINDSIGHT_TICKS = 50,
    MAX_COEFFICIENTS = 36, /* six sections */
    MAX_STATES = 12
};

/* Second-order sections, as SciPy lays them out. */
struct cascade {
    size_t count;
    double sos[MAX_COEFFICIENTS];
    double state[MAX_STATES];
};

/* An exponential mean. */
struct running_mean {
    double step, value;
};

/* The lead, filtered. `missing` is the recent share of samples that were lost or railed. */
struct reading_uv {
    double eeg_uv, fast_uv2, missing;
};

struct ticker {
    double samples_per_tick; /* 1 or more */
    double low_rail_uv, high_rail_uv;
    struct cascade eeg, fast;
    struct running_mean fast_uv2, missing;

    bool has_offset;
    double offset_uv, held_uv;
    struct reading_uv before;
    int64_t samples, ticks;
};

struct gate {
    double least_fast_uv2, most_fast_uv2, most_missing, largest_uv;
    int64_t resume_ticks;
    bool is_stable;
    int64_t disturbed_tick;
    int64_t open_ticks; /* in a row, up to the latest */
};

struct forecast {
    /* For each tick back, the real and imaginary weights of three phasors, whose angle is 0 at the
     * target: when a cue would be heard, a tick later, and HINDSIGHT_TICKS earlier. */
    double weights[FORECAST_TAPS][6];
    double least_uv, sd_rad, most_past_rad;
    struct running_mean error_uv2;
    double made[HINDSIGHT_TICKS][2];
};

struct spindle_onsets {
    struct cascade sigma, upper;
    struct running_mean sigma_uv2, upper_uv2;
    double least_uv2, least_share;
    bool was_on;
};

enum aim { AIM_NOTHING, AIM_ANY_TIME, AIM_PHASE, AIM_SPINDLE };

struct detector {
    struct ticker ticker;
    struct gate gate;
    enum aim aim;
    struct forecast forecast;
    struct spindle_onsets spindles;
    /* Tick n lies at n / TICK_HZ, rests on no later sample, and is kept at n % WINDOW_TICKS. */
    int64_t tick;
    double eeg_uv[WINDOW_TICKS], fast_uv2[WINDOW_TICKS];
    double wait_s; /* from the latest tick plus lead_s to what is aimed at; NaN if not due */

    /* A decision is due at `decide_at_tick`, at a target from `free_at_s` on, and when the gate
     * is closed before `ends_at_s`. No sample is taken until `is_due` is cleared. */
    double lead_s, free_at_s, ends_at_s;
    int64_t decide_at_tick;
    bool is_due;
};

/* Takes samples until a decision is due, and gives their number. NaN is no signal. */
size_t detector_feed(struct detector *detector, const double *samples_uv, size_t count);

/* The player: a stream that stays open, into which a sound is written at the frame of its time. */

enum { SOUND_RATE_HZ = 48000, RAMP_FRAMES = 240, QUEUE_FRAMES = 19200 };

/* An open ALSA stream of 16-bit stereo that never waits, and its snd_pcm_ functions. */
struct card {
    void *pcm;
    long (*writei)(void *pcm, const void *frames, unsigned long count);
    int (*htimestamp)(void *pcm, unsigned long *free_frames, void *timespec);
    int (*prepare)(void *pcm);
    long buffer_frames;
};

struct sound {
    const double *samples; /* NULL for none; the caller keeps them */
    int64_t length;
    double gain, at_s;
};

/* Bits. */
enum { SOUND_CUT = 1, SOUND_STARTED = 2, SOUND_LATE = 4, CARD_STOPPED = 8 };

struct player {
    struct card card;
    double peak;    /* in codes; no sample is larger */
    double ahead_s; /* at least this much is queued */

    double next_s; /* when the next frame that is written will be played; -inf at first */
    double wrote_s, pumped_s;
    struct sound waiting, sounding;
    int64_t position; /* within `sounding`; negative before its start */
    bool is_fading;
    int16_t frames[QUEUE_FRAMES][2];

    unsigned outcomes; /* the caller clears them */
    double cut_s, started_s;
    double spare_s; /* how long before its start the sound was handed over */
};

/* Fills the card's queue up to `until_s`, before which no other sound will be asked for. */
void player_pump(struct player *player, double now_s, double until_s);
/* Fades out at once, and gives the time at which it will be silent. */
double player_stop(struct player *player);

/* The listener: keeps a detector fed and a player pumped, for as long as Python is not needed. */

struct tap;

const struct tap *tap_map(int fd); /* NULL if it fails */
void tap_unmap(const struct tap *tap);

struct listener {
    struct detector *detector; /* NULL until samples come */
    struct player *player;     /* NULL if nothing is played */
    int link_fd;

    const struct tap *tap; /* NULL if Python feeds the detector, and sets the two times below */
    struct lead wiring;
    int64_t first_number; /* the tap's number of the detector's first sample */
    double first_s;       /* its time in the night */
    int64_t clock_shift_ns;
    double device_latency_s;

    double heard_s; /* the monotonic time of the newest sample */
    double zero_s;  /* that at which the card must start a sound of the night's time 0 */
};

/* A lead's sample in microvolts; NaN if it is flagged, detached or not in the tap. */
double tap_microvolts(const struct tap *tap, const struct lead *wiring, uint64_t number);
/* One turn. True if the detector has a decision due, or the player an outcome. */
bool listener_turn(struct listener *listener, double now_s);
/* Turns at each tick until that is so, or until `until_s`. True if `link_fd` is readable. */
bool listener_run(struct listener *listener, double until_s);
