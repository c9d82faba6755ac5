// Filters with real taps, and the Zak transform.
#pragma once

#include "../interface.h"

namespace zakotfs {

// out[row][n] = sum_p gains[row][p] exp(j steps[row][p] n)
//               * sum_t taps[row][p][t] (in[starts[row][p] + n + t] - offsets[row])
// The input counts as zero outside its bounds.
struct Multipath {
    const float* in; // complex, [length]
    const std::int64_t* starts;
    const float* taps;
    const float* gains;   // complex
    const double* steps;  // radians a sample
    const float* offsets; // complex
    Index length, rows, paths, width, count;
    float* out; // complex, [rows][count]
};

// out[frame][(first + n) mod period] += window[n] * sum_t taps[t] in[frame * hop + n * factor + t]
struct FilterFold {
    const float* in; // complex, [length]
    const float* taps;
    const float* window;
    Index length, frames, hop, factor, width, count, first, period;
    float* out; // complex, [frames][period], zeroed by the caller
};

ZAKOTFS_KERNEL(void multipath(const Multipath&))
ZAKOTFS_KERNEL(void filter_fold(const FilterFold&))
// The full convolution of taps with the input spaced by factor: (count - 1) * factor + width out.
ZAKOTFS_KERNEL(void interpolate(const float* in, Index count, const float* taps, Index width,
                                Index factor, float* out))
// out[frame][l][k] = rows^-1/2 sum_m in[frame][m][k] exp(sign j 2 pi l m / rows), rows a power of two.
ZAKOTFS_KERNEL(void zak(const float* in, Index frames, Index rows, Index columns, int sign, float* out))

} // namespace zakotfs
