/* The simulated ADS1299's pins, commands and registers. */
#include "chip.h"
#include "noise.h"

#include <math.h>
#include <string.h>

#define RESET_NS 8800
#define REFERENCE_NS (150 * MILLISECOND)
#define FIRST_CONVERSION_NS 16004e3
#define NEVER INT64_MAX

static const uint8_t RESET_VALUES[REGISTER_COUNT] = {
    0x3E, 0x96, 0xC0, 0x60, 0x00, 0x61, 0x61, 0x61, 0x61, 0x61, 0x61, 0x61, 0x61, [REG_GPIO] = 0x0F,
};

static void schedule(struct chip *chip, int64_t now_ns)
{
    if (!chip->awake || chip->standing_by || !(chip->started || chip->start_pin)) {
        chip->due_ns = INFINITY;
    } else if (isinf(chip->due_ns)) {
        chip->due_ns = (double)now_ns + FIRST_CONVERSION_NS;
        chip->filter_empty = true;
    }
}

void chip_init(struct chip *chip, uint64_t seed, int64_t powered_ns, int64_t vcap1_ns)
{
    *chip = (struct chip){.noise = seed, .due_ns = INFINITY, .powered_ns = powered_ns};
    chip->vcap1_ns = vcap1_ns;
    for (int input = 0; input < CHIP_INPUTS; input++)
        chip->offsets[input] = noise_normal(&chip->noise);
}

void chip_power(struct chip *chip, bool on, int64_t now_ns)
{
    chip->powered_ns = on ? now_ns : NEVER;
    chip->awake = false;
    schedule(chip, now_ns);
}

void chip_reset(struct chip *chip, int64_t now_ns)
{
    memcpy(chip->registers, RESET_VALUES, REGISTER_COUNT);
    memset(chip->frame, 0, CHIP_FRAME_BYTES);
    chip->awake = now_ns - chip->vcap1_ns >= chip->powered_ns;
    chip->streaming = true;
    chip->started = chip->standing_by = false;
    chip->deaf_until_ns = now_ns + RESET_NS;
    chip->reference_ns = NEVER;
    chip->due_ns = INFINITY;
    schedule(chip, now_ns);
}

void chip_set_start_pin(struct chip *chip, bool high, int64_t now_ns)
{
    chip->start_pin = high;
    schedule(chip, now_ns);
}

/* If a sample is not read, the pin is high for only four clock periods before the next. */
bool chip_drdy_level(const struct chip *chip, int64_t now_ns)
{
    return !chip->drdy_low || chip->due_ns - (double)now_ns < 2 * MICROSECOND;
}

static void write_register(struct chip *chip, int address, uint8_t value, int64_t now_ns)
{
    if (address == REG_ID || address == REG_LOFF_STATP || address == REG_LOFF_STATN ||
        address >= REGISTER_COUNT)
        return;
    if (address == REG_CONFIG1 && value != chip->registers[address]) {
        chip->due_ns = INFINITY;
        schedule(chip, now_ns);
    }
    if (address == REG_CONFIG3 && (value ^ chip->registers[address]) & 0x80)
        chip->reference_ns = value & 0x80 ? now_ns + REFERENCE_NS : NEVER;
    chip->registers[address] = value;
}

/* RREG or WREG at the head of `sent`. Returns how many bytes it took. */
static size_t access_registers(struct chip *chip, const uint8_t *sent, uint8_t *received,
                               size_t length, int64_t now_ns)
{
    if (length < 2)
        return length;
    size_t end = 2 + (size_t)(sent[1] & 0x1F) + 1;
    end = end < length ? end : length;
    for (size_t index = 2; index < end && !chip->streaming; index++) {
        int address = (sent[0] & 0x1F) + (int)index - 2;
        if (sent[0] & 0x40)
            write_register(chip, address, sent[index], now_ns);
        else
            received[index] = address < REGISTER_COUNT ? chip->registers[address] : 0;
    }
    return end;
}

static void shift_out(const struct chip *chip, uint8_t *received, size_t length)
{
    memcpy(received, chip->frame, length < CHIP_FRAME_BYTES ? length : CHIP_FRAME_BYTES);
}

static void obey(struct chip *chip, uint8_t opcode, int64_t now_ns)
{
    switch (opcode) {
    case 0x02: chip->standing_by = false; break;
    case 0x04: chip->standing_by = true; break;
    case 0x06: chip_reset(chip, now_ns); break;
    case 0x08: chip->started = true; break;
    case 0x0A: chip->started = false; break;
    case 0x10: chip->streaming = true; break;
    case 0x11: chip->streaming = false; break;
    }
    schedule(chip, now_ns);
}

/* In standby only WAKEUP is obeyed. Reads still answer, so that nothing gives the standby away. */
static bool is_read(uint8_t opcode)
{
    return opcode == 0x12 || (opcode >= 0x20 && opcode < 0x40);
}

void chip_transfer(struct chip *chip, const uint8_t *sent, uint8_t *received, size_t length,
                   int64_t now_ns, int64_t end_ns)
{
    memset(received, 0, length);
    if (!chip->awake) {
        if (length && sent[0] == 0x06)
            chip_reset(chip, end_ns);
        return;
    }
    if (chip->streaming) {
        shift_out(chip, received, length);
        /* A read that spans DRDY keeps its good status word, so that only timing can tell. */
        for (size_t index = 3; chip->due_ns < (double)end_ns && index < length; index++)
            received[index] = (uint8_t)noise_bits(&chip->noise);
    }
    /* DIN is decoded all the time, also while a frame goes out. */
    for (size_t index = 0; index < length && now_ns >= chip->deaf_until_ns;) {
        uint8_t opcode = sent[index];
        if (chip->standing_by && opcode != 0x02 && !is_read(opcode)) {
            index++;
            continue;
        }
        if (opcode >= 0x20 && opcode < 0x60) {
            index += access_registers(chip, sent + index, received + index, length - index, end_ns);
            continue;
        }
        index++;
        if (opcode == 0x12 && !chip->streaming)
            shift_out(chip, received + index, length - index);
        else if (opcode)
            obey(chip, opcode, end_ns);
    }
}
