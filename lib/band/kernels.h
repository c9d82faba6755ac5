// The banded channel matrix: applying it, and its MMSE solve.
#pragma once

#include "../interface.h"

namespace zakotfs {

// A cyclically banded matrix for each frame, cut into pieces of equal pitch. Input j of piece p is
// entry first + p * pitch + j of the frame. Its tap t lands shift + t entries later, with the gain
// sum_r coefficients[frame][t][p][r] * basis[j][r].
struct Band {
    const float* coefficients; // complex, [frames][taps][pieces][rank]
    const float* basis;        // real, [inputs][rank]; null for the identity
    Index frames, length, pieces, inputs, taps, rank, first, shift;

    Index pitch() const { return length / pieces; }
    // Gaps between the pieces' inputs keep their outputs apart, so each is a system of its own.
    bool isolated() const { return inputs < pitch(); }
};

// estimate = D H^H (H D H^H + noise_power R)^-1 received, for each frame.
struct Mmse {
    Band band;
    const float* received;    // complex, [frames][length]
    const float* noise_power; // [frames]
    const float* noise_band;  // complex, [length][noise_width]: R[i + d, i]; null for R = I
    Index noise_width;
    const float* occupied; // [length], the diagonal of D, zeros and ones; null for all ones
    float* estimate;       // complex, [frames][length], zeroed by the caller
    float* trace;          // [frames]: trace of the matrix that maps sent to estimate; null to skip it
};

ZAKOTFS_KERNEL(void band_apply(const Band&, const float* sent, float* received))
ZAKOTFS_KERNEL(void band_mmse(const Mmse&))

} // namespace zakotfs
