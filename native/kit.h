/* The light kit's side of a slot: an LED on its own pin, and one conversion of the ADS1115. */
#pragma once
#include "optics.h"

void kit_open_slot(struct optics *optics, int slot, int64_t start_ns);
void kit_close_slot(struct optics *optics, int slot);
void kit_darken(struct optics *optics);
