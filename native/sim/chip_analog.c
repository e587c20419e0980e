/* The simulated ADS1299's inputs, amplifiers and converters.
 *
 * The source holds electrode potentials as they leave the sinc filter. What arises on the board
 * (the test signal, lead-off currents, crosstalk) goes through that filter here.
 */
#include "chip.h"
#include "noise.h"

#include <math.h>

#define REFERENCE_UV 4.5e6
#define RAIL_UV 5e6
#define PIN_LIMIT_UV 2.5e6
#define COMPARATOR_UV 2.25e6
#define PERIOD_S 0.004
#define LEAKAGE_UA 1e-4 /* typical of an input's bias current, which has either sign */
#define OPEN_HUM_UV 300
#define FULL_SCALE 8388608.0

enum { MUX_ELECTRODE, MUX_SHORTED, MUX_SUPPLY = 3, MUX_TEMPERATURE, MUX_TEST };
enum { TRIP_SAMPLES = 5 };

static const double GAINS[8] = {1, 2, 4, 6, 8, 12, 24, 0};
static const double NOISE_UV[8] = {1.08, 0.57, 0.31, 0.23, 0.20, 0.16, 0.14, 0};
static const double OFFSET_UV[8] = {500, 260, 140, 100, 80, 60, 40, 0};
static const double LEAD_OFF_UA[4] = {0.006, 0.024, 6, 24};

static double square(const struct chip *chip, int half_period_bits)
{
    return chip->conversions >> half_period_bits & 1 ? -1 : 1;
}

static double test_signal_uv(const struct chip *chip)
{
    uint8_t config = chip->registers[REG_CONFIG2];
    double size_uv = (config & 0x10 ? REFERENCE_UV / 2400 : 0) * (config & 0x04 ? 2 : 1);
    return (config & 3) == 3 ? -size_uv : size_uv * square(chip, 7 - (config & 1));
}

static double lead_off_ua(const struct chip *chip, int input)
{
    int sources = (chip->registers[REG_LOFF_SENSP] >> input & 1) +
                  (chip->registers[REG_LOFF_SENSN] >> input & 1);
    return sources * LEAD_OFF_UA[chip->registers[REG_LOFF] >> 2 & 3];
}

/* Pulling P up and N down, the currents through both electrodes add to the difference. */
static double lead_off_uv(const struct chip *chip, const struct chip_inputs *inputs, int input)
{
    static const int half_period_bits[4] = {0, 4, 2, 1};
    uint8_t config = chip->registers[REG_LOFF];
    double ua = lead_off_ua(chip, input), ohm = inputs->electrode_ohm[input];
    if (!(config & 3))
        return inputs->ideal ? 0 : ua * ohm;
    /* The input's capacitor takes its share of an alternating current. */
    double hz = 0.5 / PERIOD_S / (1 << half_period_bits[config & 3]);
    double shunt = 2 * M_PI * hz * ohm * inputs->input_farad;
    return ua * ohm / sqrt(1 + shunt * shunt) * square(chip, half_period_bits[config & 3]);
}

static double direct_ua(const struct chip *chip, int input)
{
    return chip->registers[REG_LOFF] & 3 ? 0 : lead_off_ua(chip, input);
}

/* An open input keeps its capacitor's voltage, which any current moves, and picks up hum. */
static double across_capacitor_uv(struct chip *chip, const struct chip_inputs *inputs, int input,
                                  double uv)
{
    double *held_uv = &chip->capacitor_uv[input];
    if (!isnan(uv))
        return *held_uv = uv;
    double ua = direct_ua(chip, input) + LEAKAGE_UA * chip->offsets[input];
    /* An electrode that was off before the start has long since drifted to its rail. */
    *held_uv += chip->conversions ? ua * PERIOD_S / inputs->input_farad : copysign(RAIL_UV, ua);
    *held_uv = fmax(-PIN_LIMIT_UV, fmin(*held_uv, PIN_LIMIT_UV));
    return *held_uv + OPEN_HUM_UV * sin(2 * M_PI * 50 * PERIOD_S * (double)chip->conversions);
}

/* P minus N, or NaN if either of the pins that the registers select leads nowhere. */
static double electrodes_uv(const struct chip *chip, const struct chip_inputs *inputs, int input)
{
    bool srb2 = chip->registers[REG_CH1SET + input] & 0x08;
    bool srb1 = chip->registers[REG_MISC1] & 0x20;
    double uv = inputs->microvolts[input];
    switch (inputs->wirings[input]) {
    case WIRED_AGAINST_SRB2: return srb2 && !srb1 ? -uv : NAN;
    case WIRED_AGAINST_SRB1: return srb1 && !srb2 ? uv : NAN;
    default: return srb1 || srb2 ? NAN : uv;
    }
}

/* What the board makes of that. A file brings its own flaws, and gets none of these. */
static double pins_uv(struct chip *chip, const struct chip_inputs *inputs, int input)
{
    double uv = electrodes_uv(chip, inputs, input);
    if (inputs->ideal)
        return uv;
    /* A piezo element passes no direct current, and its return resistors are too large to. */
    if (inputs->belts[input])
        return direct_ua(chip, input) > 0 ? RAIL_UV : isnan(uv) ? 0 : uv;
    if (inputs->bias_rails || (inputs->lead_off_rails && direct_ua(chip, input) > 0))
        return RAIL_UV;
    return inputs->input_farad > 0 ? across_capacitor_uv(chip, inputs, input, uv) : uv;
}

