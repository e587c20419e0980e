/* The sound process's loop: it wakes once a tick, and leaves Python asleep. */
#include "../bus.h"
#include "../leads.h"
#include "../tap.h"
#include "sound.h"

#include <math.h>
#include <poll.h>
#include <sys/mman.h>

#define SAMPLE_S 0.004
#define NO_SAMPLES_S 0.5
#define SHORTEST_WAIT_S 0.005
#define LONGEST_WAIT_S 0.025

enum { NO_SIGNAL = SAMPLE_LOST | SAMPLE_CORRUPT | SAMPLE_LATE | SAMPLE_CHIP_RESET };

const struct tap *tap_map(int fd)
{
    const struct tap *tap = mmap(NULL, sizeof *tap, PROT_READ, MAP_SHARED, fd, 0);
    return tap == MAP_FAILED ? NULL : tap;
}

void tap_unmap(const struct tap *tap)
{
    munmap((void *)tap, sizeof *tap);
}

double tap_microvolts(const struct tap *tap, const struct lead *wiring, uint64_t number)
{
    struct sample sample;
    if (!tap_get(tap, number, &sample) || sample.flags & NO_SIGNAL ||
        sample.pins_off & wiring->pins)
        return NAN;
    return lead_code(wiring, sample.codes, 1) * wiring->uv_per_code;
}

static void read_tap(struct listener *listener)
{
    struct detector *detector = listener->detector;
    int64_t stop = (int64_t)listener->tap->stop, number;
    while ((number = listener->first_number + detector->ticker.samples) < stop &&
           !detector->is_due) {
        double sample_uv = tap_microvolts(listener->tap, &listener->wiring, (uint64_t)number);
        detector_feed(detector, &sample_uv, 1);
    }
    struct sample newest;
    if (tap_get(listener->tap, (uint64_t)(stop - 1), &newest)) {
        double time_s = listener->first_s + (double)(stop - 1 - listener->first_number) * SAMPLE_S;
        listener->heard_s = (double)(newest.drdy_ns + listener->clock_shift_ns) / 1e9;
        listener->zero_s = listener->heard_s - time_s - listener->device_latency_s;
    }
}

/* When the card would start the earliest cue that is not yet decided. */
static double undecided_s(const struct listener *listener)
{
    const struct detector *detector = listener->detector;
    if (!detector)
        return -INFINITY;
    return listener->zero_s + (double)(detector->tick + 1) / TICK_HZ + detector->lead_s;
}

bool listener_turn(struct listener *listener, double now_s)
{
    struct player *player = listener->player;
    if (listener->tap)
        read_tap(listener);
    if (listener->detector && listener->detector->is_due)
        return true;
    if (!player)
        return false;
    /* Without samples an arousal would go unseen. */
    if (now_s - listener->heard_s > NO_SAMPLES_S && player->sounding.samples &&
        player->sounding.length > player->position + RAMP_FRAMES) {
        player->cut_s = player_stop(player);
        player->outcomes |= SOUND_CUT;
    }
    player_pump(player, now_s, undecided_s(listener));
    return player->outcomes;
}

static double next_turn_s(const struct listener *listener, double now_s)
{
    double at_s = now_s + LONGEST_WAIT_S;
    /* A tick's last sample is converted 4 ms before the tick, and is in the tap by then. */
    if (listener->tap)
        at_s = fmin(at_s, listener->zero_s + listener->device_latency_s +
                              (double)(listener->detector->tick + 1) / TICK_HZ);
    if (listener->player)
        at_s = fmin(at_s, listener->player->next_s - listener->player->ahead_s / 2);
    return fmax(at_s, now_s + SHORTEST_WAIT_S);
}

bool listener_run(struct listener *listener, double until_s)
{
    for (;;) {
        double now_s = (double)monotonic_ns() / 1e9;
        if (listener_turn(listener, now_s) || now_s >= until_s)
            return false;
        double wait_s = fmin(next_turn_s(listener, now_s), until_s) - now_s;
        struct pollfd link = {.fd = listener->link_fd, .events = POLLIN};
        if (ppoll(&link, 1, &(struct timespec){.tv_nsec = (long)(wait_s * 1e9)}, NULL) > 0)
            return true;
    }
}
