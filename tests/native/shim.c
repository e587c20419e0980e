/* Preloaded into a process, this answers its spidev and GPIO calls from the simulated chips.
 *
 * The board lives in the file SHIM_BOARD, so its pins keep their levels when the process dies.
 * tests/native/pi.py describes the other SHIM_ variables.
 */
#include "sim/board.h"

#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/gpio.h>
#include <linux/i2c-dev.h>
#include <linux/i2c.h>
#include <linux/spi/spidev.h>
#include <poll.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#define EXPORT __attribute__((visibility("default")))
#define REAL(name) ((__typeof__(&name))dlsym(RTLD_NEXT, #name))

#define ENTRY_NS (15 * MICROSECOND)

enum { GPIOS = 54, MAX_FDS = 1024, BOARD_OFFSET = 4096 };
enum kind { OTHER, SPI, I2C, HEADER_CHIP, OTHER_CHIP, LINES, HANDLE };

static struct pins {
    uint8_t levels[GPIOS];
    pid_t holders[GPIOS];
} *pins;

static struct file {
    enum kind kind;
    int bus_number, device;
    uint8_t mode;
    uint32_t speed_hz;
    uint32_t offsets[GPIO_V2_LINES_MAX], line_count;
    uint64_t outputs;
    bool falling[MAX_CHIPS], has_edge;
    struct edge edge;
} files[MAX_FDS];

static struct sim *sim;
static int line_gpios[LINE_COUNT], drdy_gpios[MAX_CHIPS], header_chip;
static int fatal_pulse, fatal_signal, fatal_in_loop;

static const char *setting(const char *name)
{
    return getenv(name) ? getenv(name) : "";
}

static int fail(int error)
{
    errno = error;
    return -1;
}

static void attach(void)
{
    if (sim)
        return;
    int fd = REAL(open)(setting("SHIM_BOARD"), O_RDWR);
    char *memory = mmap(NULL, BOARD_OFFSET + sim_size(), PROT_READ | PROT_WRITE,
                        MAP_SHARED | MAP_POPULATE, fd, 0);
    if (memory == MAP_FAILED)
        abort();
    close(fd);
    pins = (struct pins *)memory;
    sim = (struct sim *)(memory + BOARD_OFFSET);
    int *g = line_gpios;
    sscanf(setting("SHIM_PINS"), "%d %d %d %d %d %d %d %d", g, g + 1, g + 2, g + 3, g + 4, g + 5,
           drdy_gpios, drdy_gpios + 1);
    g[6] = g[7] = g[8] = g[9] = -1;
    sscanf(setting("SHIM_KIT_PINS"), "%d %d %d %d", g + 6, g + 7, g + 8, g + 9);
    sscanf(setting("SHIM_SIGNAL"), "%d %d %d", &fatal_pulse, &fatal_signal, &fatal_in_loop);
    header_chip = atoi(setting("SHIM_CHIP"));
}

static struct file *file_of(int fd)
{
    return fd >= 0 && fd < MAX_FDS && files[fd].kind != OTHER ? &files[fd] : NULL;
}

static int pretend(const char *stand_in, struct file file)
{
    int fd = REAL(open)(stand_in, O_RDWR | O_CLOEXEC);
    if (fd < 0 || fd >= MAX_FDS)
        return fail(EMFILE);
    files[fd] = file;
    return fd;
}

static int chip_number(const char *path)
{
    int number;
    if (sscanf(path, "/dev/gpiochip%d", &number) != 1)
        return -1;
    attach();
    return number == 0 || number == header_chip ? number : -1;
}

static int open_any(const char *path, int flags, va_list arguments)
{
    int bus_number, select, chip = chip_number(path);
    bool spi = sscanf(path, "/dev/spidev%d.%d", &bus_number, &select) == 2;
    bool i2c = !strcmp(path, "/dev/i2c-1");
    if (!spi && !i2c && chip < 0) {
        bool creates = flags & O_CREAT || (flags & O_TMPFILE) == O_TMPFILE;
        return REAL(open)(path, flags, creates ? va_arg(arguments, mode_t) : 0);
    }
    attach();
    if (!strcmp(path, setting("SHIM_DENIED")))
        return fail(EACCES);
    if (i2c)
        return sim->design.kit ? pretend("/dev/null", (struct file){.kind = I2C}) : fail(ENOENT);
    if (!spi)
        return pretend("/dev/null",
                       (struct file){.kind = chip == header_chip ? HEADER_CHIP : OTHER_CHIP});
    if (bus_number >= atoi(setting("SHIM_BUSES")) || select > 1)
        return fail(ENOENT);
    return pretend("/dev/null", (struct file){.kind = SPI, .bus_number = bus_number,
                                              .device = 2 * bus_number + select,
                                              .speed_hz = 125000000});
}

