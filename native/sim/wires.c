/* The bus interface on the simulated board, on the real clock or a virtual one. */
#include "board.h"
#include "noise.h"

#include <math.h>
#include <string.h>

#define BYTE_NS 4000 /* at 2 MHz */
#define CALL_NS (2 * MICROSECOND)
#define SLEPT_NS (30 * MICROSECOND) /* on the real clock, shorter transfers take no time */
#define POLLING_LIMIT_NS (30 * MICROSECOND) /* the kernel's default */
/* How long an interrupt's thread takes to wake on a real-time kernel: an assumption. */
#define LEAST_WAKE_NS (20 * MICROSECOND)
#define MOST_WAKE_NS (130 * MICROSECOND)

enum { SPI0_FIFO_BYTES = 64, SPI1_FIFO_BYTES = 12 };

enum { LOOKAHEAD_COLUMNS = 125 }; /* more than can pass between two frames */

static int64_t now(struct bus *bus)
{
    struct sim *sim = (struct sim *)bus;
    int64_t real_ns = sim->design.real_clock ? monotonic_ns() : 0;
    return real_ns > sim->virtual_ns ? real_ns : sim->virtual_ns;
}

static void pass_time(struct sim *sim, int64_t until_ns)
{
    if (sim->design.real_clock)
        monotonic_sleep_until(until_ns);
    else if (until_ns > sim->virtual_ns)
        sim->virtual_ns = until_ns;
}

/* Where the computer gets to run again. Returns the time, with the board brought up to it. */
static int64_t resume(struct sim *sim)
{
    const struct sim_design *design = &sim->design;
    if (design->stall_chance > 0 && noise_uniform(&sim->noise) < design->stall_chance)
        pass_time(sim, now(&sim->bus) +
                           (int64_t)(noise_uniform(&sim->noise) * (double)design->stall_ns));
    for (;;) {
        int64_t now_ns = now(&sim->bus);
        sim_advance(sim, now_ns);
        if (!(sim->faults & FAULT_STALL) || !sim->playing)
            return now_ns;
        pass_time(sim, (int64_t)ceil(sim_next_event_ns(sim)));
    }
}

static void sleep_until(struct bus *bus, int64_t deadline_ns)
{
    bus->calls++;
    pass_time((struct sim *)bus, deadline_ns);
    resume((struct sim *)bus);
}

static bool wait_edge(struct bus *bus, int64_t deadline_ns, struct edge *edge)
{
    struct sim *sim = (struct sim *)bus;
    bus->calls++;
    while (resume(sim) < deadline_ns && sim->edges_taken == sim->edges_queued) {
        double next_ns = ceil(sim_next_event_ns(sim));
        int64_t until_ns = next_ns < (double)deadline_ns ? (int64_t)next_ns : deadline_ns;
        /* A chip has converted by the time of its edge, so that work must not delay the waking. */
        if (!sim->design.kit)
            sim_advance(sim, until_ns);
        pass_time(sim, until_ns);
    }
    if (sim->edges_taken == sim->edges_queued)
        return false;
    *edge = sim->edges[sim->edges_taken++ % EDGE_QUEUE];
    return true;
}

static void talk_to_eeg(struct sim *sim, int chip, const uint8_t *sent, uint8_t *received,
                        size_t length, int64_t now_ns)
{
    /* DRDY rises with the shared SCLK, whichever chip is selected. */
    for (int index = 0; index < MAX_CHIPS; index++)
        sim->chips[index].drdy_low = false;
    if (chip >= sim->design.chips || (chip == 1 && sim->faults & FAULT_SECOND_CHIP_DEAD) ||
        (sim->design.reset_pin && !(sim->lines & LINE_RESET)))
        return;
    if (sim->faults & FAULT_NO_CHAINED_READ && length > 1 + CHIP_FRAME_BYTES && sent[0] == 0x12)
        length = 1 + CHIP_FRAME_BYTES;
    chip_transfer(&sim->chips[chip], sent, received, length, now_ns,
                  now_ns + (int64_t)length * BYTE_NS);
}

/* With no checksum, only damage that reaches the status word or the padding can be seen. */
static void corrupt(struct sim *sim, uint8_t *received, size_t length)
{
    for (size_t index = 0; index < length; index++)
        received[index] = (uint8_t)(noise_bits(&sim->noise) & 0x7D) | 1;
}

/* Past the polling limit, the bus stands still at each refill of its FIFO until a thread wakes. */
static int64_t interrupts_ns(struct sim *sim, enum device device, size_t length, int64_t wire_ns)
{
    if (!sim->design.spi_interrupts || wire_ns <= POLLING_LIMIT_NS)
        return 0;
    size_t fifo_bytes = device < DEVICE_ADC ? SPI0_FIFO_BYTES : SPI1_FIFO_BYTES;
    double total_ns = 0;
    for (size_t done = 0; done < length; done += fifo_bytes)
        total_ns += LEAST_WAKE_NS + noise_uniform(&sim->noise) * (MOST_WAKE_NS - LEAST_WAKE_NS);
    return (int64_t)total_ns;
}