/* Sinc3 of a value that is constant within each period. */
static double filtered(double *history, double value)
{
    double output = (value + 4 * history[0] + history[1]) * (1.0 / 6);
    history[1] = history[0];
    history[0] = value;
    return output;
}

static double input_uv(struct chip *chip, const struct chip_inputs *inputs, int input)
{
    double outside_uv = 0, inside_uv = 0;
    switch (chip->registers[REG_CH1SET + input] & 7) {
    case MUX_ELECTRODE:
        outside_uv = pins_uv(chip, inputs, input);
        inside_uv = lead_off_uv(chip, inputs, input) + inputs->crosstalk_uv;
        break;
    case MUX_SUPPLY: inside_uv = input == 2 || input == 3 ? 3.3e6 / 4 : 2.5e6; break;
    case MUX_TEMPERATURE: inside_uv = 145300; break;
    case MUX_TEST: inside_uv = test_signal_uv(chip); break;
    }
    /* The first DRDY waits for the filter to settle, so nothing from before the start is in it. */
    if (chip->filter_empty)
        chip->history_uv[input][0] = chip->history_uv[input][1] = inside_uv;
    return outside_uv + filtered(chip->history_uv[input], inside_uv);
}

static bool trips(struct chip *chip, const struct chip_inputs *inputs, int input, bool open)
{
    if (inputs->input_farad > 0 && !inputs->ideal)
        return chip->capacitor_uv[input] > COMPARATOR_UV;
    int *samples = &chip->open_samples[input];
    *samples = !open ? 0 : *samples + (*samples < TRIP_SAMPLES);
    /* An electrode that was off before the start has long since drifted to its rail. */
    if (open && (inputs->ideal || !chip->conversions))
        *samples = TRIP_SAMPLES;
    return *samples == TRIP_SAMPLES;
}

static int32_t code_of(struct chip *chip, const struct chip_inputs *inputs, int input, double uv)
{
    uint8_t setting = chip->registers[REG_CH1SET + input];
    int gain = setting >> 4 & 7;
    if (setting & 0x80)
        return 0;
    if (chip->due_ns < (double)chip->reference_ns)
        return (int32_t)(noise_bits(&chip->noise) >> 40);
    if (isnan(uv))
        uv = RAIL_UV;
    else if (!inputs->noiseless)
        uv += NOISE_UV[gain] * noise_normal(&chip->noise);
    if (!inputs->ideal)
        uv += OFFSET_UV[gain] * chip->offsets[input];
    double code = uv * GAINS[gain] * (FULL_SCALE / REFERENCE_UV);
    code = code < -FULL_SCALE ? -FULL_SCALE : code > FULL_SCALE - 1 ? FULL_SCALE - 1 : code;
    return (int32_t)(code + FULL_SCALE + 0.5) - (int32_t)FULL_SCALE;
}

static void put_word(uint8_t *bytes, uint32_t word)
{
    bytes[0] = (uint8_t)(word >> 16);
    bytes[1] = (uint8_t)(word >> 8);
    bytes[2] = (uint8_t)word;
}

void chip_convert(struct chip *chip, const struct chip_inputs *inputs, double period_ns)
{
    unsigned p_off = 0, n_off = 0;
    for (int input = 0; input < CHIP_INPUTS; input++) {
        double uv = input_uv(chip, inputs, input);
        put_word(chip->frame + 3 * (input + 1), (uint32_t)code_of(chip, inputs, input, uv));
        if (trips(chip, inputs, input, isnan(uv))) {
            p_off |= (unsigned)(inputs->wirings[input] != WIRED_AGAINST_SRB2) << input;
            n_off |= (unsigned)(inputs->wirings[input] != WIRED_AGAINST_SRB1) << input;
        }
    }
    uint8_t *registers = chip->registers;
    bool comparing = registers[REG_CONFIG4] & 0x02;
    /* A status bit means nothing unless its pin is sensed. */
    unsigned junk = (unsigned)noise_bits(&chip->noise);
    p_off = (p_off & registers[REG_LOFF_SENSP]) | (junk & ~registers[REG_LOFF_SENSP] & 0xFF);
    n_off = (n_off & registers[REG_LOFF_SENSN]) | (junk >> 8 & ~registers[REG_LOFF_SENSN] & 0xFF);
    registers[REG_LOFF_STATP] = comparing ? (uint8_t)p_off : 0;
    registers[REG_LOFF_STATN] = comparing ? (uint8_t)n_off : 0;
    put_word(chip->frame, 0xC00000u | registers[REG_LOFF_STATP] << 12 |
                              registers[REG_LOFF_STATN] << 4 | registers[REG_GPIO] >> 4);
    chip->filter_empty = false;
    chip->drdy_low = true;
    chip->conversions++;
    chip->due_ns += period_ns * (1 << (registers[REG_CONFIG1] & 7)) / 64;
}
