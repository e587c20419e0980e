/* The ten slots of an optical frame. */
#pragma once
#include "bus.h"
#include "current.h"
#include "ring.h"
#include "tally.h"

enum { FRAME_SLOTS = 10 };
enum job { REST, LIT, AMBIENT };

/* LEDs by mux address: left 730, right 730, left 850, right 850. The low bit is the detector. */
extern const struct slot {
    enum job job;
    int led;
} SLOTS[FRAME_SLOTS];

struct optics {
    struct bus *bus;
    struct tally *tally;
    struct current currents[LED_COUNT];
    struct light light;
    int frames_per_second;
    unsigned slots_done;
    bool shining;     /* in this frame */
    bool dac_on;
    int prepared_led; /* whose address and current are set, or -1 */
    int64_t slot_ns, on_ns, off_ns;
    int64_t debt_ns; /* light given beyond the duty limit, which later pulses give back */
    bool lit;

    /* The light kit's own. */
    int i2c_address;
    int32_t *awaited; /* the sum that the conversion under way is for */
    bool adc_silent;
};

void optics_init(struct optics *optics, struct bus *bus, const struct plan *plan,
                 struct tally *tally);
void optics_begin_frame(struct optics *optics, bool shine, int64_t slot_ns);
/* A slot has two halves, so that the EEG can be read while the detector settles. */
void optics_open_slot(struct optics *optics, int slot, int64_t start_ns);
void optics_close_slot(struct optics *optics, int slot, int64_t start_ns);
void optics_end_frame(struct optics *optics, struct light *light);
void optics_darken(struct optics *optics);
/* Flags the frame for a slot that ran out of time. */
void optics_miss(struct optics *optics);
