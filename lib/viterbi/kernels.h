// The convolutional code's decoder.
#pragma once

#include "../interface.h"

namespace zakotfs {

// Soft value i of a codeword is llrs[row][sources[i]] * signs[i]. A sign of 0 marks a punctured bit.
struct Viterbi {
    const float* llrs; // [rows][row_length], positive for a 0 bit
    const std::int32_t* sources;
    const float* signs;
    Index rows, row_length, steps;
    std::uint8_t* bits; // [rows][steps]
};

ZAKOTFS_KERNEL(void viterbi(const Viterbi&))

} // namespace zakotfs
