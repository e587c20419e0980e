/* The optical front end: MCP4822, one-shot, mux, LEDs, detectors, their filters and the ADS8344. */
#pragma once
#include "../bus.h"
#include "sim.h"

enum { DETECTORS = 2 };
enum { SPI1_BYTE_NS = 4500 }; /* that bus idles for one clock after each byte */

struct probe {
    struct sim_leds leds; /* brought up to leds.now_ns */
    int address;
    int64_t enabled_ns, changed_ns;
    double charge_ma_ns;
    double detector_v_per_ma[LED_COUNT], transmissions[LED_COUNT], room_v[DETECTORS];
    double dark_v, noise_v;
    double filter_v[DETECTORS]; /* of the LEDs' light alone */
    bool clock_mode_set;
    uint64_t noise;
};

/* Lets the light shine until a time. Every other call acts at the time last reached. */
void probe_advance(struct probe *probe, int64_t now_ns);
void probe_set_lines(struct probe *probe, unsigned levels);
void probe_write_dac(struct probe *probe, const uint8_t *sent, size_t length);
void probe_transfer_adc(struct probe *probe, const uint8_t *sent, uint8_t *received, size_t length,
                        bool droop);
