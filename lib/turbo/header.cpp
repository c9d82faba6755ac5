// The header's words are rows of a Hadamard matrix, so one fast transform scores them all.
#include "../simd.h"
#include "kernels.h"

namespace zakotfs::ZAKOTFS_ISA {

Words best_words(const float* symbols, const float* signs, Index streams, Index first, Index count)
{
    constexpr Index size = 2 * header_symbols;
    float rails[size] = {};
    for (Index stream = 0; stream < streams; ++stream)
        for (Index i = 0; i < size; ++i)
            rails[i] += symbols[stream * size + i] * signs[stream * size + i];
    Words best = { first, 0, 0, 0, 0 };
    for (const float value : rails)
        best.energy += value * value;
    for (Index half = 2; half < size; half *= 2)
        for (Index base = 0; base < size; base += 2 * half)
            for (Index i = base; i < base + half; ++i) {
                const float a = rails[i], b = rails[i + half];
                rails[i] = a + b, rails[i + half] = a - b;
            }
    for (Index word = first; word < first + count; ++word)
        if (rails[2 * word] > best.first_score)
            best.first = word, best.first_score = rails[2 * word];
    for (Index row = 0; row < header_symbols; ++row)
        if (const float score = rails[2 * row + 1]; __builtin_fabsf(score) > best.second_score)
            best.second = row + header_symbols * (score < 0), best.second_score = __builtin_fabsf(score);
    return best;
}

} // namespace zakotfs::ZAKOTFS_ISA
