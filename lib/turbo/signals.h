// Signals laid out for FFTs of their segments, one segment in each SIMD lane.
#pragma once

#include "algebra.h"

namespace zakotfs::ZAKOTFS_ISA::turbo {

// Each lane gets the value of the next one, or of the one before. The lane at the end gets zero.
inline Complex from_next_lane(const Complex& x)
{
    const auto source = [](int i) { return i + 1; };
    return { shuffle(x.re, Floats{}, source), shuffle(x.im, Floats{}, source) };
}

inline Complex from_last_lane(const Complex& x)
{
    const auto source = [](int i) { return i + lanes - 1; };
    return { shuffle(Floats{}, x.re, source), shuffle(Floats{}, x.im, source) };
}

// Each signal is cut into as many stretches as there are lanes: lane l of vector n is sample l length + n.
// A segment of every stretch is then one run of aligned vectors. Segments reach into the neighboring
// stretches, so there is a margin of vectors at each end.
class Signals
{
public:
    Signals(Index count, Index stretch, Index margin)
        : length(stretch), d_margin(margin), d_pitch(stretch + 2 * margin + 3), d_data(count * d_pitch)
    {
    }

    Complex* operator[](Index which) const { return d_data + which * d_pitch + d_margin; }

    // Copies the neighboring stretches' samples to the margins.
    void fill_margins(Index which) const
    {
        Complex* x = (*this)[which];
        for (Index n = 0; n < d_margin; ++n)
            x[length + n] = from_next_lane(x[n]), x[-1 - n] = from_last_lane(x[length - 1 - n]);
    }

    // Adds what was written to the margins, this far out, to the samples that they stand for.
    void fold_margins(Index which, Index before, Index after) const
    {
        Complex* x = (*this)[which];
        for (Index n = after - 1; n >= 0; --n)
            x[n] = x[n] + from_last_lane(x[length + n]);
        for (Index n = -before; n < 0; ++n)
            x[length + n] = x[length + n] + from_next_lane(x[n]);
    }

    // Sets the signal to weigh(time, the vector of samples from that time on in the first row of `line`).
    template <typename Weigh>
    void read(Index which, const Matrix& line, Weigh weigh) const
    {
        Complex* x = (*this)[which];
        for (Index n = 0, stretch = length; n < stretch; n += lanes)
            for (const auto part : { &Complex::re, &Complex::im }) {
                const float* from = part == &Complex::re ? line.re() : line.im();
                Floats block[lanes];
#pragma GCC unroll 16
                for (Index i = 0; i < lanes; ++i)
                    block[i] = weigh(i * stretch + n, load(from + i * stretch + n));
                transpose(block);
#pragma GCC unroll 16
                for (Index i = 0; i < lanes; ++i)
                    x[n + i].*part = block[i];
            }
    }

    // The other way: `line` becomes the signal times these weights.
    void write(Index which, const Matrix& line, const float* weights) const
    {
        const Complex* x = (*this)[which];
        for (Index n = 0, stretch = length; n < stretch; n += lanes)
            for (const auto part : { &Complex::re, &Complex::im }) {
                float* to = part == &Complex::re ? line.re() : line.im();
                Floats block[lanes];
#pragma GCC unroll 16
                for (Index i = 0; i < lanes; ++i)
                    block[i] = x[n + i].*part;
                transpose(block);
#pragma GCC unroll 16
                for (Index i = 0; i < lanes; ++i)
                    store(to + i * stretch + n, block[i] * load(weights + i * stretch + n));
            }
    }

    const Index length;

private:
    const Index d_margin, d_pitch;
    Buffer<Complex> d_data;
};

} // namespace zakotfs::ZAKOTFS_ISA::turbo
