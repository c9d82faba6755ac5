// FFTs of a power-of-two size, one transform per SIMD lane, without scaling. Spectra are in
// bit-reversed order, which a product of spectra does not mind.
#pragma once

#include "algebra.h"

namespace zakotfs::ZAKOTFS_ISA::turbo {

class Fft
{
public:
    explicit Fft(Index size) : d_size(size), d_twiddles(size)
    {
        d_twiddles[0] = { 1, 0 };
        for (Index half = 1; half < size; half *= 2) {
            const Scalar step = turn(-double(half) / double(size));
            for (Index i = 0; i < half; ++i)
                d_twiddles[half + i] = d_twiddles[i] * step;
        }
    }

    // The place of a bin in the spectrum.
    Index place(Index bin) const
    {
        Index out = 0;
        for (Index bit = 1; bit < d_size; bit *= 2)
            out = 2 * out + bool(bin & bit);
        return out;
    }

    // The spectrum of in(0) to in(size - 1). Reading them in the first pass saves a pass.
    template <typename In>
    void forward(In in, Complex* out) const
    {
        const Index quarter = d_size / 4;
        for (Index i = 0; i < quarter; ++i)
            split(in(i), in(i + quarter), in(i + 2 * quarter), in(i + 3 * quarter), i, out + i, quarter);
        for (Index part = 0; part < 4; ++part)
            forward_part(out + part * quarter, quarter, 4);
    }

    // Calls out(n, value) for each sample of the spectrum in(0) to in(size - 1), which may read `data`.
    template <typename In, typename Out>
    void inverse(In in, Complex* data, Out out) const
    {
        const Index quarter = d_size / 4;
        const bool even = __builtin_ctzl(d_size) % 2 == 0;
        for (Index first = 0; first < d_size; first += quarter) {
            for (Index i = first; i < first + quarter; i += 4) {
                const Complex x[] = { in(i), in(i + 1), in(i + 2), in(i + 3) };
                if (even)
                    join<false>(x, 1, 0, [&](Index k, const Complex& value) { data[i + k] = value; });
                else
                    data[i] = x[0] + x[1], data[i + 1] = x[0] - x[1], data[i + 2] = x[2] + x[3], data[i + 3] = x[2] - x[3];
            }
            inverse_part(data + first, quarter, even ? 16 : 8);
        }
        for (Index i = 0; i < quarter; ++i)
            join(data + i, quarter, i, [&](Index k, const Complex& value) { out(i + k * quarter, value); });
    }

private:
    template <bool Turned = true>
    [[gnu::always_inline]] void split(Complex a, Complex b, Complex c, Complex d, Index i, Complex* out,
                                      Index quarter) const
    {
        const Complex sum = a + c, difference = a - c, other = b + d, turned = { b.im - d.im, d.re - b.re };
        const auto twiddled = [&](const Complex& x, Index k) { return Turned ? x * d_twiddles[k] : x; };
        out[0] = sum + other;
        out[quarter] = twiddled(sum - other, 2 * i);
        out[2 * quarter] = twiddled(difference + turned, i);
        out[3 * quarter] = twiddled(difference - turned, 3 * i);
    }

    template <bool Turned = true, typename Out>
    [[gnu::always_inline]] void join(const Complex* in, Index quarter, Index i, Out out) const
    {
        const auto twiddled = [&](const Complex& x, Index k) { return Turned ? x * d_twiddles[k].conj() : x; };
        const Complex a = in[0], b = twiddled(in[quarter], 2 * i), c = twiddled(in[2 * quarter], i),
                      d = twiddled(in[3 * quarter], 3 * i);
        const Complex sum = a + b, difference = a - b, other = c + d, turned = { d.im - c.im, c.re - d.re };
        out(0, sum + other);
        out(1, difference + turned);
        out(2, sum - other);
        out(3, difference - turned);
    }

    static void pairs(Complex* x, Index size)
    {
        for (Index i = 0; i < size; i += 2) {
            const Complex a = x[i], b = x[i + 1];
            x[i] = a + b, x[i + 1] = a - b;
        }
    }

    void forward_part(Complex* data, Index size, Index step) const
    {
        Index span = size;
        for (; span > 4; span /= 4, step *= 4)
            for (Index i = 0, q = span / 4; i < q; ++i)
                for (Complex* x = data + i; x < data + size; x += span)
                    split(x[0], x[q], x[2 * q], x[3 * q], i * step, x, q);
        if (span == 2)
            return pairs(data, size);
        for (Complex* x = data; x < data + size; x += 4)
            split<false>(x[0], x[1], x[2], x[3], 0, x, 1);
    }

    void inverse_part(Complex* data, Index size, Index span) const
    {
        for (Index step = d_size / span; span <= size; span *= 4, step /= 4)
            for (Index i = 0, q = span / 4; i < q; ++i)
                for (Complex* x = data + i; x < data + size; x += span)
                    join(x, q, i * step, [&](Index k, const Complex& value) { x[k * q] = value; });
    }

    Index d_size;
    Buffer<Scalar> d_twiddles;
};

} // namespace zakotfs::ZAKOTFS_ISA::turbo
