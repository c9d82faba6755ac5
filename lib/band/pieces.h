// Pieces of banded matrices, one a SIMD lane: their gains, and their entries of a frame.
#pragma once

#include "../simd.h"
#include "kernels.h"

namespace zakotfs::ZAKOTFS_ISA {

// Rows are computed four at a time, so a band is followed by three zeros.
constexpr Index block = 4;

class Pieces
{
public:
    explicit Pieces(const Band& band)
        : band(band),
          stride(band.taps + block - 1),
          gains(band.inputs * stride),
          d_coefficients(band.basis ? round_up(band.taps, block) * band.rank : 0)
    {
    }

    // Takes `wanted` pieces, counted through all frames. Spare lanes repeat the last one.
    void select(Index first_piece, Index wanted)
    {
        used = wanted;
        Index own[lanes];
        for (Index lane = 0; lane < lanes; ++lane) {
            const Index piece = first_piece + smaller(lane, used - 1);
            frame[lane] = piece / band.pieces;
            start[lane] = band.first + piece % band.pieces * band.pitch();
            own[lane] = frame[lane] * band.taps * band.pieces + piece % band.pieces;
        }
        const Index total = band.frames * band.taps * band.pieces * band.rank;
        for (Index r = 0; r < band.rank; r += tile)
            for (Index t = 0; t < band.taps; ++t) {
                Floats rows[lanes];
                for (Index lane = 0; lane < lanes; ++lane) {
                    const Index at = (own[lane] + t * band.pieces) * band.rank + r;
                    rows[lane] = at + tile <= total ? load(band.coefficients + 2 * at) : Floats{};
                    if (at + tile > total)
                        std::memcpy(&rows[lane], band.coefficients + 2 * at, 8 * (total - at));
                }
                Complex* to = band.basis ? d_coefficients + t * band.rank + r : gains + r * stride + t;
                keep(rows, smaller(tile, band.rank - r), to, band.basis ? 1 : stride);
            }
        for (Index j = 0; band.basis && j < band.inputs; ++j)
            for (Index t = 0; t < band.taps; t += block)
                expand(j, t);
    }

    // to[i] = entry shift + i of each lane's piece.
    void gather(const float* frames, Index shift, Index count, Complex* to) const
    {
        Index at[lanes];
        place(shift, at);
        for (Index i = 0; i < count; i += tile) {
            Floats rows[lanes];
            for (Index lane = 0; lane < lanes; ++lane) {
                const float* from = frames + 2 * frame[lane] * band.length;
                if (at[lane] + tile < band.length) {
                    rows[lane] = load(from + 2 * at[lane]);
                    at[lane] += tile;
                    continue;
                }
                float wrapped[lanes];
                for (Index k = 0; k < tile; ++k, at[lane] = (at[lane] + 1) % band.length)
                    std::memcpy(wrapped + 2 * k, from + 2 * at[lane], 8);
                rows[lane] = load(wrapped);
            }
            keep(rows, smaller(tile, count - i), to + i);
        }
    }

    void scatter_add(const Complex* from, Index shift, Index count, float* frames) const
    {
        Index at[lanes];
        place(shift, at);
        for (Index i = 0; i < count; i += tile) {
            Floats rows[lanes];
            for (Index k = 0; k < tile; ++k) {
                rows[2 * k] = i + k < count ? from[i + k].re : Floats{};
                rows[2 * k + 1] = i + k < count ? from[i + k].im : Floats{};
            }
            transpose(rows);
            for (Index lane = 0; lane < used; ++lane) {
                float* to = frames + 2 * frame[lane] * band.length;
                if (at[lane] + tile < band.length) {
                    store(to + 2 * at[lane], load(to + 2 * at[lane]) + rows[lane]);
                    at[lane] += tile;
                    continue;
                }
                for (Index k = 0; k < lanes; ++k) {
                    to[2 * at[lane] + k % 2] += rows[lane][k];
                    at[lane] = (at[lane] + k % 2) % band.length;
                }
            }
        }
    }

    // Calls action(lane, i, index in the frame), in runs that stay in the first-level cache.
    template <typename Action>
    void visit(Index shift, Index count, Action action) const
    {
        constexpr Index run = 128;
        for (Index begin = 0; begin < count; begin += run)
            for (Index lane = 0; lane < lanes; ++lane) {
                const Index end = smaller(begin + run, count);
                Index at = wrap(start[lane] + shift + begin, band.length);
                for (Index i = begin; i < end; at = 0)
                    for (const Index stop = smaller(end, i + band.length - at); i < stop;)
                        action(lane, i++, at++);
            }
    }

    const Band band;
    const Index stride;
    Buffer<Complex> gains; // [inputs][stride]
    Index used = 0, frame[lanes] = {}, start[lanes] = {};

private:
    static constexpr Index tile = lanes / 2; // complex numbers in a vector

    void place(Index shift, Index* at) const
    {
        for (Index lane = 0; lane < lanes; ++lane)
            at[lane] = wrap(start[lane] + shift, band.length);
    }

    // From a run of complex numbers for each lane to the first `count` of them across the lanes.
    static void keep(Floats* rows, Index count, Complex* to, Index step = 1)
    {
        transpose(rows);
        for (Index k = 0; k < count; ++k)
            to[k * step] = { rows[2 * k], rows[2 * k + 1] };
    }

    void expand(Index j, Index t)
    {
        Complex sum[block] = {};
        for (Index r = 0; r < band.rank; ++r) {
            const float weight = band.basis[j * band.rank + r];
            for (Index i = 0; i < block; ++i) {
                const Complex& c = d_coefficients[(t + i) * band.rank + r];
                sum[i].re += c.re * weight;
                sum[i].im += c.im * weight;
            }
        }
        for (Index i = 0; i < block; ++i)
            gains[j * stride + t + i] = sum[i];
    }

    Buffer<Complex> d_coefficients;
};

} // namespace zakotfs::ZAKOTFS_ISA
