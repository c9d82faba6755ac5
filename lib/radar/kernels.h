// Correlation and filtering over a short span of lags, block by block.
#pragma once

#include "../interface.h"

namespace zakotfs {

// Block b pairs echo[echo_starts[b] + n] with sent[sent_starts[b] + n - k], for n below counts[b] and
// k below lags. The caller keeps all of these inside the arrays.
struct LagBlocks {
    const float* echo; // complex
    const float* sent; // complex
    const std::int64_t *echo_starts, *sent_starts, *counts;
    Index blocks, lags, longest;
};

// out[b][k] = sum_n echo[n] conj(sent[n - k])
ZAKOTFS_KERNEL(void correlate_blocks(const LagBlocks&, float* out))
// out[n] = echo[n] - sum_k taps[b][k] sent[n - k], where out is laid out as echo is.
ZAKOTFS_KERNEL(void cancel_blocks(const LagBlocks&, const float* taps, float* out))

} // namespace zakotfs
