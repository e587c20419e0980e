#include "tap.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

int tap_open(struct tap_writer *writer)
{
    if (writer->tap)
        return writer->fd;
    int fd = memfd_create("somnobox-samples", MFD_CLOEXEC | MFD_ALLOW_SEALING);
    if (fd < 0)
        return -errno;
    /* Sealed, since memory that shrank would end the sampling thread with SIGBUS. */
    struct tap *tap = MAP_FAILED;
    if (!ftruncate(fd, sizeof *tap) && !fcntl(fd, F_ADD_SEALS, F_SEAL_SHRINK | F_SEAL_SEAL))
        tap = mmap(NULL, sizeof *tap, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    if (tap == MAP_FAILED) {
        int error = errno;
        close(fd);
        return -error;
    }
    /* The thread must meet no page fault. Where locking is denied, the loop has said so. */
    memset(tap, 0, sizeof *tap);
    mlock(tap, sizeof *tap);
    writer->fd = fd;
    writer->tap = tap;
    return fd;
}

void tap_close(struct tap_writer *writer)
{
    struct tap *tap = atomic_exchange(&writer->tap, NULL);
    if (tap) {
        munmap(tap, sizeof *tap);
        close(writer->fd);
    }
}

void tap_put(struct tap_writer *writer, uint64_t number, const struct sample *sample)
{
    struct tap *tap = writer->tap;
    if (!tap)
        return;
    if (!tap->stop)
        tap->first = number;
    tap->samples[number % TAP_SAMPLES] = *sample;
    atomic_store_explicit(&tap->stop, number + 1, memory_order_release);
}

bool tap_get(const struct tap *tap, uint64_t number, struct sample *sample)
{
    if (number >= tap->stop || number < tap->first)
        return false;
    *sample = tap->samples[number % TAP_SAMPLES];
    /* Half of the ring is left to the writer, so that no sample that it may be at is trusted. */
    return tap->stop - number < TAP_SAMPLES / 2;
}
