/* The analysis's inner loops. They keep no state, allocate nothing and know nothing of the board.
 * appliance/dsp/kernels.py checks the sizes of the arrays. */
#pragma once
#include <stddef.h>
#include <stdint.h>

/* Filters rows of samples in place, by second-order sections of b0 b1 b2 1 a1 a2 in the transposed
 * direct form II. `state` is rows by sections by 2. */
void filter_sections(const double *sections, size_t section_count, double *state, double *samples,
                     size_t rows, size_t length);

/* Outputs `first` onward of a stream that is upsampled, filtered and downsampled. Samples outside
 * the array are zero. */
void resample_polyphase(const double *taps, size_t tap_count, const double *samples, size_t length,
                        size_t up, size_t down, size_t first, double *out, size_t count);

/* The value of a rank in the odd window around each value, with both ends mirrored. NaN ranks last.
 * `window` is room for `width` values. */
void running_rank(const double *values, size_t length, double *window, size_t width, size_t rank,
                  double *out);

/* Solves a tridiagonal system without pivoting. It overwrites `diagonal`, and leaves the solution
 * in `right`. Row n has lower[n], diagonal[n] and upper[n]. */
void solve_tridiagonal(const double *lower, double *diagonal, const double *upper, double *right,
                       size_t length);

/* The leaf that a row of inputs reaches in each complete binary tree. A tree has 2^depth - 1 nodes
 * and 2^depth leaves. Node n leads to 2n + 1 or, over its threshold, to 2n + 2. */
void tree_leaves(const uint8_t *columns, const float *thresholds, const float *leaves, size_t trees,
                 unsigned depth, const float *inputs, float *out);
