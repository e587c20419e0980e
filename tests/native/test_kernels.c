/* The analysis's kernels at the edges of their arrays. tests/dsp holds them to SciPy. */
#include "kernels.h"
#include "rig.h"

#include <math.h>

TEST(a_filter_keeps_each_rows_state_between_blocks)
{
    const double halving[] = {1, 0, 0, 1, -0.5, 0, 0, 1, 0, 1, 0, 0}; /* and then a delay */
    double state[8] = {0}, first[] = {1, 0, 8, 0}, second[] = {0, 0};
    filter_sections(halving, 2, state, first, 2, 2);
    filter_sections(halving, 2, state, second, 2, 0);
    filter_sections(halving, 2, state, second, 2, 1);
    CHECK(first[0] == 0 && first[1] == 1 && first[2] == 0 && first[3] == 8);
    CHECK(second[0] == 0.5 && second[1] == 4);
}

TEST(resampling_reads_nothing_outside_its_samples)
{
    const double taps[] = {1, 10, 100, 1000}, samples[] = {1, 2};
    double out[6];
    resample_polyphase(taps, 4, samples, 2, 3, 2, 0, out, 6);
    CHECK(out[0] == 1 && out[1] == 100 && out[2] == 20 && out[3] == 2000);
    CHECK(out[4] == 0 && out[5] == 0);
}

TEST(a_running_rank_mirrors_short_series_and_puts_nan_last)
{
    const double values[] = {3, NAN, 1, 2}, one[] = {7};
    double narrow[3], wide[11], out[4];
    running_rank(values, 4, narrow, 3, 1, out);
    CHECK(isnan(out[0]) && out[1] == 3 && out[2] == 2 && out[3] == 1);
    running_rank(values, 4, wide, 11, 0, out);
    CHECK(out[0] == 1 && out[3] == 1);
    running_rank(one, 1, wide, 11, 10, out);
    running_rank(one, 0, wide, 11, 10, out);
    CHECK(out[0] == 7);
}

TEST(a_tridiagonal_system_is_solved)
{
    const double lower[] = {0, 1, 1}, upper[] = {1, 1, 0};
    double diagonal[] = {4, 4, 4}, right[] = {6, 12, 14};
    solve_tridiagonal(lower, diagonal, upper, right, 0);
    solve_tridiagonal(lower, diagonal, upper, right, 3);
    for (int row = 0; row < 3; row++)
        CHECK(fabs(right[row] - (row + 1)) < 1e-12);
}

TEST(each_tree_is_followed_to_its_own_leaf_and_nan_goes_left)
{
    enum { TREES = 11 };
    uint8_t columns[3 * TREES];
    float thresholds[3 * TREES], leaves[4 * TREES], out[TREES];
    for (int tree = 0; tree < TREES; tree++) {
        for (int node = 0; node < 3; node++) {
            columns[3 * tree + node] = node > 0;
            thresholds[3 * tree + node] = (float)tree;
        }
        for (int leaf = 0; leaf < 4; leaf++)
            leaves[4 * tree + leaf] = (float)(10 * tree + leaf);
    }
    tree_leaves(columns, thresholds, leaves, TREES, 2, (const float[]){5, NAN}, out);
    for (int tree = 0; tree < TREES; tree++)
        CHECK(out[tree] == 10 * tree + (tree < 5 ? 2 : 0));
}
