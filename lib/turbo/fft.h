// FFTs of a power-of-two size, one transform per SIMD lane, without scaling. Spectra are in
// bit-reversed order, which a product of spectra does not mind.
#pragma once

#include "algebra.h"

#include <type_traits>

namespace zakotfs::ZAKOTFS_ISA::turbo {

// The last pass works on `leaf` values, 4 or 8. The size must be at least four times that.
template <Index leaf>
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
    Index place(Index bin) const { return reversed(bin, d_size); }

    // From the samples in(n) to their spectrum, through each(f, value), and back to out(n, value).
    // Either transform is left out if its function is nullptr. `work` has room for one spectrum.
    //
    // Stores and the first cache's size limit the speed. So a quarter of the spectrum is finished before the
    // next is begun, and `each` sees values that are still in registers.
    template <typename In, typename Each, typename Out>
    void run(In in, Each each, Out out, Complex* work) const
    {
        constexpr bool forward = !std::is_null_pointer_v<In>, back = !std::is_null_pointer_v<Out>;
        const Index quarter = d_size / 4;
        const Scalar* twiddles = d_twiddles;
        if constexpr (forward)
            for (Index n = 0; n < quarter; ++n) {
                Complex x[] = { in(n), in(n + quarter), in(n + 2 * quarter), in(n + 3 * quarter) };
                split<4>(x, twiddles, n, work + n, quarter);
            }
        for (Index first = 0; first < d_size; first += quarter) {
            if constexpr (forward)
                inner_passes<false>(work + first, quarter, 4);
            for (Index f = first; f < first + quarter; f += leaf) {
                Complex x[leaf] = {};
                if constexpr (forward) {
                    each_of<leaf>([&](Index k) { x[k] = work[f + k]; });
                    butterflies<leaf, false>(x);
                }
#pragma GCC unroll 8
                for (Index k = 0; k < leaf; ++k)
                    each(f + k, x[k]);
                if constexpr (back) {
                    butterflies<leaf, true>(x);
                    each_of<leaf>([&](Index k) { work[f + k] = x[k]; });
                }
            }
            if constexpr (back)
                inner_passes<true>(work + first, quarter, 4);
        }
        if constexpr (back)
            for (Index n = 0; n < quarter; ++n) {
                Complex x[4];
                join<4>(x, twiddles, n, work + n, quarter);
#pragma GCC unroll 4
                for (Index k = 0; k < 4; ++k)
                    out(n + k * quarter, x[k]);
            }
    }

    template <typename In>
    void forward(In in, Complex* spectrum) const
    {
        run(in, [=](Index f, const Complex& value) { spectrum[f] = value; }, nullptr, spectrum);
    }

    // The spectrum may be its own `work`.
    template <typename Out>
    void inverse(const Complex* spectrum, Out out, Complex* work) const
    {
        run(nullptr, [=](Index f, Complex& value) { value = spectrum[f]; }, out, work);
    }

private:
    static constexpr Index reversed(Index value, Index size)
    {
        Index out = 0;
        for (Index bit = 1; bit < size; bit *= 2)
            out = 2 * out + bool(value & bit);
        return out;
    }

    template <Index Count, typename Do>
    [[gnu::always_inline]] static void each_of(Do action)
    {
#pragma GCC unroll 8
        for (Index k = 0; k < Count; ++k)
            action(k);
    }

    // x exp(-j 2 pi eighths / 8), or its conjugate's turn.
    template <bool Back>
    [[gnu::always_inline]] static Complex turned(const Complex& x, Index eighths)
    {
        const Complex square = Back ? Complex{ -x.im, x.re } : Complex{ x.im, -x.re };
        return eighths == 0 ? x : eighths == 2 ? square : (eighths == 1 ? square + x : square - x) * 0.70710678f;
    }

    // A whole transform of 2, 4 or 8 values in registers.
    template <Index Radix, bool Back>
    [[gnu::always_inline]] static void butterflies(Complex* x)
    {
        constexpr Index half = Radix / 2;
        if constexpr (Back && half > 1)
            butterflies<half, true>(x), butterflies<half, true>(x + half);
#pragma GCC unroll 4
        for (Index k = 0; k < half; ++k) {
            const Complex a = x[k], b = Back ? turned<true>(x[k + half], 8 * k / Radix) : x[k + half];
            x[k] = a + b, x[k + half] = Back ? a - b : turned<false>(a - b, 8 * k / Radix);
        }
        if constexpr (!Back && half > 1)
            butterflies<half, false>(x), butterflies<half, false>(x + half);
    }

    template <Index Radix>
    [[gnu::always_inline]] static void split(Complex* x, const Scalar* twiddles, Index n, Complex* to, Index stride)
    {
        butterflies<Radix, false>(x);
#pragma GCC unroll 8
        for (Index k = 0; k < Radix; ++k)
            to[k * stride] = k ? x[k] * twiddles[n * reversed(k, Radix)] : x[k];
    }

    template <Index Radix>
    [[gnu::always_inline]] static void join(Complex* x, const Scalar* twiddles, Index n, const Complex* from, Index stride)
    {
#pragma GCC unroll 8
        for (Index k = 0; k < Radix; ++k)
            x[k] = k ? times_conj(from[k * stride], twiddles[n * reversed(k, Radix)]) : from[0];
        butterflies<Radix, true>(x);
    }

    // All passes over `span` values but the leaves'. `step` is the size over the span.
    template <bool Back>
    [[gnu::noinline]] void inner_passes(Complex* data, Index span, Index step) const
    {
        // Strides that the compiler knows need no registers.
        switch (span) {
        case leaf: return;
        case 2 * leaf: return pass<2, Back>(data, leaf, step);
        case 4 * leaf: return pass<4, Back>(data, leaf, step);
        case 8 * leaf: return pass<8, Back>(data, leaf, step);
        default: return pass<4, Back>(data, span / 4, step);
        }
    }

    template <Index Radix, bool Back>
    [[gnu::always_inline]] void pass(Complex* data, Index stride, Index step) const
    {
        const Scalar* twiddles = d_twiddles;
        for (Index k = 0; k < Radix && Back && stride > leaf; ++k)
            inner_passes<Back>(data + k * stride, stride, Radix * step);
        for (Index n = 0; n < stride; ++n) {
            Complex x[Radix];
            if constexpr (Back) {
                join<Radix>(x, twiddles, n * step, data + n, stride);
                each_of<Radix>([&](Index k) { data[n + k * stride] = x[k]; });
            } else {
                each_of<Radix>([&](Index k) { x[k] = data[n + k * stride]; });
                split<Radix>(x, twiddles, n * step, data + n, stride);
            }
        }
        for (Index k = 0; k < Radix && !Back && stride > leaf; ++k)
            inner_passes<Back>(data + k * stride, stride, Radix * step);
    }

    Index d_size;
    Buffer<Scalar> d_twiddles;
};

} // namespace zakotfs::ZAKOTFS_ISA::turbo
