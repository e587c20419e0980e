/* The ADS1299 while it samples. Python brings it up; this keeps it going without Python. */
#pragma once
#include "bus.h"

struct ads1299 {
    struct bus *bus;
    enum device device;
    uint8_t registers[REGISTER_COUNT];
    uint8_t bias_inputs; /* those that feed the bias amplifier while their electrodes are on */
    uint8_t srb2_inputs, inputs_off;
    bool bias_follows_n; /* not where the N pins are open */
    int steady_samples;
    bool chains;       /* it has answered RDATA and RREG under one select */
    int plain_rescues; /* samples that only plain reads could fetch */
};

enum health { CHIP_AS_SET, CHIP_CHANGED, CHIP_SILENT };

#define REFERENCE_SETTLING_NS (150 * MILLISECOND)

void ads1299_init(struct ads1299 *chip, struct bus *bus, enum device device,
                  const uint8_t *registers);
/* Reads the newest sample, and the registers. False if either is wrong. */
bool ads1299_read(struct ads1299 *chip, struct reading *reading);
/* Keeps electrodes that are off, and so at a rail, out of the bias amplifier's mean. */
void ads1299_steer_bias(struct ads1299 *chip, const struct reading *reading);
void ads1299_wake(struct ads1299 *chip);
enum health ads1299_inspect(struct ads1299 *chip);
void ads1299_restore(struct ads1299 *chip);
void ads1299_convert(struct ads1299 *chip, bool on);
