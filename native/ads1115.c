#include "ads1115.h"

/* 1/475 s on a clock that is 10 % slow, and 25 µs to wake. */
#define CONVERSION_NS (2370 * MICROSECOND)
#define PATIENCE_NS (200 * MILLISECOND)

enum { CONVERSION_REGISTER, CONFIG_REGISTER };
enum { START = 0x80, AGAINST_GROUND = 0x40, RANGE_4096_MV = 0x02, RANGE_256_MV = 0x0A, ONCE = 1 };
enum { RATE_475 = 0xC0, NO_COMPARATOR = 0x03 };

/* Each conversion sets the whole chip up, so one that has lost power heals by itself. */
bool ads1115_begin(struct bus *bus, int address, int input, bool wide, int64_t delay_ns)
{
    uint8_t high = (uint8_t)(START | AGAINST_GROUND | (input & 3) << 4 |
                             (wide ? RANGE_4096_MV : RANGE_256_MV) | ONCE);
    struct i2c_job job = {
        .address = (uint8_t)address,
        .steps = {{delay_ns, {CONFIG_REGISTER, high, RATE_475 | NO_COMPARATOR}, 3, {0}, 0},
                  {CONVERSION_NS, {CONFIG_REGISTER}, 1, {0}, 2},
                  {0, {CONVERSION_REGISTER}, 1, {0}, 2}},
    };
    return bus->operations->i2c_begin(bus, &job);
}

int32_t ads1115_result(struct bus *bus)
{
    struct i2c_job job;
    if (!bus->operations->i2c_done(bus, &job))
        return ADS1115_BUSY;
    if (!job.acknowledged)
        return ADS1115_ABSENT;
    /* START reads back as set only once the conversion has ended. */
    const uint8_t *written = job.steps[0].sent + 1, *read = job.steps[1].received;
    if (read[0] != written[0] || read[1] != written[1])
        return ADS1115_GARBLED;
    return (int16_t)(job.steps[2].received[0] << 8 | job.steps[2].received[1]);
}

int32_t ads1115_measure(struct bus *bus, int address, int input, bool wide, unsigned leds,
                        int64_t delay_ns)
{
    int32_t code = ADS1115_BUSY;
    if (bus_set_lines(bus, LINE_KIT_LEDS, leds) &&
        ads1115_begin(bus, address, input, wide, delay_ns)) {
        int64_t deadline_ns = bus_now(bus) + delay_ns + PATIENCE_NS;
        while ((code = ads1115_result(bus)) == ADS1115_BUSY && bus_now(bus) < deadline_ns)
            bus_pause(bus, 500 * MICROSECOND);
    }
    bus_set_lines(bus, LINE_KIT_LEDS, 0);
    return code;
}
