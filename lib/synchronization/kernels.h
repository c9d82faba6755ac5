// Finding and measuring frames.
#pragma once

#include "../interface.h"

namespace zakotfs {

// Tests candidates for a preamble of three periods A, A, -A, where A has the spectrum `sequence` in
// its middle `bins`, for every delay and every shift by up to `reach` bins.
struct Match {
    const float* in; // complex
    const std::int64_t* starts;
    const double* cycles;  // the carrier's offset from a whole bin, in cycles a sample
    const float* sequence; // [bins], in FFT order
    Index count, period, bins, reach, window;
    // [count][3]: the greatest share of the energy in `window` neighboring delays; its shift in
    // bins; and the centroid of those delays, in symbols.
    double* out;
};

// Measures frames of `rows` rows of `row` samples. Unless reach is 0, a pilot's pulse lies within
// `reach` samples of each row's middle, and the `quiet` samples beyond on either side are empty.
struct Survey {
    const float* in; // complex
    const std::int64_t* starts;
    Index count, rows, row, reach, quiet;
    float data_symbols;
    // [count][5]: DC (two numbers); the RMS without it; the pulses' centroid, in samples from the
    // middle; and their turn from row to row, in cycles.
    double* out;
};

constexpr Index repetition_hop = 16;

// For the three periods a, b, c that start at every repetition_hop-th sample, less their
// means: (<b, a> - <c, b>) / (|a|^2 / 2 + |b|^2 + |c|^2 / 2).
ZAKOTFS_KERNEL(void repetition(const float* in, Index count, Index period, float* out))
ZAKOTFS_KERNEL(void match_preamble(const Match&))
ZAKOTFS_KERNEL(void survey_frames(const Survey&))

} // namespace zakotfs
