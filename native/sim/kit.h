/* The light kit: four LEDs on one resistor, two OPT101s, and an ADS1115 at the level of bytes. */
#pragma once
#include "../bus.h"
#include "probe.h"

#include <stdatomic.h>

struct kit {
    atomic_flag held; /* behind Linux's back end, the I2C thread is a second caller */
    struct sim_leds leds;
    unsigned pins, faults;
    int64_t raised_ns[LED_COUNT], changed_ns;
    double transmissions[LED_COUNT], room_v[DETECTORS], charge_ma_ns;
    uint64_t noise;

    uint16_t registers[4], converting_as;
    uint8_t pointer;
    bool converting;
    int64_t from_ns, until_ns;
    double volt_ns;

    struct i2c_job job;
    bool busy;
    int step;
    int64_t step_ns; /* when its last byte has passed */
};

void sim_kit_init(struct kit *kit, const struct sim_design *design);
/* Takes a column of the source, and gives the LEDs' charge since the last one. */
double sim_kit_enter_column(struct sim *sim, int64_t now_ns);
void sim_kit_set_lines(struct sim *sim, unsigned levels, int64_t now_ns);
bool sim_kit_begin(struct sim *sim, const struct i2c_job *job, int64_t now_ns);
bool sim_kit_done(struct sim *sim, struct i2c_job *job, int64_t now_ns);
/* How long a message keeps the bus, and then its effect. False if it is not acknowledged. */
int64_t sim_kit_message_ns(struct sim *sim, size_t sent_length, size_t received_length);
bool sim_kit_message(struct sim *sim, int address, const uint8_t *sent, size_t sent_length,
                 uint8_t *received, size_t received_length, int64_t now_ns);
void sim_kit_leds(const struct sim *sim, struct sim_leds *leds, int64_t now_ns);