#define OPEN(name)                                                                             \
    EXPORT int name(const char *path, int flags, ...)                                          \
    {                                                                                          \
        va_list arguments;                                                                     \
        va_start(arguments, flags);                                                            \
        int fd = open_any(path, flags, arguments);                                             \
        va_end(arguments);                                                                     \
        return fd;                                                                             \
    }
OPEN(open)
OPEN(open64)

EXPORT int close(int fd)
{
    struct file *file = file_of(fd);
    if (file) {
        for (uint32_t line = 0; line < file->line_count; line++)
            pins->holders[file->offsets[line]] = 0;
        file->kind = OTHER;
    }
    return REAL(close)(fd);
}

/* libgpiod wants a character device whose entry in sysfs belongs to the GPIO subsystem. */
static const char *disguised(const char *path)
{
    return chip_number(path) >= 0 ? "/dev/null" : path;
}

#define STAT(name, type, look, flags)                                                          \
    EXPORT int name(const char *path, struct type *status)                                     \
    {                                                                                          \
        return look(AT_FDCWD, disguised(path), status, flags);                                 \
    }                                                                                          \
    EXPORT int old_##name(int, const char *, struct type *) __asm__(OLD_##name);               \
    int old_##name(int version, const char *path, struct type *status)                         \
    {                                                                                          \
        return (void)version, name(path, status);                                              \
    }
#define OLD_stat "__xstat"
#define OLD_lstat "__lxstat"
#define OLD_stat64 "__xstat64"
#define OLD_lstat64 "__lxstat64"
STAT(stat, stat, fstatat, 0)
STAT(lstat, stat, fstatat, AT_SYMLINK_NOFOLLOW)
STAT(stat64, stat64, fstatat64, 0)
STAT(lstat64, stat64, fstatat64, AT_SYMLINK_NOFOLLOW)

EXPORT char *realpath(const char *path, char *resolved)
{
    if (strcmp(path, "/sys/dev/char/1:3/subsystem"))
        return REAL(realpath)(path, resolved);
    return resolved ? strcpy(resolved, "/sys/bus/gpio") : strdup("/sys/bus/gpio");
}

static int spi_message(struct file *file, struct spi_ioc_transfer *message)
{
    uint8_t received[64];
    bool eeg = file->device < DEVICE_ADC;
    if (message->len > sizeof received) /* a Pi 5 has timed out on longer ones */
        return fail(ETIMEDOUT);
    /* In the wrong mode, too fast or released too early, a chip understands nothing. */
    uint32_t speed_hz = message->speed_hz ? message->speed_hz : file->speed_hz;
    bool held = message->delay_usecs >= 2 || *setting("SHIM_SLOW_SELECT");
    bool legal = file->mode == eeg && speed_hz <= (eeg ? 4000000 : 2400000) && (!eeg || held);
    /* No call to the kernel is quicker than the 9 µs for which a reset leaves the chip deaf. */
    for (int64_t until_ns = monotonic_ns() + ENTRY_NS; message->len == 1 && monotonic_ns() < until_ns;)
        continue;
    memset(received, 0xA5, sizeof received);
    if (legal)
        bus_transfer(sim_bus(sim), file->device, (uint8_t *)(uintptr_t)message->tx_buf, received,
                     message->len);
    /* The caller goes by the computer's clock, so the transfer's time must pass now. */
    if (sim->virtual_ns > monotonic_ns())
        monotonic_sleep_until(sim->virtual_ns);
    memcpy((void *)(uintptr_t)message->rx_buf, received, message->len);
    return (int)message->len;
}

static int spi_ioctl(struct file *file, unsigned request, void *argument)
{
    switch (request) {
    case SPI_IOC_MESSAGE(1): return spi_message(file, argument);
    case SPI_IOC_RD_MODE: *(uint8_t *)argument = file->mode; return 0;
    case SPI_IOC_RD_BITS_PER_WORD: *(uint8_t *)argument = 8; return 0;
    case SPI_IOC_RD_MAX_SPEED_HZ: *(uint32_t *)argument = file->speed_hz; return 0;
    case SPI_IOC_WR_MAX_SPEED_HZ: file->speed_hz = *(uint32_t *)argument; return 0;
    case SPI_IOC_WR_MODE:
        if (file->bus_number == 1 && *(uint8_t *)argument & SPI_CPHA)
            return fail(EINVAL);
        file->mode = *(uint8_t *)argument;
        return 0;
    }
    return fail(ENOTTY);
}

