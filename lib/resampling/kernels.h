// Reading a stream between its samples, at a fixed ratio of rates.
#pragma once

#include "../interface.h"

namespace zakotfs {

// With position = (first + n * step) / denominator, split into a whole part w and a fraction f:
// out[n] = sum_t taps[round(f * phases)][t] in[w + t]
struct Polyphase {
    const float* in;   // complex, long enough for the last output
    const float* taps; // [phases + 1][width][2]: each tap twice, for I and for Q
    Index phases, width, count;
    std::int64_t first, step, denominator;
    float* out; // complex, [count]
};

// The width of a Polyphase filter is a multiple of this.
constexpr Index polyphase_taps = 8;

ZAKOTFS_KERNEL(void polyphase(const Polyphase&))

} // namespace zakotfs
