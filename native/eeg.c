#include "eeg.h"

#include <string.h>

enum { INSPECT_EVERY = 25, RETRY_SECOND_EVERY = 250 };
enum { FROZEN_FRAMES = 12 }; /* noise alone repeats a code one time in seven at most */

static const struct reading ALL_OFF = {.p_off = 0xFF, .n_off = 0xFF};

void eeg_init(struct eeg *eeg, struct bus *bus, const struct plan *plan, struct tally *tally)
{
    *eeg = (struct eeg){.bus = bus, .plan = plan, .tally = tally};
    for (int chip = 0; chip < plan->chips; chip++)
        ads1299_init(&eeg->chips[chip], bus, DEVICE_EEG_1 + chip, plan->registers[chip]);
}

void eeg_drop_backlog(struct eeg *eeg)
{
    eeg->backlog_count = 0;
    eeg->backlog_flags = 0;
    eeg->repeats = 1;
}

void eeg_convert(struct eeg *eeg, bool on)
{
    eeg_drop_backlog(eeg);
    if (eeg->plan->start_pin) {
        bus_set_lines(eeg->bus, LINE_START, on ? LINE_START : 0);
        return;
    }
    /* The second goes first, so that it has a sample ready for the first one's DRDY. */
    for (int chip = eeg->plan->chips - 1; chip >= 0; chip--)
        ads1299_convert(&eeg->chips[chip], on);
}

static int32_t read_chip(struct eeg *eeg, int chip, struct reading *reading, int64_t expires_ns)
{
    if (!ads1299_read(&eeg->chips[chip], reading))
        return SAMPLE_CORRUPT;
    /* Past that time, the bytes may be the next sample's. */
    if (bus_now(eeg->bus) >= expires_ns)
        return SAMPLE_LATE;
    ads1299_steer_bias(&eeg->chips[chip], reading);
    return 0;
}

static void shift_backlog(struct eeg *eeg)
{
    eeg->backlog_count--;
    memmove(eeg->backlog, eeg->backlog + 1, (size_t)eeg->backlog_count * sizeof *eeg->backlog);
}

void eeg_read_second(struct eeg *eeg, int64_t expires_ns)
{
    struct reading reading;
    if (eeg->second_silent || bus_now(eeg->bus) >= expires_ns)
        return;
    int32_t flags = read_chip(eeg, 1, &reading, expires_ns);
    eeg->backlog_flags |= flags;
    if (flags)
        return;
    if (eeg->backlog_count == BACKLOG) {
        shift_backlog(eeg);
        eeg->backlog_flags |= SAMPLE_ALIGNED;
    }
    eeg->backlog[eeg->backlog_count++] = reading;
}

/* A faster clock drops a sample and a slower one repeats it. Twice in a row is a loss. */
static int32_t take_aligned(struct eeg *eeg, struct reading *reading)
{
    int32_t flags = eeg->backlog_flags;
    eeg->backlog_flags = 0;
    if (eeg->backlog_count) {
        eeg->latest = eeg->backlog[0];
        eeg->repeats = 0;
        shift_backlog(eeg);
    } else {
        if (!flags)
            flags = eeg->repeats ? SAMPLE_LOST : SAMPLE_ALIGNED;
        eeg->repeats = 1;
    }
    *reading = eeg->latest;
    return flags;
}

/* This chip's DRDY is not wired. If it stops converting, it only gives its last frame again. */
static int32_t read_in_step(struct eeg *eeg, struct reading *reading, int64_t expires_ns)
{
    int32_t flags = read_chip(eeg, 1, reading, expires_ns);
    if (flags)
        return flags;
    if (memcmp(reading->codes, eeg->latest.codes, sizeof reading->codes))
        eeg->unchanged = 0;
    else if (eeg->unchanged < FROZEN_FRAMES)
        eeg->unchanged++;
    eeg->latest = *reading;
    if (eeg->unchanged == FROZEN_FRAMES) {
        ads1299_wake(&eeg->chips[1]);
        *reading = ALL_OFF;
    }
    return 0;
}

void eeg_read(struct eeg *eeg, struct sample *sample, int64_t expires_ns)
{
    struct reading readings[MAX_CHIPS] = {0};
    sample->flags = read_chip(eeg, 0, &readings[0], expires_ns);
    if (eeg->second_silent)
        readings[1] = ALL_OFF;
    else if (eeg->plan->two_clocks)
        sample->flags |= take_aligned(eeg, &readings[1]);
    else if (eeg->plan->chips == 2)
        sample->flags |= read_in_step(eeg, &readings[1], expires_ns);
    if (sample->flags & ~SAMPLE_ALIGNED)
        return;
    for (int chip = 0; chip < eeg->plan->chips; chip++) {
        const struct reading *reading = &readings[chip];
        memcpy(sample->codes + chip * CHIP_INPUTS, reading->codes, sizeof reading->codes);
        sample->pins_off |= (reading->p_off | (uint32_t)reading->n_off << MAX_INPUTS)
                            << chip * CHIP_INPUTS;
    }
}

static void restart(struct eeg *eeg)
{
    eeg_convert(eeg, false);
    for (int chip = 0; chip < eeg->plan->chips; chip++)
        ads1299_restore(&eeg->chips[chip]);
    bus_pause(eeg->bus, REFERENCE_SETTLING_NS);
    for (struct edge stale; eeg->bus->operations->wait_edge(eeg->bus, 0, &stale);)
        continue;
    eeg_convert(eeg, true);
    TALLY_ADD(eeg->tally->resets, 1);
}

bool eeg_inspection_due(const struct eeg *eeg, bool trouble)
{
    return (trouble && eeg->troubles % INSPECT_EVERY == 0) ||
           (eeg->second_silent && eeg->until_retry <= 1);
}

bool eeg_tend(struct eeg *eeg, bool trouble)
{
    bool due = eeg_inspection_due(eeg, trouble);
    eeg->troubles = trouble ? (eeg->troubles + 1) % INSPECT_EVERY : 0;
    eeg->until_retry -= eeg->second_silent;
    if (!due)
        return false;

    enum health first = ads1299_inspect(&eeg->chips[0]);
    enum health second = eeg->plan->chips == 2 ? ads1299_inspect(&eeg->chips[1]) : CHIP_AS_SET;
    eeg->second_silent = second == CHIP_SILENT && first != CHIP_SILENT;
    eeg->until_retry = RETRY_SECOND_EVERY;
    TALLY_SET(eeg->tally->silent_chips, (first == CHIP_SILENT) + (second == CHIP_SILENT));
    if (first == CHIP_CHANGED || second == CHIP_CHANGED) {
        restart(eeg);
        return true;
    }
    /* Noise on the bus can read as STOP. START does nothing to a chip that is converting. */
    for (int chip = 0; !eeg->plan->start_pin && chip < eeg->plan->chips; chip++)
        ads1299_convert(&eeg->chips[chip], true);
    return false;
}
