#include "leads.h"

#include <stdlib.h>

enum { CODE_LIMIT = 0x7FFFFF };

int32_t lead_code(const struct lead *lead, const int32_t *codes, size_t stride)
{
    int32_t plus = lead->plus < 0 ? 0 : codes[(size_t)lead->plus * stride];
    if (lead->minus < 0)
        return plus;
    int32_t minus = codes[(size_t)lead->minus * stride], code = plus - minus;
    /* At the rail wherever either input is: two railed inputs must not look like a quiet lead. */
    if (abs(plus) >= CODE_LIMIT || abs(minus) >= CODE_LIMIT || abs(code) > CODE_LIMIT)
        return code < 0 ? -CODE_LIMIT : CODE_LIMIT;
    return code;
}

void leads_convert(const struct montage *montage, size_t samples, const int32_t *inputs,
                   const uint32_t *pins_off, int32_t *codes, int32_t *lead_off)
{
    for (size_t row = 0; row < montage->count; row++) {
        const struct lead *lead = &montage->leads[row];
        for (size_t column = 0; column < samples; column++) {
            codes[row * samples + column] = lead_code(lead, inputs + column, samples);
            lead_off[column] |= !!(pins_off[column] & lead->pins) << row;
        }
    }
}