static bool transfer(struct bus *bus, enum device device, const uint8_t *sent, uint8_t *received,
                     size_t length)
{
    struct sim *sim = (struct sim *)bus;
    int64_t now_ns = resume(sim);
    int64_t wire_ns = (int64_t)length * (device < DEVICE_ADC ? BYTE_NS : SPI1_BYTE_NS);
    bus->calls++;
    if (sim->faults & FAULT_SWAPPED_SELECTS)
        device ^= device >= DEVICE_ADC || !sim->design.optics || sim->design.chips == 2;
    memset(received, 0, length);
    if (device < DEVICE_ADC) {
        talk_to_eeg(sim, (int)device, sent, received, length, now_ns);
    } else if (sim->design.optics) {
        probe_advance(&sim->probe, now_ns);
        if (device == DEVICE_DAC)
            probe_write_dac(&sim->probe, sent, length);
        else
            probe_transfer_adc(&sim->probe, sent, received, length, sim->faults & FAULT_ADC_DROOP);
    }
    if (sim->faults & FAULT_CORRUPT)
        corrupt(sim, received, length);
    if (sim->faults & (FAULT_BUS_LOW | FAULT_BUS_HIGH))
        memset(received, sim->faults & FAULT_BUS_HIGH ? 0xFF : 0, length);
    if (sim->design.real_clock && wire_ns < SLEPT_NS)
        return true;
    int64_t end_ns = now_ns + wire_ns + interrupts_ns(sim, device, length, wire_ns) + CALL_NS;
    /* A Pi polls the bus and is not woken, so the time is left to pass within the next wait. */
    if (sim->design.spi_interrupts || sim->design.kit)
        pass_time(sim, end_ns);
    else
        sim->virtual_ns = end_ns;
    return true;
}

static bool set_lines(struct bus *bus, unsigned mask, unsigned levels)
{
    struct sim *sim = (struct sim *)bus;
    int64_t now_ns = resume(sim);
    unsigned changed = (sim->lines ^ levels) & mask;
    bus->calls++;
    sim->lines ^= changed;
    for (int index = 0; index < sim->design.chips; index++) {
        struct chip *chip = &sim->chips[index];
        if (changed & LINE_POWER && sim->design.power_pin)
            chip_power(chip, levels & LINE_POWER, now_ns);
        if (changed & LINE_RESET && sim->design.reset_pin)
            chip_reset(chip, now_ns);
        if (changed & LINE_START)
            chip_set_start_pin(chip, levels & LINE_START, now_ns);
    }
    probe_advance(&sim->probe, now_ns);
    probe_set_lines(&sim->probe, sim->lines);
    if (sim->design.kit)
        sim_kit_set_lines(sim, sim->lines, now_ns);
    if (!sim->design.real_clock)
        pass_time(sim, now_ns + CALL_NS);
    return true;
}

/* The virtual clock waits for the reader, for the source, and for the real clock to catch up. */
static bool holds(struct bus *bus, bool ring_full)
{
    struct sim *sim = (struct sim *)bus;
    if (sim->design.real_clock)
        return false;
    if (ring_full || (!sim->ended && sim->supplied < sim->column + LOOKAHEAD_COLUMNS))
        return true;
    if (sim->design.speed <= 0)
        return false;
    int64_t real_ns = monotonic_ns();
    if (!sim->paced_from_ns) {
        sim->paced_from_ns = real_ns;
        sim->paced_from_virtual_ns = sim->virtual_ns;
    }
    double early_ns = (double)(sim->virtual_ns - sim->paced_from_virtual_ns) / sim->design.speed -
                      (double)(real_ns - sim->paced_from_ns);
    if (early_ns > MILLISECOND)
        monotonic_sleep_until(real_ns + (int64_t)fmin(early_ns - MILLISECOND, 20 * MILLISECOND));
    return early_ns > 0;
}

static bool i2c_begin(struct bus *bus, const struct i2c_job *job)
{
    struct sim *sim = (struct sim *)bus;
    bus->calls++;
    return sim->design.kit && sim_kit_begin(sim, job, resume(sim));
}

static bool i2c_done(struct bus *bus, struct i2c_job *job)
{
    struct sim *sim = (struct sim *)bus;
    return sim->design.kit && sim_kit_done(sim, job, resume(sim));
}

/* On the real clock this runs beside the loop, and so touches nothing but the kit. */
bool sim_i2c(struct sim *sim, int address, const uint8_t *sent, size_t sent_length,
             uint8_t *received, size_t received_length)
{
    pass_time(sim, now(&sim->bus) + sim_kit_message_ns(sim, sent_length, received_length));
    int64_t now_ns = sim->design.real_clock ? monotonic_ns() : resume(sim);
    return sim->design.kit &&
           sim_kit_message(sim, address, sent, sent_length, received, received_length, now_ns);
}

struct bus *sim_bus(struct sim *sim)
{
    static const struct bus_operations operations = {
        now, sleep_until, wait_edge, transfer, set_lines, holds, i2c_begin, i2c_done};
    sim->bus.operations = &operations;
    return &sim->bus;
}
