/* One conversion of the light kit's ADC, as a job for the I2C bus. */
#pragma once
#include "bus.h"

/* It starts once `delay_ns` have passed. False while the bus is busy. */
bool ads1115_begin(struct bus *bus, int address, int input, bool wide, int64_t delay_ns);
/* The code of the conversion last begun, or one of the ADS1115_ failures. It never waits. */
int32_t ads1115_result(struct bus *bus);
