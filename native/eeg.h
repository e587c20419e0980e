/* One or two ADS1299 chips as a single source of samples that heals itself. */
#pragma once
#include "ads1299.h"
#include "ring.h"
#include "tally.h"

enum { BACKLOG = 2 };

struct eeg {
    struct bus *bus;
    const struct plan *plan;
    struct tally *tally;
    struct ads1299 chips[MAX_CHIPS];
    bool second_silent; /* the first chip then records alone */
    int troubles;       /* bad or missing samples in a row */
    int until_retry;
    int unchanged; /* frames in a row, of a second chip on the shared clock */
    /* Readings of a second chip on its own clock, oldest first, and the one last used. */
    struct reading backlog[BACKLOG], latest;
    int backlog_count, repeats;
    int32_t backlog_flags;
};

void eeg_init(struct eeg *eeg, struct bus *bus, const struct plan *plan, struct tally *tally);
void eeg_convert(struct eeg *eeg, bool on);
/* Reads a sample that is overwritten at `expires_ns`. */
void eeg_read(struct eeg *eeg, struct sample *sample, int64_t expires_ns);
/* Answers the DRDY of a second chip on its own clock. */
void eeg_read_second(struct eeg *eeg, int64_t expires_ns);
/* After a gap, what was read from that chip before it is too old to use. */
void eeg_drop_backlog(struct eeg *eeg);
/* Whether the next eeg_tend will inspect the chips, which can take 150 ms. */
bool eeg_inspection_due(const struct eeg *eeg, bool trouble);
/* Looks after the chips once for each sample. True if they had to be set up and started again. */
bool eeg_tend(struct eeg *eeg, bool trouble);
