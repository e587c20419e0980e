#include "kernels.h"

#include <math.h>
#include <stdbool.h>

/* So many trees descend side by side, since each step of one waits for the step before. */
enum { TREES_AT_ONCE = 8 };

void filter_sections(const double *sections, size_t section_count, double *state, double *samples,
                     size_t rows, size_t length)
{
    for (size_t row = 0; row < rows; row++, samples += length, state += 2 * section_count) {
        for (size_t at = 0; at < length; at++) {
            double in = samples[at];
            for (size_t section = 0; section < section_count; section++) {
                const double *factors = sections + 6 * section;
                double *delayed = state + 2 * section, out = factors[0] * in + delayed[0];
                delayed[0] = factors[1] * in - factors[4] * out + delayed[1];
                delayed[1] = factors[2] * in - factors[5] * out;
                in = out;
            }
            samples[at] = in;
        }
    }
}

void resample_polyphase(const double *taps, size_t tap_count, const double *samples, size_t length,
                        size_t up, size_t down, size_t first, double *out, size_t count)
{
    for (size_t at = 0; at < count; at++) {
        uint64_t place = (uint64_t)(first + at) * down;
        uint64_t oldest = place < tap_count ? 0 : (place - tap_count) / up + 1;
        uint64_t stop = place / up < length ? place / up + 1 : length;
        double sum = 0;
        for (uint64_t sample = oldest; sample < stop; sample++)
            sum += samples[sample] * taps[place - sample * up];
        out[at] = sum;
    }
}

static bool precedes(double one, double other)
{
    return one < other || (isnan(other) && !isnan(one));
}

static double mirrored(const double *values, ptrdiff_t length, ptrdiff_t at)
{
    if (at >= 0 && at < length)
        return values[at];
    ptrdiff_t period = length > 1 ? 2 * (length - 1) : 1;
    at = (at < 0 ? -at : at) % period;
    return values[at < length ? at : period - at];
}

/* Puts a value into an ordered window that has a hole. */
static void insert(double *window, size_t width, size_t hole, double value)
{
    for (; hole > 0 && precedes(value, window[hole - 1]); hole--)
        window[hole] = window[hole - 1];
    for (; hole + 1 < width && precedes(window[hole + 1], value); hole++)
        window[hole] = window[hole + 1];
    window[hole] = value;
}

void running_rank(const double *values, size_t length, double *window, size_t width, size_t rank,
                  double *out)
{
    ptrdiff_t count = (ptrdiff_t)length, reach = (ptrdiff_t)width / 2;
    for (size_t held = 0; length && held < width; held++)
        insert(window, held + 1, held, mirrored(values, count, (ptrdiff_t)held - reach));
    for (ptrdiff_t at = 0; at < count; at++) {
        out[at] = window[rank];
        double oldest = mirrored(values, count, at - reach);
        size_t hole = 0;
        while (hole + 1 < width && precedes(window[hole], oldest))
            hole++;
        insert(window, width, hole, mirrored(values, count, at + reach + 1));
    }
}

void solve_tridiagonal(const double *lower, double *diagonal, const double *upper, double *right,
                       size_t length)
{
    for (size_t row = 1; row < length; row++) {
        double factor = lower[row] / diagonal[row - 1];
        diagonal[row] -= factor * upper[row - 1];
        right[row] -= factor * right[row - 1];
    }
    for (size_t row = length; row-- > 0;) {
        if (row + 1 < length)
            right[row] -= upper[row] * right[row + 1];
        right[row] /= diagonal[row];
    }
}

void tree_leaves(const uint8_t *columns, const float *thresholds, const float *leaves, size_t trees,
                 unsigned depth, const float *inputs, float *out)
{
    size_t nodes = ((size_t)1 << depth) - 1;
    for (size_t first = 0; first < trees; first += TREES_AT_ONCE) {
        size_t count = trees - first < TREES_AT_ONCE ? trees - first : TREES_AT_ONCE;
        size_t node[TREES_AT_ONCE] = {0};
        for (unsigned level = 0; level < depth; level++) {
            for (size_t tree = 0; tree < count; tree++) {
                size_t at = (first + tree) * nodes + node[tree];
                node[tree] = 2 * node[tree] + 1 + (inputs[columns[at]] > thresholds[at]);
            }
        }
        for (size_t tree = 0; tree < count; tree++)
            out[first + tree] = leaves[(first + tree) * (nodes + 1) + node[tree] - nodes];
    }
}
