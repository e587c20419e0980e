/* The bus as spidev, GPIO v2 and I2C ioctls. */
#include "bus.h"

#include <errno.h>
#include <linux/gpio.h>
#include <linux/spi/spidev.h>
#include <poll.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <unistd.h>

enum {
    EVENT_BATCH = 32,
    SELECT_HOLD_US = 3 /* the ADS1299 needs four of its clock periods after the last bit */
};

struct linux_bus {
    struct bus bus;
    struct linux_wiring wiring;
    struct i2c_thread *i2c;
    struct gpio_v2_line_event events[EVENT_BATCH];
    size_t event_count, events_taken;
};

static int64_t now(struct bus *bus)
{
    (void)bus;
    return monotonic_ns();
}

static void sleep_until(struct bus *bus, int64_t deadline_ns)
{
    bus->calls++;
    monotonic_sleep_until(deadline_ns);
}

static bool fetch_events(struct linux_bus *self, int64_t deadline_ns)
{
    struct pollfd lines = {.fd = self->wiring.lines_fd, .events = POLLIN};
    int ready;
    do {
        int64_t left_ns = deadline_ns - monotonic_ns();
        if (left_ns < 0)
            left_ns = 0;
        struct timespec timeout = {left_ns / SECOND, left_ns % SECOND};
        self->bus.calls++;
        ready = ppoll(&lines, 1, &timeout, NULL);
    } while (ready < 0 && errno == EINTR);

    ssize_t bytes = 0;
    if (ready > 0 && lines.revents & POLLIN) {
        self->bus.calls++;
        bytes = read(lines.fd, self->events, sizeof self->events);
    }
    if (bytes < (ssize_t)sizeof *self->events) {
        /* A broken descriptor answers at once, and a real-time thread must never spin. */
        bus_sleep_until(&self->bus, deadline_ns);
        return false;
    }
    self->event_count = (size_t)bytes / sizeof *self->events;
    self->events_taken = 0;
    return true;
}

static bool wait_edge(struct bus *bus, int64_t deadline_ns, struct edge *edge)
{
    struct linux_bus *self = (struct linux_bus *)bus;
    if (self->events_taken == self->event_count && !fetch_events(self, deadline_ns))
        return false;
    const struct gpio_v2_line_event *event = &self->events[self->events_taken++];
    edge->chip = (int)event->offset == self->wiring.drdy_gpios[1];
    edge->time_ns = (int64_t)event->timestamp_ns;
    return true;
}

static bool transfer(struct bus *bus, enum device device, const uint8_t *sent, uint8_t *received,
                     size_t length)
{
    struct linux_bus *self = (struct linux_bus *)bus;
    struct spi_ioc_transfer message = {
        .tx_buf = (uintptr_t)sent,
        .rx_buf = (uintptr_t)received,
        .len = (uint32_t)length,
        .speed_hz = self->wiring.spi_hz,
        .delay_usecs = SELECT_HOLD_US,
        .bits_per_word = 8,
    };
    int fd = self->wiring.spi_fds[device];
    bus->calls++;
    return fd >= 0 && ioctl(fd, SPI_IOC_MESSAGE(1), &message) == (int)length;
}

static bool set_lines(struct bus *bus, unsigned mask, unsigned levels)
{
    struct linux_bus *self = (struct linux_bus *)bus;
    struct gpio_v2_line_values values = {0};
    for (int line = 0; line < LINE_COUNT; line++) {
        int position = self->wiring.line_positions[line];
        if (position >= 0 && mask >> line & 1) {
            values.mask |= UINT64_C(1) << position;
            values.bits |= (uint64_t)(levels >> line & 1) << position;
        }
    }
    if (!values.mask)
        return true;
    bus->calls++;
    return ioctl(self->wiring.lines_fd, GPIO_V2_LINE_SET_VALUES_IOCTL, &values) == 0;
}

static bool holds(struct bus *bus, bool ring_full)
{
    (void)bus, (void)ring_full;
    return false;
}

static bool i2c_begin(struct bus *bus, const struct i2c_job *job)
{
    struct linux_bus *self = (struct linux_bus *)bus;
    bus->calls++;
    return self->i2c && i2c_thread_begin(self->i2c, job);
}

static bool i2c_done(struct bus *bus, struct i2c_job *job)
{
    struct linux_bus *self = (struct linux_bus *)bus;
    return self->i2c && i2c_thread_done(self->i2c, job);
}

struct bus *linux_bus_new(const struct linux_wiring *wiring)
{
    static const struct bus_operations operations = {
        now, sleep_until, wait_edge, transfer, set_lines, holds, i2c_begin, i2c_done};
    struct linux_bus *self = calloc(1, sizeof *self);
    if (!self)
        return NULL;
    self->bus.operations = &operations;
    self->wiring = *wiring;
    if (wiring->i2c_fd >= 0)
        self->i2c = i2c_thread_new(wiring->i2c_fd, wiring->i2c_priority);
    return &self->bus;
}

void linux_bus_free(struct bus *bus)
{
    struct linux_bus *self = (struct linux_bus *)bus;
    if (self && self->i2c)
        i2c_thread_release(self->i2c);
    free(self);
}
