// The channel emulator's tapped delay line and its noise.
#pragma once

#include "../interface.h"

namespace zakotfs {

// A filter's width is a multiple of this.
constexpr Index delay_line_step = 24;

// out[r][n - start] = sum_i sum_d g(n) sum_t filters[d][t] in[i][n + firsts[d] + t - origin], with
// g(n) = sum_p gains[r][i][p] exp(j steps[p] n) over the paths p from bounds[d] to bounds[d + 1] - 1.
// The input counts as zero outside its bounds. An output does not depend on start or count, to the bit.
struct DelayLine {
    const float* const* in; // complex, [inputs][lengths[i]]
    const Index* lengths;
    const std::int64_t* firsts;
    const float* filters;
    const std::int64_t* bounds;
    const double* gains; // complex
    const double* steps; // radians per sample
    Index inputs, outputs, delays, width, origin, start, count;
    float* out; // complex, [outputs][count]
};

// A PCG64 generator: its state, its increment, and the unused half of its last output.
struct Pcg {
    std::uint64_t high, low, step_high, step_low, holds_half, half;
};

// values[n] += deviation * (the generator's next standard normal value)
// The ziggurat has 256 layers, of which the first is the base with the tail.
struct Noise {
    const float* widths;        // [512]: of one of a layer's 2^23 steps; then the same, negated
    const std::uint32_t* cores; // [256]: the steps that lie wholly under the bell
    const float* heights;       // [256]: the bell at the layer's outer edge, and 1 for the first
    Pcg* generator;
    float deviation;
    Index count;
    float* values;
};

ZAKOTFS_KERNEL(void add_noise(const Noise&))
ZAKOTFS_KERNEL(void delay_line(const DelayLine&))

} // namespace zakotfs
