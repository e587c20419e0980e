#include "ads1299.h"

#include <string.h>

enum { WAKEUP = 0x02, START = 0x08, STOP = 0x0A, SDATAC = 0x11, RDATA = 0x12 };
enum { RREG = 0x20, WREG = 0x40 };
enum { ID, CONFIG3 = 0x03, CH1SET = 0x05, BIAS_SENSP = 0x0D, BIAS_SENSN, LOFF_SENSP, LOFF_SENSN };
enum { LOFF_STATP = 0x12, LOFF_STATN, GPIO };
enum {
    FRAME_BYTES = 27,
    EIGHT_INPUT_ID = 0x1E,
    SRB2 = 0x08,
    RESCUES_BEFORE_PLAIN = 8,
    STEADY_SAMPLES = 50 /* a loose electrode must not make the bias chatter */
};

bool ads1299_decode(const uint8_t *frame, struct reading *reading)
{
    if (frame[0] >> 4 != 0xC)
        return false;
    reading->p_off = (uint8_t)(frame[0] << 4 | frame[1] >> 4);
    reading->n_off = (uint8_t)(frame[1] << 4 | frame[2] >> 4);
    for (int input = 0; input < CHIP_INPUTS; input++) {
        const uint8_t *bytes = frame + 3 * (input + 1);
        int32_t word = bytes[0] << 16 | bytes[1] << 8 | bytes[2];
        reading->codes[input] = (word ^ 0x800000) - 0x800000;
    }
    return true;
}

bool ads1299_register_holds(int address, uint8_t written, uint8_t read)
{
    static const uint8_t state_bits[REGISTER_COUNT] = {
        [CONFIG3] = 0x01, [LOFF_STATP] = 0xFF, [LOFF_STATN] = 0xFF, [GPIO] = 0xF0};
    if (address == ID)
        return (read & 0x1F) == EIGHT_INPUT_ID;
    return !((written ^ read) & ~state_bits[address]);
}

void ads1299_init(struct ads1299 *chip, struct bus *bus, enum device device,
                  const uint8_t *registers)
{
    *chip = (struct ads1299){.bus = bus, .device = device, .bias_inputs = registers[BIAS_SENSP]};
    chip->bias_follows_n = registers[BIAS_SENSN];
    memcpy(chip->registers, registers, REGISTER_COUNT);
    for (int input = 0; input < CHIP_INPUTS; input++)
        if (registers[CH1SET + input] & SRB2)
            chip->srb2_inputs |= (uint8_t)(1 << input);
}

static void command(struct ads1299 *chip, uint8_t opcode)
{
    uint8_t ignored;
    bus_transfer(chip->bus, chip->device, &opcode, &ignored, 1);
}

static void write_registers(struct ads1299 *chip, int first, int last)
{
    size_t count = (size_t)(last - first + 1);
    uint8_t sent[2 + REGISTER_COUNT] = {(uint8_t)(WREG + first), (uint8_t)(count - 1)};
    uint8_t ignored[sizeof sent];
    memcpy(sent + 2, chip->registers + first, count);
    bus_transfer(chip->bus, chip->device, sent, ignored, 2 + count);
}

static bool registers_hold(const struct ads1299 *chip, const uint8_t *read)
{
    for (int address = 0; address < REGISTER_COUNT; address++)
        if (!ads1299_register_holds(address, chip->registers[address], read[address]))
            return false;
    return true;
}

/* A frame has no checksum. The registers behind it vouch for the bus, and for how it was taken. */
static bool fetch(struct ads1299 *chip, struct reading *reading, bool plain)
{
    static const uint8_t sent[1 + FRAME_BYTES + 2 + REGISTER_COUNT] = {
        RDATA, [1 + FRAME_BYTES] = RREG, REGISTER_COUNT - 1};
    uint8_t received[sizeof sent];
    size_t first = plain ? 1 + FRAME_BYTES : sizeof sent, rest = sizeof sent - first;
    return bus_transfer(chip->bus, chip->device, sent, received, first) &&
           (!rest || bus_transfer(chip->bus, chip->device, sent + first, received + first, rest)) &&
           registers_hold(chip, received + sizeof sent - REGISTER_COUNT) &&
           ads1299_decode(received + 1, reading);
}

/* The datasheet allows RDATA and RREG under one select, but no other driver relies on it. */
bool ads1299_read(struct ads1299 *chip, struct reading *reading)
{
    bool chaining = chip->plain_rescues < RESCUES_BEFORE_PLAIN;
    if (chaining && fetch(chip, reading, false))
        chip->chains = true;
    /* Registers under a select of their own vouch for less, so a chip that can chain always does. */
    else if (!chip->chains && fetch(chip, reading, true))
        chip->plain_rescues += chaining;
    else
        return false;
    /* The status of a pin that is not sensed means nothing. */
    reading->p_off &= chip->registers[LOFF_SENSP];
    reading->n_off &= chip->registers[LOFF_SENSN];
    return true;
}

void ads1299_steer_bias(struct ads1299 *chip, const struct reading *reading)
{
    /* One pin senses the shared reference, but every input that uses it goes to the rail. */
    uint8_t unreferenced = reading->p_off & chip->srb2_inputs ? chip->srb2_inputs : 0;
    uint8_t off = (reading->p_off | reading->n_off | unreferenced) & chip->bias_inputs;
    if (off != chip->inputs_off) {
        chip->inputs_off = off;
        chip->steady_samples = 0;
    }
    uint8_t wanted = chip->bias_inputs & (uint8_t)~off;
    if (wanted != chip->registers[BIAS_SENSP] && ++chip->steady_samples >= STEADY_SAMPLES) {
        chip->registers[BIAS_SENSP] = wanted;
        chip->registers[BIAS_SENSN] = chip->bias_follows_n ? wanted : 0;
        write_registers(chip, BIAS_SENSP, BIAS_SENSN);
    }
}

/* STANDBY is one bit away from the zeros that are sent during every read. */
void ads1299_wake(struct ads1299 *chip)
{
    command(chip, WAKEUP);
}

static enum health read_back(struct ads1299 *chip)
{
    uint8_t sent[2 + REGISTER_COUNT] = {RREG, REGISTER_COUNT - 1}, received[sizeof sent];
    command(chip, SDATAC); /* after a reset the chip streams, and ignores RREG */
    if (!bus_transfer(chip->bus, chip->device, sent, received, sizeof sent))
        return CHIP_SILENT;
    if (!ads1299_register_holds(ID, 0, received[2]))
        return CHIP_SILENT;
    return registers_hold(chip, received + 2) ? CHIP_AS_SET : CHIP_CHANGED;
}

/* Setting a chip up again costs 40 samples, so one bad answer is not believed. */
enum health ads1299_inspect(struct ads1299 *chip)
{
    ads1299_wake(chip);
    return read_back(chip) == CHIP_AS_SET ? CHIP_AS_SET : read_back(chip);
}

void ads1299_restore(struct ads1299 *chip)
{
    command(chip, SDATAC);
    write_registers(chip, ID + 1, LOFF_STATP - 1);
    write_registers(chip, GPIO, REGISTER_COUNT - 1);
}

void ads1299_convert(struct ads1299 *chip, bool on)
{
    command(chip, on ? START : STOP);
}
