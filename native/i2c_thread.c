/* Linux has only blocking I2C, and a stuck bus blocks for a second. So it gets its own thread. */
#include "bus.h"

#include <linux/i2c-dev.h>
#include <linux/i2c.h>
#include <pthread.h>
#include <semaphore.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <unistd.h>

struct i2c_thread {
    int fd;
    sem_t wake;
    atomic_bool busy; /* the job is the thread's while this is set, and else the loop's */
    atomic_bool ending;
    atomic_int owners;
    struct i2c_job job;
};

static bool run_step(int fd, uint8_t address, struct i2c_step *step)
{
    struct i2c_msg parts[2] = {{address, 0, step->sent_length, step->sent},
                               {address, I2C_M_RD, step->received_length, step->received}};
    struct i2c_rdwr_ioctl_data message = {parts, step->received_length ? 2 : 1};
    if (step->delay_ns > 0)
        monotonic_sleep_until(monotonic_ns() + step->delay_ns);
    return ioctl(fd, I2C_RDWR, &message) == (int)message.nmsgs;
}

static void let_go(struct i2c_thread *self)
{
    if (--self->owners)
        return;
    close(self->fd);
    sem_destroy(&self->wake);
    free(self);
}

static void *run(void *argument)
{
    struct i2c_thread *self = argument;
    struct i2c_job *job = &self->job;
    while (!self->ending) {
        if (sem_wait(&self->wake) || !self->busy)
            continue;
        job->acknowledged = true;
        for (int step = 0; step < I2C_STEPS && job->acknowledged; step++)
            job->acknowledged = run_step(self->fd, job->address, &job->steps[step]);
        self->busy = false;
    }
    let_go(self);
    return NULL;
}

struct i2c_thread *i2c_thread_new(int fd, int priority)
{
    struct i2c_thread *self = calloc(1, sizeof *self);
    if (!self) {
        close(fd);
        return NULL;
    }
    self->fd = fd;
    self->owners = 2;
    sem_init(&self->wake, 0, 0);
    sigset_t all, before;
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, &before);
    pthread_t thread;
    int error = pthread_create(&thread, NULL, run, self);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    if (error) {
        self->owners = 1;
        let_go(self);
        return NULL;
    }
    pthread_setname_np(thread, "somnobox-i2c");
    /* If this is denied, so is the loop's, which reports it. */
    if (priority > 0)
        pthread_setschedparam(thread, SCHED_FIFO, &(struct sched_param){priority});
    pthread_detach(thread);
    return self;
}

void i2c_thread_release(struct i2c_thread *self)
{
    self->ending = true;
    sem_post(&self->wake);
    let_go(self);
}

bool i2c_thread_begin(struct i2c_thread *self, const struct i2c_job *job)
{
    if (self->busy)
        return false;
    self->job = *job;
    self->busy = true;
    sem_post(&self->wake);
    return true;
}

bool i2c_thread_done(struct i2c_thread *self, struct i2c_job *job)
{
    if (self->busy)
        return false;
    *job = self->job;
    return true;
}
