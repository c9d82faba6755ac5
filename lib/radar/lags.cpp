// A correlation and a filter are the same loop: few outputs of many terms, or many of few.
#include "../simd.h"
#include "kernels.h"

namespace zakotfs::ZAKOTFS_ISA {
namespace {

constexpr Index tile = lanes == 8 ? 3 : 7; // vectors of sums that the registers hold

// Real and imaginary parts apart, with room to read whole vectors past the end.
struct Planes {
    explicit Planes(Index count) : re(count + 2 * lanes), im(count + 2 * lanes) {}

    void fill(const float* __restrict from, Index count, float sign)
    {
        float* __restrict real = re;
        float* __restrict imaginary = im;
        for (Index i = 0; i < count; ++i) {
            real[i] = from[2 * i];
            imaginary[i] = sign * from[2 * i + 1];
        }
    }

    Buffer<float> re, im;
};

// Terms a whole vector apart read the same inputs one register further on. Taking them in that order
// needs one unaligned load for each term, not one for each product.
template <Index Vectors>
void slide_tile(const float* weights, Index terms, const Planes& in, Index first, Planes& out)
{
    Complex sums[Vectors] = {}, window[Vectors];
    const float *re = in.re + first, *im = in.im + first;
    for (Index phase = 0; phase < smaller(lanes, terms); ++phase) {
#pragma GCC unroll 8
        for (Index i = 0; i < Vectors - 1; ++i)
            window[i] = { load(re + phase + i * lanes), load(im + phase + i * lanes) };
        for (Index t = phase; t < terms;) {
#pragma GCC unroll 8
            for (Index turn = 0; turn < Vectors; ++turn, t += lanes) {
                if (t >= terms)
                    break;
                const Index newest = t + (Vectors - 1) * lanes;
                window[(turn + Vectors - 1) % Vectors] = { load(re + newest), load(im + newest) };
                const Complex weight = { weights[2 * t] - Floats{}, weights[2 * t + 1] - Floats{} };
#pragma GCC unroll 8
                for (Index i = 0; i < Vectors; ++i)
                    sums[i].add(weight, window[(turn + i) % Vectors]);
            }
        }
    }
#pragma GCC unroll 8
    for (Index i = 0; i < Vectors; ++i) {
        store(out.re + first + i * lanes, sums[i].re);
        store(out.im + first + i * lanes, sums[i].im);
    }
}

// out[m] = sum_t weights[t] in[m + t], for m below count.
void slide(const float* weights, Index terms, const Planes& in, Index count, Planes& out)
{
    constexpr decltype(&slide_tile<1>) tiles[] = { slide_tile<1>, slide_tile<2>, slide_tile<3>,
                                                   slide_tile<4>, slide_tile<5>, slide_tile<6>,
                                                   slide_tile<7> };
    // Tiles of nearly equal size, since a small one waits for its own sums.
    const Index vectors = (count + lanes - 1) / lanes;
    for (Index done = 0, left = (vectors + tile - 1) / tile; left > 0; --left) {
        const Index size = (vectors - done) / left;
        tiles[size - 1](weights, terms, in, done * lanes, out);
        done += size;
    }
}

} // namespace

void correlate_blocks(const LagBlocks& job, float* out)
{
    const FlushDenormals flush;
    Planes sent(job.longest + job.lags), sums(job.lags);
    for (Index b = 0; b < job.blocks; ++b, out += 2 * job.lags) {
        const Index count = job.counts[b], last = job.lags - 1;
        sent.fill(job.sent + 2 * (job.sent_starts[b] - last), count + last, -1);
        slide(job.echo + 2 * job.echo_starts[b], count, sent, job.lags, sums);
        for (Index k = 0; k <= last; ++k) {
            out[2 * k] = sums.re[last - k];
            out[2 * k + 1] = sums.im[last - k];
        }
    }
}

void cancel_blocks(const LagBlocks& job, const float* taps, float* out)
{
    const FlushDenormals flush;
    Planes sent(job.longest + job.lags), sums(job.longest);
    Buffer<float> reversed(2 * job.lags);
    for (Index b = 0; b < job.blocks; ++b, taps += 2 * job.lags) {
        const Index count = job.counts[b], last = job.lags - 1;
        for (Index k = 0; k <= last; ++k)
            std::memcpy(reversed + 2 * k, taps + 2 * (last - k), 8);
        sent.fill(job.sent + 2 * (job.sent_starts[b] - last), count + last, 1);
        slide(reversed, job.lags, sent, count, sums);
        const float *from = job.echo + 2 * job.echo_starts[b], *re = sums.re, *im = sums.im;
        float* __restrict to = out + 2 * job.echo_starts[b];
        for (Index n = 0; n < count; ++n) {
            to[2 * n] = from[2 * n] - re[n];
            to[2 * n + 1] = from[2 * n + 1] - im[n];
        }
    }
}

} // namespace zakotfs::ZAKOTFS_ISA
