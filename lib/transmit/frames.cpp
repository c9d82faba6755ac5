#include "../simd.h"
#include "kernels.h"

namespace zakotfs::ZAKOTFS_ISA {
namespace {

constexpr Index vectors = 4;
constexpr Index columns = vectors * lanes / 2; // delay bins that are transformed together

// out[n] = window[n] in[n], for complex samples and a real window.
void weigh(const float* __restrict in, const float* __restrict window, Index count, float* __restrict out)
{
    for (Index n = 0; n < count; ++n) {
        out[2 * n] = window[n] * in[2 * n];
        out[2 * n + 1] = window[n] * in[2 * n + 1];
    }
}

} // namespace

void map_planes(const std::uint8_t* planes, Index axis_bits, Index count, const float* levels, float* out)
{
    constexpr Index run = 1024;
    std::uint8_t values[2][run];
    for (Index first = 0; first < count; first += run) {
        const Index length = smaller(run, count - first);
        std::memset(values, 0, sizeof values);
        for (Index plane = 0; plane < 2 * axis_bits; ++plane) {
            const std::uint8_t* __restrict bits = planes + plane * count + first;
            std::uint8_t* __restrict value = values[plane % 2];
            for (Index n = 0; n < length; ++n)
                value[n] = std::uint8_t(2 * value[n] + (bits[n] & 1));
        }
        for (Index n = 0; n < length; ++n) {
            out[2 * (first + n)] = levels[values[0][n]];
            out[2 * (first + n) + 1] = levels[values[1][n]];
        }
    }
}

void windowed_grid(const WindowedGrid& job)
{
    // N is a few dozen at most, and seldom a power of two, so the transform is a plain sum.
    const Index m_bins = job.delay_bins, n_bins = job.doppler_bins, period = m_bins * n_bins;
    Buffer<float> cosines(n_bins), sines(n_bins), cells(2 * columns * n_bins);
    for (Index i = 0; i < n_bins; ++i) {
        const double angle = 6.283185307179586 * double(i) / double(n_bins);
        cosines[i] = float(__builtin_cos(angle) / __builtin_sqrt(double(n_bins)));
        sines[i] = float(__builtin_sin(angle) / __builtin_sqrt(double(n_bins)));
    }
    Floats times_j;
    for (Index i = 0; i < lanes; ++i)
        times_j[i] = i % 2 ? 1 : -1;
    constexpr float zero[2] = {};
    for (Index k = 0; k < m_bins; k += columns) {
        const Index width = smaller(columns, m_bins - k);
        for (Index l = 0; l < n_bins; ++l) {
            const std::int32_t* places = job.places + l * m_bins + k;
            float* __restrict row = cells + 2 * columns * l;
            for (Index i = 0; i < width; ++i)
                std::memcpy(row + 2 * i,
                            std::size_t(places[i]) < std::size_t(job.count) ? job.symbols + 2 * places[i] : zero, 8);
            const float* __restrict pilot = job.pilot + 2 * (l * m_bins + k);
            for (Index i = 0; i < 2 * width; ++i)
                row[i] += pilot[i];
        }
        for (Index m = 0; m < n_bins; ++m) {
            Floats even[vectors] = {}, odd[vectors] = {};
            for (Index l = 0, turn = 0; l < n_bins; ++l, turn += m - (turn + m >= n_bins) * n_bins)
                for (Index v = 0; v < vectors; ++v) {
                    const Floats x = load(cells + 2 * columns * l + v * lanes);
                    even[v] += cosines[turn] * x;
                    odd[v] += sines[turn] * x;
                }
            float sequence[2 * columns];
            for (Index v = 0; v < vectors; ++v)
                store(sequence + v * lanes, even[v] + times_j * swap_pairs(odd[v]));
            // The window is longer than a period, so a symbol can stand in it more than once.
            for (Index at = (m * m_bins + k + job.reach) % period - period; at < job.length; at += period) {
                const Index begin = larger(at, 0), end = smaller(at + width, job.length);
                if (begin < end)
                    weigh(sequence + 2 * (begin - at), job.window + begin, end - begin, job.out + 2 * begin);
            }
        }
    }
}

void clip(float* values, Index count, float limit)
{
    for (Index n = 0; n < count; ++n) {
        const float below = values[n] > limit ? limit : values[n];
        values[n] = below < -limit ? -limit : below;
    }
}

} // namespace zakotfs::ZAKOTFS_ISA