static int i2c_ioctl(unsigned request, struct i2c_rdwr_ioctl_data *message)
{
    if (request != I2C_RDWR)
        return fail(ENOTTY);
    const struct i2c_msg *out = message->msgs, *in = message->nmsgs == 2 ? out + 1 : NULL;
    if (message->nmsgs > 2 || out->flags || (in && (in->flags != I2C_M_RD || in->addr != out->addr)))
        return fail(EOPNOTSUPP);
    bool answered = sim_i2c(sim, out->addr, out->buf, out->len, in ? in->buf : NULL, in ? in->len : 0);
    return answered ? (int)message->nmsgs : fail(EREMOTEIO);
}

static int drive(struct file *file, uint64_t mask, uint64_t bits)
{
    if (mask & ~file->outputs)
        return fail(EPERM);
    unsigned lines = 0, levels = 0;
    for (uint32_t position = 0; position < file->line_count; position++) {
        if (!(mask >> position & 1))
            continue;
        pins->levels[file->offsets[position]] = bits >> position & 1;
        for (int line = 0; line < LINE_COUNT; line++) {
            if (line_gpios[line] == (int)file->offsets[position]) {
                lines |= 1u << line;
                levels |= (unsigned)(bits >> position & 1) << line;
            }
        }
    }
    if (lines)
        bus_set_lines(sim_bus(sim), lines, levels);
    if ((levels & LINE_LED && sim->probe.leds.pulses == (uint64_t)fatal_pulse) ||
        (levels & LINE_KIT_LEDS && sim->kit.leds.pulses == (uint64_t)fatal_pulse))
        fatal_in_loop ? raise(fatal_signal) : kill(getpid(), fatal_signal);
    return 0;
}

static bool taken(uint32_t gpio)
{
    return pins->holders[gpio] && kill(pins->holders[gpio], 0) == 0;
}

static int request_lines(struct gpio_v2_line_request *request)
{
    struct file file = {.kind = LINES, .line_count = request->num_lines};
    const struct gpio_v2_line_config *config = &request->config;
    uint64_t levels = 0;
    for (uint32_t line = 0; line < request->num_lines; line++) {
        uint64_t flags = config->flags, bit = UINT64_C(1) << line;
        for (uint32_t index = 0; index < config->num_attrs; index++) {
            const struct gpio_v2_line_attribute *attribute = &config->attrs[index].attr;
            if (config->attrs[index].mask & bit && attribute->id == GPIO_V2_LINE_ATTR_ID_FLAGS)
                flags = attribute->flags;
            if (attribute->id == GPIO_V2_LINE_ATTR_ID_OUTPUT_VALUES)
                levels = attribute->values;
        }
        if (taken(file.offsets[line] = request->offsets[line]))
            return fail(EBUSY);
        file.outputs |= flags & GPIO_V2_LINE_FLAG_OUTPUT ? bit : 0;
        for (int chip = 0; chip < MAX_CHIPS; chip++)
            if ((int)file.offsets[line] == drdy_gpios[chip])
                file.falling[chip] = flags & GPIO_V2_LINE_FLAG_EDGE_FALLING;
    }
    for (uint32_t line = 0; line < request->num_lines; line++)
        pins->holders[file.offsets[line]] = getpid();
    /* Any other input is the button, whose events the test writes into a pipe. */
    request->fd = pretend(file.falling[0] ? "/dev/null" : setting("SHIM_BUTTON"), file);
    return request->fd < 0 ? -1 : drive(&file, file.outputs, levels);
}

/* The first GPIO interface, a line at a time, which the PiEEG's own driver uses. */
static int request_handle(struct gpiohandle_request *request)
{
    uint32_t gpio = request->lineoffsets[0];
    if (request->lines != 1 || gpio >= GPIOS)
        return fail(EINVAL);
    if (taken(gpio))
        return fail(EBUSY);
    pins->holders[gpio] = getpid();
    struct file file = {.kind = HANDLE, .line_count = 1, .offsets = {gpio}};
    return (request->fd = pretend("/dev/null", file)) < 0 ? -1 : 0;
}

static int handle_ioctl(struct file *file, unsigned request, struct gpiohandle_data *data)
{
    uint32_t gpio = file->offsets[0];
    if (request == GPIOHANDLE_SET_LINE_VALUES_IOCTL) {
        pins->levels[gpio] = data->values[0];
        return 0;
    }
    sim_advance(sim, monotonic_ns());
    data->values[0] = pins->levels[gpio];
    for (int chip = 0; chip < MAX_CHIPS; chip++)
        if ((int)gpio == drdy_gpios[chip])
            data->values[0] = chip_drdy_level(&sim->chips[chip], monotonic_ns());
    return request == GPIOHANDLE_GET_LINE_VALUES_IOCTL ? 0 : fail(EINVAL);
}

