/* From the chips' inputs and pins to a montage's leads. */
#pragma once
#include "somnobox.h"

/* A lead's code from those of the inputs, which lie `stride` apart. */
int32_t lead_code(const struct lead *lead, const int32_t *codes, size_t stride);
