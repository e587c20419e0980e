/* What Python sees of the simulated board. cffi reads this file, so it holds plain C only. */
#pragma once
#include "../somnobox.h"

/* The source has a column for each period of the first chip's clock, and these rows. */
enum {
    ROW_MICROVOLTS = 0,    /* for each input; NaN while its electrode is off */
    ROW_TRANSMISSION = 16, /* for each LED; 1 is a usual forehead */
    ROW_ROOM_VOLTS = 20,   /* for each detector */
    ROW_FAULTS = 22,
    SOURCE_ROWS = 23,
    SOURCE_COLUMNS = 30000
};

enum {
    FAULT_CORRUPT = 1,
    FAULT_DRDY_STOP = 2,
    FAULT_CHIP_RESET = 4,
    FAULT_STALL = 8, /* the computer does not run the loop */
    FAULT_BUS_LOW = 16,
    FAULT_BUS_HIGH = 32,
    FAULT_SECOND_CHIP_DEAD = 64,
    FAULT_SWAPPED_SELECTS = 128,
    FAULT_NO_NOISE = 256,
    FAULT_ADC_DROOP = 512,
    FAULT_BIT_FLIP = 1024, /* in a register */
    FAULT_BIAS_RAILS = 2048,     /* the bias loop is unstable once it is closed */
    FAULT_LEAD_OFF_RAILS = 4096, /* a direct lead-off current finds no way back */
    FAULT_NO_CHAINED_READ = 8192, /* RDATA ends the decoding of commands until the select rises */
    /* The light kit's. */
    FAULT_I2C_SLOW = 16384,
    FAULT_I2C_STUCK = 32768,
    FAULT_I2C_ABSENT = 65536,
    FAULT_SWAPPED_WAVELENGTHS = 131072,
    FAULT_SWAPPED_SIDES = 262144,
    FAULT_SHORTED_CAPACITOR = 524288
};

enum electrode_wiring { WIRED_BIPOLAR, WIRED_AGAINST_SRB2, WIRED_AGAINST_SRB1 };

struct sim_design {
    int chips;
    bool two_clocks, reset_pin, power_pin, optics;
    enum electrode_wiring wirings[MAX_INPUTS];
    double electrode_ohm[MAX_INPUTS]; /* each, with its series resistor */
    bool ideal; /* no offsets, and comparators that trip at once: a file brings its own flaws */
    bool belts[MAX_INPUTS]; /* a piezo element, with a return resistor on each pin */
    double input_farad;     /* across each input; 0 for too little to matter */
    int64_t vcap1_ns;       /* from power until a reset is obeyed */
    bool just_powered;      /* a board with no PWDN pin got its power at time zero */
    double clock_errors[MAX_CHIPS], clock_wander; /* as shares of the rate */
    /* The detectors, as the ADC sees them. */
    double detector_v_per_ma[LED_COUNT], detector_dark_v, detector_noise_v;
    bool kit; /* the light kit in place of the optics, with the following */
    double led_forward_v[LED_COUNT], led_ohm, adc_clock_error;
    bool spi_interrupts; /* the kernel's polling limits are too short for our transfers */
    double crosstalk_uv_per_ma;
    bool real_clock;
    double speed; /* of the virtual clock; 0 for as fast as possible */
    double stall_chance; /* that a call to the bus is held up, by up to stall_ns */
    int64_t stall_ns;
    uint64_t seed;
    unsigned faults; /* present from the start */
};

/* What an instrument on the LEDs would show. */
struct sim_leds {
    bool enabled;   /* the pin */
    double set_ma;  /* the DAC */
    double flowing_ma;
    double peak_ma;
    int64_t lit_ns, longest_pulse_ns, last_lit_ns, now_ns;
    uint64_t pulses, live_address_changes, unsettled_bursts;
};

/* A board holds no pointer but its bus's, so that it can outlive a process in a shared file. */
struct sim;

size_t sim_size(void);
void sim_init(struct sim *sim, const struct sim_design *design);
struct bus *sim_bus(struct sim *sim);
/* Rows of SOURCE_COLUMNS values, used as a ring. */
float *sim_source(struct sim *sim);
/* How many more columns may be written. */
size_t sim_room(const struct sim *sim);
void sim_supply(struct sim *sim, size_t columns, bool last);
/* A write and then a read on the kit's I2C bus, in the time that they take. False for no answer. */
bool sim_i2c(struct sim *sim, int address, const uint8_t *sent, size_t sent_length,
             uint8_t *received, size_t received_length);
/* Not while a loop runs on this board. */
void sim_leds(const struct sim *sim, struct sim_leds *leds);
