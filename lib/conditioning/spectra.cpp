// The short-time Fourier transform and its inverse.
#include "fft.h"
#include "joined.h"

namespace zakotfs::ZAKOTFS_ISA {
namespace {

using Bytes = std::uint8_t __attribute__((vector_size(lanes)));

constexpr Index few = 24; // marked bins, up to which a sum of their tones is quicker than a transform

// Turning every other sample over moves DC to the middle of the spectrum, and back.
Floats alternating_scale(Index size)
{
    Floats scale;
    for (Index i = 0; i < lanes; ++i)
        scale[i] = (i % 2 ? -1 : 1) / __builtin_sqrtf(float(size));
    return scale;
}

// What the marked bins of two spectra in a row give between their centers. That is the second half of one's
// transform and the first half of the other's, and so the first half of a single transform.
struct MarkedPair {
    const float* spectra;
    const std::uint8_t* mask;
    Index size;

    // The bins from k on, with the scale of the transform. Half a period on, the odd ones have turned over.
    Complex at(Index k, Floats alternating) const
    {
        const Complex first = marked(k), second = marked(size + k);
        return { first.re * alternating + second.re * alternating[0], first.im * alternating + second.im * alternating[0] };
    }

    Complex marked(Index k) const
    {
        Bytes marks;
        std::memcpy(&marks, mask + k, sizeof marks);
        return complex_at(spectra + 2 * k) * widened(marks);
    }

    // Lists the bins that either has marked, and counts them. It stops at one more than `few`.
    Index list(Index* bins) const
    {
        Index count = 0;
        for (Index k = 0; k < size && count <= few; k += 8) {
            std::uint64_t first, second;
            std::memcpy(&first, mask + k, 8), std::memcpy(&second, mask + size + k, 8);
            for (Index i = k; (first | second) && i < k + 8 && count <= few; ++i)
                if (mask[i] | mask[size + i])
                    bins[count++] = i;
        }
        return count;
    }
};

// Gives sink(n, samples) the first half of the pair's transform as a sum of these bins' tones.
template <typename Sink>
void sum_tones(const LongDft& dft, const MarkedPair& pair, Floats scale, const Index* bins, Index count, Sink sink)
{
    constexpr Index rows = lanes == 16 ? 8 : 4;
    Complex tones[few] = {};
    Index frequencies[few];
    for (Index i = 0; i < count; ++i) {
        const Index lane = bins[i] % lanes;
        const Complex near = pair.at(bins[i] - lane, scale);
        frequencies[i] = bins[i] ^ pair.size / 2;
        tones[i].add_conj({ near.re[lane] - Floats{}, near.im[lane] - Floats{} }, dft.first_row(frequencies[i]));
    }
    for (Index first = 0; first < pair.size / 2 / lanes; first += rows) {
        Complex sums[rows] = {};
        for (Index i = 0; i < count; ++i)
#pragma GCC unroll 8
            for (Index row = 0; row < rows; ++row) {
                const float* turn = dft.turn_of_row(frequencies[i], first + row);
                sums[row].add_conj(tones[i], { turn[0] - Floats{}, turn[1] - Floats{} });
            }
#pragma GCC unroll 8
        for (Index row = 0; row < rows; ++row)
            sink((first + row) * lanes, sums[row]);
    }
}

} // namespace

void short_spectra(const Joined& in, const std::int64_t* starts, Index count, Index size, float* out)
{
    [[maybe_unused]] const FlushDenormals flush;
    const LongDft dft(size);
    const Floats half = alternating_scale(size) / 2;
    Buffer<float> spare(2 * size);
    for (Index frame = 0; frame < count; ++frame) {
        const float* samples = stretch(in, starts[frame], size, spare);
        dft.run([&](Index n) { return complex_at(samples + 2 * n) * (half - half * dft.cosines(n)); },
                [&](Index k, const Complex& bins) { put_complex(out + 2 * (frame * size + k), bins); });
    }
}

void subtract_marked(const Joined& in, Index start, const float* spectra, const std::uint8_t* mask, Index count,
                     Index size, float* out)
{
    [[maybe_unused]] const FlushDenormals flush;
    const LongDft dft(size);
    const Floats scale = alternating_scale(size), signs = scale / scale[0];
    const Index hop = size / 2;
    Buffer<float> spare(2 * hop);
    for (Index frame = 0; frame < count - 1; ++frame, out += 2 * hop) {
        const float* samples = stretch(in, start + frame * hop, hop, spare);
        const auto subtract = [=](Index n, const Complex& unwanted) {
            const Complex x = complex_at(samples + 2 * n);
            put_complex(out + 2 * n, { x.re - unwanted.re, x.im - unwanted.im });
        };
        const MarkedPair pair{ spectra + 2 * frame * size, mask + frame * size, size };
        Index bins[few + 1];
        if (const Index marked = pair.list(bins); !marked)
            std::memcpy(out, samples, 8 * hop);
        else if (marked <= few)
            sum_tones(dft, pair, scale, bins, marked, subtract);
        else
            dft.run([&](Index k) { return pair.at(k, scale).conj(); },
                    [&](Index n, const Complex& value) { n < hop ? subtract(n, value.conj() * signs) : void(); });
    }
}

} // namespace zakotfs::ZAKOTFS_ISA
