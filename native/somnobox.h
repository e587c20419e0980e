/* What Python sees of the sampling loop. cffi reads this file, so it holds plain C only. */
#pragma once
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
    MAX_CHIPS = 2,
    CHIP_INPUTS = 8,
    MAX_INPUTS = 16,
    REGISTER_COUNT = 24,
    LED_COUNT = 4,
    BURST_CONVERSIONS = 16,
    MIN_LED_UA = 20000,
    MAX_LED_UA = 50000,
    LATENESS_BINS = 10000
};

enum device { DEVICE_EEG_1, DEVICE_EEG_2, DEVICE_ADC, DEVICE_DAC, DEVICE_COUNT };

/* Output lines, as bits. RESET and POWER are the ADS1299's active-low RESET and PWDN. */
enum {
    LINE_RESET = 1,
    LINE_POWER = 2,
    LINE_START = 4,
    LINE_MUX_A = 8,
    LINE_MUX_B = 16,
    LINE_LED = 32,
    LINE_KIT_LED = 64, /* the first of the light kit's four */
    LINE_KIT_LEDS = 960,
    LINE_COUNT = 10
};

/* The same values as SampleFlag and LightFlag in appliance/signals.py. */
enum {
    SAMPLE_LOST = 1,
    SAMPLE_CORRUPT = 2,
    SAMPLE_LATE = 4,
    SAMPLE_CHIP_RESET = 8,
    SAMPLE_ALIGNED = 32
};
enum { LIGHT_LOST = 1, LIGHT_CORRUPT = 2, LIGHT_LATE = 4, LIGHT_DARK = 8 };

/* A bus belongs to the loop while that runs, and to its owner at all other times. */
struct bus;

bool bus_transfer(struct bus *bus, enum device device, const uint8_t *sent, uint8_t *received,
                  size_t length);
bool bus_set_lines(struct bus *bus, unsigned mask, unsigned levels);
void bus_pause(struct bus *bus, int64_t duration_ns);
bool bus_darken(struct bus *bus);

/* Descriptors that Python opened and will close. What a board lacks is -1. */
struct linux_wiring {
    int spi_fds[DEVICE_COUNT];
    int lines_fd;
    int line_positions[LINE_COUNT]; /* within the GPIO request */
    int drdy_gpios[MAX_CHIPS];
    uint32_t spi_hz;
    int i2c_fd; /* the bus takes this one over */
    int i2c_priority;
};

struct bus *linux_bus_new(const struct linux_wiring *wiring);
void linux_bus_free(struct bus *bus);

struct plan {
    int chips;
    bool two_clocks;
    bool start_pin;
    uint8_t registers[MAX_CHIPS][REGISTER_COUNT]; /* as Python has written them */
    bool optics;
    bool long_slots; /* 4 ms in place of 2 ms */
    int32_t led_ua;  /* 0 lets the loop choose */
    int i2c_address; /* of the light kit's ADS1115, which needs long slots; 0 for no kit */
    int priority;    /* SCHED_FIFO; 0 asks for nothing */
    int core;        /* -1 for any */
    uint64_t sample_limit; /* the loop ends here by itself; 0 for never */
};

struct counts {
    uint64_t samples, lost, corrupt, late, aligned, resets, overflowed;
    uint64_t slots, late_slots, light_lost, light_corrupt, light_late, light_dark;
    uint64_t worst_lateness_ns, bus_calls, cpu_ns, silent_chips;
};

/* Where loop_read puts frames: rows of `samples` values, or of one for each optical frame. */
struct batch {
    size_t samples;
    int32_t *codes;
    int32_t *flags;
    uint32_t *pins_off; /* P pins in the low half, N pins in the high half */
    int64_t *drdy_ns;
    int32_t *lit_sums, *ambient_sums, *current_ua, *light_flags;
};

enum { DENIED_PRIORITY = 1, DENIED_CORE = 2, DENIED_LOCKING = 4 };

struct loop;

struct loop *loop_new(struct bus *bus, const struct plan *plan);
void loop_free(struct loop *loop);
/* Starts conversions and the thread, once. Gives DENIED bits, or minus errno. */
int loop_start(struct loop *loop);
/* Returns with the thread gone and the LEDs off. Frames in the ring can still be read. */
void loop_stop(struct loop *loop);
void loop_heartbeat(struct loop *loop);
void loop_set_light(struct loop *loop, bool wanted);
size_t loop_frame_samples(const struct loop *loop);
/* How many samples loop_read can give now, those that a full ring dropped included. */
size_t loop_waiting(const struct loop *loop);
/* Fills a batch of whole frames and at most loop_waiting samples. Its arrays start as zeros. */
void loop_read(struct loop *loop, const struct batch *batch);
/* From now on each sample also goes to shared memory. Gives its descriptor, or minus errno. */
int loop_open_tap(struct loop *loop);
void loop_counts(const struct loop *loop, struct counts *counts);
/* The whole microseconds within which this share of the slots began; under LATENESS_BINS. */
int loop_lateness_us(const struct loop *loop, double share);

/* The `plus` input less the `minus` input; either may be -1, for none. */
struct lead {
    int plus, minus;
    uint32_t pins; /* it is detached when one of these is */
    double uv_per_code;
};

struct montage {
    size_t count;
    struct lead leads[MAX_INPUTS];
    double volts_per_light_sum;
};

/* From a batch's rows to a row for each lead, and a bit for each in `lead_off`, which starts as 0. */
void leads_convert(const struct montage *montage, size_t samples, const int32_t *inputs,
                   const uint32_t *pins_off, int32_t *codes, int32_t *lead_off);

enum { PEEK_SAMPLES = 250 };

/* Rows with no space between, and NaN for whatever is flagged or detached. */
struct peek {
    size_t samples;
    int64_t drdy_ns; /* of the first */
    bool signals_missing, light_missing;
    float signals[MAX_INPUTS * PEEK_SAMPLES];      /* microvolts */
    float light[3 * LED_COUNT * PEEK_SAMPLES / 5]; /* lit and ambient volts, then milliamps */
};

/* Copies whole frames that are waiting, from `skip` samples on, and leaves them to loop_read. */
size_t loop_peek(const struct loop *loop, const struct montage *montage, size_t skip, size_t most,
                 struct peek *peek);
/* When to look again for so many samples to be waiting. 0 if they are. */
int64_t loop_due_in_ns(const struct loop *loop, size_t samples);

struct reading {
    int32_t codes[CHIP_INPUTS];
    uint8_t p_off, n_off;
};

/* Decodes the 27 bytes of a frame. False if they do not begin like one. */
bool ads1299_decode(const uint8_t *frame, struct reading *reading);
/* Whether a register reads back as written, apart from the bits that report a state. */
bool ads1299_register_holds(int address, uint8_t written, uint8_t read);
/* The sum of one burst on an input of the ADS8344, or -1 if the answer cannot be trusted. */
int32_t ads8344_burst(struct bus *bus, int input);

/* Below every code: the bus has not finished, no chip answers, or not as an ADS1115 does. */
enum { ADS1115_BUSY = -40000, ADS1115_ABSENT = -40001, ADS1115_GARBLED = -40002 };

/* One code of an input, on the range of 0.256 V or the wide one of 4.096 V. The kit's lines `leds`
 * are high from `delay_ns` before it until its end. It waits, so it is not for the loop. */
int32_t ads1115_measure(struct bus *bus, int address, int input, bool wide, unsigned leds,
                        int64_t delay_ns);
