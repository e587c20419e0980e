/* The timeline of the simulated board: its clock, its source and its faults. */
#include "board.h"

#include <math.h>
#include <string.h>

#define WANDER_COLUMNS (250.0 * 5400) /* one swing of temperature in a sleep cycle */

size_t sim_size(void)
{
    return sizeof(struct sim);
}

void sim_init(struct sim *sim, const struct sim_design *design)
{
    memset(sim, 0, offsetof(struct sim, source));
    sim->design = *design;
    sim->faults = design->faults;
    sim->noise = design->seed * 4;
    sim->probe.noise = design->seed * 4 + 1;
    memcpy(sim->probe.detector_v_per_ma, design->detector_v_per_ma,
           sizeof design->detector_v_per_ma);
    sim->probe.dark_v = design->detector_dark_v;
    sim->probe.noise_v = design->detector_noise_v;
    sim_kit_init(&sim->kit, design);
    int64_t powered_ns = design->just_powered ? 0 : -design->vcap1_ns;
    for (int index = 0; index < MAX_CHIPS; index++) {
        struct chip *chip = &sim->chips[index];
        chip_init(chip, design->seed * 4 + 2 + (unsigned)index,
                  design->power_pin ? INT64_MAX : powered_ns, design->vcap1_ns);
        chip_reset(chip, 0);
    }
}

float *sim_source(struct sim *sim)
{
    return &sim->source[0][0];
}

size_t sim_room(const struct sim *sim)
{
    int64_t waiting = sim->supplied - sim->played;
    return (size_t)(SOURCE_COLUMNS - (waiting > 0 ? waiting : 0));
}

void sim_supply(struct sim *sim, size_t columns, bool last)
{
    sim->supplied += (int64_t)columns;
    sim->ended = last;
}

void sim_leds(const struct sim *sim, struct sim_leds *leds)
{
    struct probe probe = sim->probe;
    int64_t now_ns = sim->design.real_clock ? monotonic_ns() : sim->virtual_ns;
    probe_advance(&probe, now_ns);
    *leds = probe.leds;
    if (sim->design.kit)
        sim_kit_leds(sim, leds, now_ns);
}

static double period_ns(const struct sim *sim, int chip)
{
    const struct sim_design *design = &sim->design;
    double error = design->clock_errors[design->two_clocks ? chip : 0];
    if (design->clock_wander != 0)
        error += design->clock_wander * sin(2 * M_PI * (double)sim->column / WANDER_COLUMNS);
    return SAMPLE_PERIOD_NS / (1 + error);
}

static float source_at(const struct sim *sim, int row, float otherwise)
{
    bool there = sim->column < atomic_load_explicit(&sim->supplied, memory_order_acquire);
    return there ? sim->source[row][(uint64_t)sim->column % SOURCE_COLUMNS] : otherwise;
}

static void enter_column(struct sim *sim, int64_t column, double time_ns)
{
    struct probe *probe = &sim->probe;
    probe_advance(probe, (int64_t)time_ns);
    sim->crosstalk_uv = sim->design.crosstalk_uv_per_ma * probe->charge_ma_ns / SAMPLE_PERIOD_NS;
    probe->charge_ma_ns = 0;
    sim->column = column;
    sim->column_ns = time_ns;
    atomic_store_explicit(&sim->played, column, memory_order_release);
    for (int led = 0; led < LED_COUNT; led++)
        probe->transmissions[led] = source_at(sim, ROW_TRANSMISSION + led, 0);
    for (int detector = 0; detector < DETECTORS; detector++)
        probe->room_v[detector] = source_at(sim, ROW_ROOM_VOLTS + detector, 0);

    unsigned faults = (unsigned)source_at(sim, ROW_FAULTS, 0), begun = faults & ~sim->faults;
    sim->faults = faults;
    if (sim->design.kit)
        sim->crosstalk_uv = sim->design.crosstalk_uv_per_ma *
                            sim_kit_enter_column(sim, (int64_t)time_ns) / SAMPLE_PERIOD_NS;
    for (int chip = 0; begun & FAULT_CHIP_RESET && chip < sim->design.chips; chip++)
        chip_reset(&sim->chips[chip], (int64_t)time_ns);
    if (begun & FAULT_BIT_FLIP)
        sim->chips[0].registers[REG_CH1SET] ^= 0x20;
}

static void queue_edge(struct sim *sim, int chip, int64_t time_ns)
{
    if (sim->edges_queued - sim->edges_taken == EDGE_QUEUE)
        sim->edges_taken++;
    sim->edges[sim->edges_queued++ % EDGE_QUEUE] = (struct edge){chip, time_ns};
}

/* Where SRB1 is the reference the N pins are open, and a bias that follows them runs away. */
static bool bias_rails(const struct sim *sim)
{
    const uint8_t *registers = sim->chips[0].registers;
    bool follows_open_pins =
        sim->design.wirings[0] == WIRED_AGAINST_SRB1 && registers[REG_BIAS_SENSN];
    bool unstable = sim->faults & FAULT_BIAS_RAILS && registers[REG_BIAS_SENSP];
    return registers[REG_CONFIG3] & 0x04 && (follows_open_pins || unstable);
}

static void convert(struct sim *sim, int index)
{
    const struct sim_design *design = &sim->design;
    struct chip *chip = &sim->chips[index];
    int first = index * CHIP_INPUTS;
    struct chip_inputs inputs = {
        .wirings = design->wirings + first,
        .electrode_ohm = design->electrode_ohm + first,
        .belts = design->belts + first,
        .input_farad = design->input_farad,
        .bias_rails = bias_rails(sim),
        .lead_off_rails = sim->faults & FAULT_LEAD_OFF_RAILS,
        .crosstalk_uv = sim->crosstalk_uv,
        .ideal = design->ideal,
        .noiseless = sim->faults & FAULT_NO_NOISE,
    };
    for (int input = 0; input < CHIP_INPUTS; input++)
        inputs.microvolts[input] = source_at(sim, ROW_MICROVOLTS + first + input, NAN);
    bool wired = index == 0 || (design->two_clocks && !(sim->faults & FAULT_SECOND_CHIP_DEAD));
    if (wired && !(sim->faults & FAULT_DRDY_STOP))
        queue_edge(sim, index, (int64_t)chip->due_ns);
    chip_convert(chip, &inputs, period_ns(sim, index));
}

/* The first chip's conversions move the source on. While there are none, it moves by itself. */
static double next_column_ns(const struct sim *sim)
{
    double due_ns = sim->chips[0].due_ns;
    if (!sim->playing)
        return due_ns;
    double period = period_ns(sim, 0), expected_ns = sim->column_ns + period;
    return fabs(due_ns - expected_ns) <= period / 2 ? due_ns : expected_ns;
}

static double earlier(double first_ns, double second_ns)
{
    return first_ns < second_ns ? first_ns : second_ns;
}

double sim_next_event_ns(const struct sim *sim)
{
    return earlier(next_column_ns(sim), earlier(sim->chips[0].due_ns, sim->chips[1].due_ns));
}

void sim_advance(struct sim *sim, int64_t now_ns)
{
    for (double time_ns; (time_ns = sim_next_event_ns(sim)) <= (double)now_ns;) {
        if (time_ns == next_column_ns(sim)) {
            enter_column(sim, sim->playing ? sim->column + 1 : 0, time_ns);
            sim->playing = true;
        }
        for (int chip = 0; chip < sim->design.chips; chip++)
            if (sim->chips[chip].due_ns == time_ns)
                convert(sim, chip);
    }
}
