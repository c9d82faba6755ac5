// Compiler vector types, as wide as the instruction set that this translation unit is built for.
//
// Code built for one instruction set must share no inline function with another: the linker keeps
// one copy of each. So these sources use no standard containers or algorithms.
#pragma once

#include "interface.h"

#include <cstdlib>
#include <cstring>
#include <new>

#if defined(__SSE__)
#include <xmmintrin.h>
#endif

namespace zakotfs::ZAKOTFS_ISA {

#if defined(__AVX512F__)
constexpr Index lanes = 16;
#elif defined(__AVX2__)
constexpr Index lanes = 8;
#else
constexpr Index lanes = 4;
#endif

using Floats = float __attribute__((vector_size(4 * lanes)));
using Ints = std::int32_t __attribute__((vector_size(4 * lanes)));

inline Index smaller(Index a, Index b) { return a < b ? a : b; }
inline Index larger(Index a, Index b) { return a > b ? a : b; }
inline Index round_up(Index a, Index step) { return (a + step - 1) / step * step; }
inline Index wrap(Index a, Index period) { return (a % period + period) % period; }

inline Floats load(const float* from)
{
    Floats value;
    std::memcpy(&value, from, sizeof value);
    return value;
}

inline void store(float* to, Floats value) { std::memcpy(to, &value, sizeof value); }

// A vector of `lanes` bytes, as floats. GCC widens bytes in vectors only one step at a time.
template <typename Bytes>
inline Floats widened(Bytes bytes)
{
    using Halves = std::int16_t __attribute__((vector_size(2 * lanes)));
    return __builtin_convertvector(__builtin_convertvector(__builtin_convertvector(bytes, Halves), Ints), Floats);
}

// Lane i of the result is lane source(i) of a and b laid end to end.
template <typename Source>
inline Floats shuffle(Floats a, Floats b, Source source)
{
    Ints indices;
    for (int i = 0; i < lanes; ++i)
        indices[i] = source(i);
#if defined(__clang__)
    Floats out;
    for (int i = 0; i < lanes; ++i)
        out[i] = indices[i] < lanes ? a[indices[i]] : b[indices[i] - lanes];
    return out;
#else
    return __builtin_shuffle(a, b, indices);
#endif
}

inline Floats swap_pairs(Floats a) { return shuffle(a, a, [](int i) { return i ^ 1; }); }
inline Floats evens(Floats a, Floats b) { return shuffle(a, b, [](int i) { return 2 * i; }); }
inline Floats odds(Floats a, Floats b) { return shuffle(a, b, [](int i) { return 2 * i + 1; }); }

inline void transpose(Floats* rows)
{
    for (Index done = 1; done < lanes; done *= 2) {
        Floats next[lanes];
        for (Index i = 0; i < lanes / 2; ++i) {
            next[i] = evens(rows[2 * i], rows[2 * i + 1]);
            next[i + lanes / 2] = odds(rows[2 * i], rows[2 * i + 1]);
        }
        for (Index i = 0; i < lanes; ++i)
            rows[i] = next[i];
    }
}

// One complex number a lane.
struct Complex {
    Floats re, im;

    Complex conj() const { return { re, -im }; }
    Complex operator-() const { return { -re, -im }; }
    Complex operator*(Floats scale) const { return { re * scale, im * scale }; }

    // this += Sign * a * b
    template <int Sign = 1>
    void add(const Complex& a, const Complex& b)
    {
        constexpr float s = Sign;
        re += s * a.re * b.re;
        im += s * a.im * b.re;
        re -= s * a.im * b.im;
        im += s * a.re * b.im;
    }

    // this += Sign * a * conj(b)
    template <int Sign = 1>
    void add_conj(const Complex& a, const Complex& b)
    {
        constexpr float s = Sign;
        re += s * a.re * b.re;
        im += s * a.im * b.re;
        re += s * a.im * b.im;
        im -= s * a.re * b.im;
    }

    void set(Index lane, const float* from)
    {
        re[lane] = from[0];
        im[lane] = from[1];
    }
};

// From and to complex numbers that have their parts side by side.
inline Complex complex_at(const void* from)
{
    const Floats a = load(static_cast<const float*>(from)), b = load(static_cast<const float*>(from) + lanes);
    return { evens(a, b), odds(a, b) };
}

inline void put_complex(void* to, const Complex& x)
{
    store(static_cast<float*>(to), shuffle(x.re, x.im, [](int i) { return i / 2 + i % 2 * lanes; }));
    store(static_cast<float*>(to) + lanes, shuffle(x.re, x.im, [](int i) { return (lanes + i) / 2 + i % 2 * lanes; }));
}

// Zeroed, aligned scratch memory.
template <typename T>
class Buffer
{
public:
    explicit Buffer(Index count) : d_bytes(round_up(count * Index(sizeof(T)) + 1, 64))
    {
        d_data = static_cast<T*>(std::aligned_alloc(64, d_bytes));
        if (!d_data)
            throw std::bad_alloc();
        clear();
    }
    ~Buffer() { std::free(d_data); }
    Buffer(const Buffer&) = delete;
    Buffer& operator=(const Buffer&) = delete;

    void clear() { std::memset(static_cast<void*>(d_data), 0, d_bytes); }
    operator T*() const { return d_data; }

private:
    std::size_t d_bytes;
    T* d_data;
};

// Fill-in decays exponentially, and x86 takes a hundred cycles for each denormal number.
class FlushDenormals
{
#if defined(__SSE__)
public:
    FlushDenormals() : d_saved(_mm_getcsr()) { _mm_setcsr(d_saved | 0x8040); }
    ~FlushDenormals() { _mm_setcsr(d_saved); }

private:
    unsigned d_saved;
#else
public:
    // Other processors are not slowed. A constructor of its own keeps the variable from counting as unused.
    FlushDenormals() {}
#endif
};

} // namespace zakotfs::ZAKOTFS_ISA
