#include "bus.h"

#include <errno.h>
#include <time.h>

bool bus_transfer(struct bus *bus, enum device device, const uint8_t *sent, uint8_t *received,
                  size_t length)
{
    return bus->operations->transfer(bus, device, sent, received, length);
}

bool bus_set_lines(struct bus *bus, unsigned mask, unsigned levels)
{
    return bus->operations->set_lines(bus, mask, levels);
}

int64_t bus_sleep_until(struct bus *bus, int64_t deadline_ns)
{
    int64_t now_ns = bus_now(bus);
    if (now_ns >= deadline_ns)
        return now_ns;
    bus->operations->sleep_until(bus, deadline_ns);
    return bus_now(bus);
}

void bus_pause(struct bus *bus, int64_t duration_ns)
{
    bus_sleep_until(bus, bus_now(bus) + duration_ns);
}

/* Either step alone is enough, so both are tried. Safe in a signal handler. */
bool bus_darken(struct bus *bus)
{
    static const uint8_t shut_down[2] = {0, 0};
    uint8_t ignored[2];
    bool disabled = bus_set_lines(bus, LINE_LED | LINE_KIT_LEDS, 0);
    return bus_transfer(bus, DEVICE_DAC, shut_down, ignored, sizeof shut_down) && disabled;
}

int64_t monotonic_ns(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * SECOND + now.tv_nsec;
}

void monotonic_sleep_until(int64_t deadline_ns)
{
    struct timespec deadline = {deadline_ns / SECOND, deadline_ns % SECOND};
    while (clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &deadline, NULL) == EINTR)
        continue;
}
