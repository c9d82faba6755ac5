// The Zak transform for a power-of-two N: FFTs down the columns, a whole row of delays at a time.
// General FFT libraries would first gather each column.
#include "../simd.h"
#include "kernels.h"

namespace zakotfs::ZAKOTFS_ISA {

void zak(const float* in, Index frames, Index rows, Index columns, int sign, float* out)
{
    // Columns go through in strips that stay in the first-level cache.
    constexpr Index strip = 4 * lanes;
    Buffer<Floats> work(rows * strip / lanes);
    Buffer<Complex> twiddles(rows / 2);
    Buffer<Index> reversed(rows);
    for (Index i = 0; i < rows / 2; ++i) {
        const double angle = sign * 2 * 3.14159265358979323846 * double(i) / double(rows);
        for (Index lane = 0; lane < lanes; ++lane) {
            twiddles[i].re[lane] = float(__builtin_cos(angle));
            twiddles[i].im[lane] = float(__builtin_sin(angle)) * (lane % 2 ? 1.0f : -1.0f);
        }
    }
    for (Index i = 1; i < rows; ++i)
        reversed[i] = reversed[i / 2] / 2 + i % 2 * (rows / 2);
    const float scale = 1 / __builtin_sqrtf(float(rows));
    const auto row = [&](Index i) { return work + i * (strip / lanes); };
    const auto copy = [](void* to, const void* from, Index count) {
        count == strip ? std::memcpy(to, from, 4 * strip) : std::memcpy(to, from, 4 * count);
    };

    for (Index frame = 0; frame < frames; ++frame)
        for (Index first = 0; first < 2 * columns; first += strip) {
            const Index count = smaller(strip, 2 * columns - first), at = frame * rows * 2 * columns + first;
            for (Index i = 0; i < rows; ++i)
                copy(row(reversed[i]), in + at + i * 2 * columns, count);
            for (Index half = 1, step = rows / 2; half < rows; half *= 2, step /= 2)
                for (Index base = 0; base < rows; base += 2 * half)
                    for (Index i = 0; i < half; ++i) {
                        const Complex twiddle = twiddles[i * step];
                        Floats *upper = row(base + i), *lower = row(base + i + half);
                        for (Index v = 0; v < strip / lanes; ++v) {
                            const Floats turned = lower[v] * twiddle.re + swap_pairs(lower[v]) * twiddle.im;
                            lower[v] = upper[v] - turned;
                            upper[v] += turned;
                        }
                    }
            for (Index i = 0; i < rows; ++i) {
                for (Index v = 0; v < strip / lanes; ++v)
                    row(i)[v] *= scale;
                copy(out + at + i * 2 * columns, row(i), count);
            }
        }
}

} // namespace zakotfs::ZAKOTFS_ISA
