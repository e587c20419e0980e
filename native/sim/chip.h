/* An ADS1299, after TI's datasheet SBAS499C. Where that is silent, the model is hostile. */
#pragma once
#include "../bus.h"
#include "sim.h"

enum { CHIP_FRAME_BYTES = 27 };

/* What is at the chip's pins during one conversion. */
struct chip_inputs {
    float microvolts[CHIP_INPUTS];
    const enum electrode_wiring *wirings;
    const double *electrode_ohm;
    const bool *belts;
    double input_farad, crosstalk_uv;
    bool ideal, noiseless, bias_rails, lead_off_rails;
};

struct chip {
    uint8_t registers[REGISTER_COUNT], frame[CHIP_FRAME_BYTES];
    bool awake; /* it has had a reset, late enough after power came */
    bool streaming, started, start_pin, standing_by, drdy_low;
    int64_t powered_ns, vcap1_ns, deaf_until_ns, reference_ns;
    double due_ns; /* of the next conversion; infinite while there is none */
    uint64_t conversions, noise;
    double offsets[CHIP_INPUTS], history_uv[CHIP_INPUTS][2];
    bool filter_empty; /* there has been no conversion since the start */
    int open_samples[CHIP_INPUTS];
    double capacitor_uv[CHIP_INPUTS];
};

void chip_init(struct chip *chip, uint64_t seed, int64_t powered_ns, int64_t vcap1_ns);
void chip_power(struct chip *chip, bool on, int64_t now_ns);
void chip_reset(struct chip *chip, int64_t now_ns);
void chip_set_start_pin(struct chip *chip, bool high, int64_t now_ns);
bool chip_drdy_level(const struct chip *chip, int64_t now_ns);
/* One assertion of chip select, from `now_ns` to `end_ns`. */
void chip_transfer(struct chip *chip, const uint8_t *sent, uint8_t *received, size_t length,
                   int64_t now_ns, int64_t end_ns);
/* Makes the conversion that is due, and schedules the next one. */
void chip_convert(struct chip *chip, const struct chip_inputs *inputs, double period_ns);

enum {
    REG_ID, REG_CONFIG1, REG_CONFIG2, REG_CONFIG3, REG_LOFF, REG_CH1SET,
    REG_BIAS_SENSP = 0x0D, REG_BIAS_SENSN, REG_LOFF_SENSP, REG_LOFF_SENSN,
    REG_LOFF_STATP = 0x12, REG_LOFF_STATN, REG_GPIO, REG_MISC1, REG_CONFIG4 = 0x17
};