static int chip_ioctl(struct file *file, unsigned request, void *argument)
{
    if (request == GPIO_GET_LINEHANDLE_IOCTL && file->kind == HEADER_CHIP)
        return request_handle(argument);
    if (request == GPIO_GET_CHIPINFO_IOCTL) {
        struct gpiochip_info *info = argument;
        *info = (struct gpiochip_info){.name = "gpiochip", .label = "expander", .lines = GPIOS};
        if (file->kind == HEADER_CHIP)
            snprintf(info->label, sizeof info->label, "%s", setting("SHIM_LABEL"));
        return 0;
    }
    if (request == GPIO_V2_GET_LINEINFO_IOCTL) {
        struct gpio_v2_line_info *info = argument;
        info->flags = GPIO_V2_LINE_FLAG_INPUT | (taken(info->offset) ? GPIO_V2_LINE_FLAG_USED : 0);
        strcpy(info->consumer, taken(info->offset) ? "somnobox" : "");
        return 0;
    }
    bool header_lines = request == GPIO_V2_GET_LINE_IOCTL && file->kind == HEADER_CHIP;
    return header_lines ? request_lines(argument) : fail(EINVAL);
}

EXPORT int ioctl(int fd, unsigned long request, ...)
{
    va_list arguments;
    va_start(arguments, request);
    void *argument = va_arg(arguments, void *);
    va_end(arguments);
    struct file *file = file_of(fd);
    if (!file)
        return REAL(ioctl)(fd, request, argument);
    if (file->kind == SPI)
        return spi_ioctl(file, (unsigned)request, argument);
    if (file->kind == I2C)
        return i2c_ioctl((unsigned)request, argument);
    if (file->kind == HANDLE)
        return handle_ioctl(file, (unsigned)request, argument);
    if (file->kind != LINES)
        return chip_ioctl(file, (unsigned)request, argument);
    struct gpio_v2_line_values *values = argument;
    bool sets = (unsigned)request == GPIO_V2_LINE_SET_VALUES_IOCTL;
    return sets ? drive(file, values->mask, values->bits) : fail(EINVAL);
}

static struct file *drdy_file(int fd)
{
    struct file *file = file_of(fd);
    return file && file->falling[0] ? file : NULL;
}

static bool await_edge(struct file *file, int64_t deadline_ns)
{
    struct bus *bus = sim_bus(sim);
    while (!file->has_edge && bus->operations->wait_edge(bus, deadline_ns, &file->edge))
        file->has_edge = file->falling[file->edge.chip];
    return file->has_edge;
}

/* Some releases of glibc declare that ppoll only writes its descriptors. */
#pragma GCC diagnostic ignored "-Wmaybe-uninitialized"

/* The wait ends with one timer interrupt, where a Pi's ends with DRDY's. */
EXPORT int ppoll(struct pollfd *fds, nfds_t count, const struct timespec *timeout,
                 const sigset_t *mask)
{
    struct file *file = count == 1 && timeout ? drdy_file(fds->fd) : NULL;
    if (!file)
        return REAL(ppoll)(fds, count, timeout, mask);
    bool ready = await_edge(file, monotonic_ns() + timeout->tv_sec * SECOND + timeout->tv_nsec);
    fds->revents = ready ? POLLIN : 0;
    return ready;
}

EXPORT ssize_t read(int fd, void *buffer, size_t size)
{
    struct file *file = file_of(fd);
    if (file && file->kind == SPI) {
        static const uint8_t zeros[64];
        return spi_message(file, &(struct spi_ioc_transfer){.tx_buf = (uintptr_t)zeros,
                                                            .rx_buf = (uintptr_t)buffer,
                                                            .len = (uint32_t)size});
    }
    if (!(file = drdy_file(fd)))
        return REAL(read)(fd, buffer, size);
    struct gpio_v2_line_event *events = buffer;
    size_t count = 0;
    for (; count < size / sizeof *events && await_edge(file, 0); file->has_edge = false)
        events[count++] = (struct gpio_v2_line_event){
            .timestamp_ns = (uint64_t)file->edge.time_ns,
            .id = GPIO_V2_LINE_EVENT_FALLING_EDGE,
            .offset = (uint32_t)drdy_gpios[file->edge.chip],
        };
    return count ? (ssize_t)(count * sizeof *events) : fail(EAGAIN);
}
