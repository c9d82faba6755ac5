// The short-time Fourier transform and its inverse.
#include "fft.h"
#include "joined.h"

namespace zakotfs::ZAKOTFS_ISA {
namespace {

using Bytes = std::uint8_t __attribute__((vector_size(lanes)));
using Shorts = std::uint16_t __attribute__((vector_size(2 * lanes)));

// Turning every other sample over moves DC to the middle of the spectrum, and back.
Floats alternating_scale(Index size)
{
    Floats scale;
    for (Index i = 0; i < lanes; ++i)
        scale[i] = (i % 2 ? -1 : 1) / __builtin_sqrtf(float(size));
    return scale;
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

void marked_samples(const float* spectra, const std::uint8_t* mask, Index count, Index size, float* out)
{
    [[maybe_unused]] const FlushDenormals flush;
    const LongDft dft(size);
    const Floats scale = alternating_scale(size);
    const Index hop = size / 2;
    for (Index frame = 0; frame < count; ++frame) {
        const auto marked = [&](Index k) {
            Bytes marks;
            std::memcpy(&marks, mask + frame * size + k, sizeof marks);
            const Complex bins = complex_at(spectra + 2 * (frame * size + k));
            // GCC widens bytes in vectors only one step at a time.
            const Ints wide = __builtin_convertvector(__builtin_convertvector(marks, Shorts), Ints);
            return Complex{ bins.im, bins.re } * __builtin_convertvector(wide, Floats);
        };
        // The second half of each transform opens a hop, and the first half of the next completes it.
        dft.run(marked, [&](Index n, const Complex& samples) {
            const Index at = (frame - 1) * hop + n;
            if (at < 0 || at >= (count - 1) * hop)
                return;
            const Complex before = n < hop ? complex_at(out + 2 * at) : Complex{};
            put_complex(out + 2 * at, { before.re + samples.im * scale, before.im + samples.re * scale });
        });
    }
}

} // namespace zakotfs::ZAKOTFS_ISA
