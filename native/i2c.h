/* I2C transfers that run beside the loop, which only ever asks whether they are done. */
#pragma once
#include "somnobox.h"

enum { I2C_STEPS = 3 };

/* A wait, a write and, behind a repeated start, a read if that has a length. */
struct i2c_step {
    int64_t delay_ns;
    uint8_t sent[3], sent_length, received[2], received_length;
};

struct i2c_job {
    uint8_t address;
    struct i2c_step steps[I2C_STEPS];
    bool acknowledged; /* every step; the job ends at the first that is not */
};

/* A thread that runs jobs on /dev/i2c-N. It takes the descriptor over. NULL if it cannot start. */
struct i2c_thread;

struct i2c_thread *i2c_thread_new(int fd, int priority);
/* Never waits: a thread that is stuck in the kernel cleans up once it is let go. */
void i2c_thread_release(struct i2c_thread *thread);
bool i2c_thread_begin(struct i2c_thread *thread, const struct i2c_job *job);
bool i2c_thread_done(struct i2c_thread *thread, struct i2c_job *job);
