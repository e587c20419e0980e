/* A burst of conversions on the optical ADC. */
#include "bus.h"

enum {
    CONVERSION_BYTES = 4,
    MAX_OUTLIERS = 4,
    NOISE_CODES = 232, /* eight times the detector's noise, behind its gain */
    FLICKER_SHARE = 16 /* room light can change by one part in this many within a burst */
};

static int32_t median(const int32_t *codes)
{
    int32_t sorted[BURST_CONVERSIONS];
    for (int count = 0; count < BURST_CONVERSIONS; count++) {
        int place = count;
        for (; place && sorted[place - 1] > codes[count]; place--)
            sorted[place] = sorted[place - 1];
        sorted[place] = codes[count];
    }
    return sorted[BURST_CONVERSIONS / 2];
}

/* SPI1 can pause in mid-conversion, and the held voltage then droops. */
static int32_t sum_without_outliers(const int32_t *codes)
{
    int32_t middle = median(codes), sum = 0, kept = 0;
    int32_t allowed = NOISE_CODES + middle / FLICKER_SHARE;
    for (int index = 0; index < BURST_CONVERSIONS; index++) {
        if (codes[index] >= middle - allowed && codes[index] <= middle + allowed) {
            sum += codes[index];
            kept++;
        }
    }
    if (kept < BURST_CONVERSIONS - MAX_OUTLIERS)
        return -1;
    return (sum * BURST_CONVERSIONS + kept / 2) / kept;
}

int32_t ads8344_burst(struct bus *bus, int input)
{
    static const uint8_t control[8] = {0x87, 0xC7, 0x97, 0xD7, 0xA7, 0xE7, 0xB7, 0xF7};
    uint8_t sent[BURST_CONVERSIONS * CONVERSION_BYTES] = {0}, received[sizeof sent];
    for (size_t first = 0; first < sizeof sent; first += CONVERSION_BYTES)
        sent[first] = control[input & 7];
    if (!bus_transfer(bus, DEVICE_ADC, sent, received, sizeof sent))
        return -1;

    int32_t codes[BURST_CONVERSIONS], sum = 0, lowest = INT32_MAX, highest = 0, padding = 0;
    for (int index = 0; index < BURST_CONVERSIONS; index++) {
        const uint8_t *bytes = received + CONVERSION_BYTES * index;
        int32_t code = (bytes[1] << 9 | bytes[2] << 1 | bytes[3] >> 7) & 0xFFFF;
        padding |= bytes[3] & 0x7F;
        lowest = code < lowest ? code : lowest;
        highest = code > highest ? code : highest;
        sum += codes[index] = code;
    }
    if (padding)
        return -1;
    return highest - lowest <= NOISE_CODES ? sum : sum_without_outliers(codes);
}
