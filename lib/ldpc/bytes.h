// Vectors of 8-bit integers, with the saturating arithmetic that compiler vector types lack.
#pragma once

#include "../simd.h"

#if defined(__SSE2__)
#include <immintrin.h>
#elif defined(__ARM_NEON)
#include <arm_neon.h>
#endif

namespace zakotfs::ZAKOTFS_ISA {

constexpr Index byte_lanes = 4 * lanes;
using Bytes = std::int8_t __attribute__((vector_size(byte_lanes)));
using Sizes = std::uint8_t __attribute__((vector_size(byte_lanes)));

inline Bytes load_bytes(const void* from)
{
    Bytes value;
    std::memcpy(&value, from, sizeof value);
    return value;
}

inline void store_bytes(void* to, Bytes value) { std::memcpy(to, &value, sizeof value); }
inline Bytes all_bytes(int value) { return Bytes{} + std::int8_t(value); }
inline Sizes all_sizes(int value) { return Sizes{} + std::uint8_t(value); }
inline Sizes least(Sizes a, Sizes b) { return a < b ? a : b; }
inline Sizes most(Sizes a, Sizes b) { return a > b ? a : b; }
inline Bytes negated(Bytes a) { return Bytes(-Sizes(a)); }
inline Bytes clamped(Bytes a, Bytes limit)
{
    a = a < limit ? a : limit;
    return a > -limit ? a : -limit;
}

inline void sort_pair(Sizes& low, Sizes& high)
{
    const Sizes lower = least(low, high);
#if defined(__AVX512BW__)
    // Only one port takes minima and maxima of this width, and two take this exclusive or of three.
    high = Sizes(_mm512_ternarylogic_epi32(__m512i(low), __m512i(high), __m512i(lower), 0x96));
#else
    high = most(low, high);
#endif
    low = lower;
}

// plus and minus saturate. So does reduced, at zero.
#if defined(__AVX512BW__)
inline Bytes plus(Bytes a, Bytes b) { return Bytes(_mm512_adds_epi8(__m512i(a), __m512i(b))); }
inline Bytes minus(Bytes a, Bytes b) { return Bytes(_mm512_subs_epi8(__m512i(a), __m512i(b))); }
inline Sizes reduced(Sizes a, Sizes b) { return Sizes(_mm512_subs_epu8(__m512i(a), __m512i(b))); }
inline Sizes magnitude(Bytes a) { return Sizes(_mm512_abs_epi8(__m512i(a))); }
inline std::uint64_t sign_bits(Bytes a) { return _mm512_movepi8_mask(__m512i(a)); }
#elif defined(__AVX2__)
inline Bytes plus(Bytes a, Bytes b) { return Bytes(_mm256_adds_epi8(__m256i(a), __m256i(b))); }
inline Bytes minus(Bytes a, Bytes b) { return Bytes(_mm256_subs_epi8(__m256i(a), __m256i(b))); }
inline Sizes reduced(Sizes a, Sizes b) { return Sizes(_mm256_subs_epu8(__m256i(a), __m256i(b))); }
inline Sizes magnitude(Bytes a) { return Sizes(_mm256_abs_epi8(__m256i(a))); }
inline std::uint64_t sign_bits(Bytes a) { return std::uint32_t(_mm256_movemask_epi8(__m256i(a))); }
#elif defined(__SSE2__)
inline Bytes plus(Bytes a, Bytes b) { return Bytes(_mm_adds_epi8(__m128i(a), __m128i(b))); }
inline Bytes minus(Bytes a, Bytes b) { return Bytes(_mm_subs_epi8(__m128i(a), __m128i(b))); }
inline Sizes reduced(Sizes a, Sizes b) { return Sizes(_mm_subs_epu8(__m128i(a), __m128i(b))); }
inline Sizes magnitude(Bytes a) { return least(Sizes(a), -Sizes(a)); }
inline std::uint64_t sign_bits(Bytes a) { return std::uint32_t(_mm_movemask_epi8(__m128i(a))); }
#else
#if defined(__ARM_NEON)
inline Bytes plus(Bytes a, Bytes b) { return Bytes(vqaddq_s8(int8x16_t(a), int8x16_t(b))); }
inline Bytes minus(Bytes a, Bytes b) { return Bytes(vqsubq_s8(int8x16_t(a), int8x16_t(b))); }
#else
inline Bytes plus(Bytes a, Bytes b)
{
    const Bytes sum = Bytes(Sizes(a) + Sizes(b));
    return ((sum ^ a) & (sum ^ b)) < 0 ? (a >> 7) ^ 127 : sum;
}
inline Bytes minus(Bytes a, Bytes b)
{
    const Bytes difference = Bytes(Sizes(a) - Sizes(b));
    return ((a ^ b) & (difference ^ a)) < 0 ? (a >> 7) ^ 127 : difference;
}
#endif
inline Sizes reduced(Sizes a, Sizes b) { return most(a, b) - b; }
inline Sizes magnitude(Bytes a) { return least(Sizes(a), -Sizes(a)); }
inline std::uint64_t sign_bits(Bytes a)
{
    std::uint64_t bits = 0;
    for (int i = 0; i < byte_lanes; ++i)
        bits |= std::uint64_t(a[i] < 0) << i;
    return bits;
}
#endif

// How many of the steps, which are at most 15, lie above x.
template <int... Steps>
inline Sizes steps_above(Sizes x)
{
#if defined(__AVX2__) || defined(__aarch64__)
    Sizes table;
#pragma GCC unroll 64
    for (int i = 0; i < byte_lanes; ++i)
        table[i] = ((i % 16 < Steps) + ...);
    x = least(x, all_sizes(15));
#endif
#if defined(__AVX512BW__)
    return Sizes(_mm512_shuffle_epi8(__m512i(table), __m512i(x)));
#elif defined(__AVX2__)
    return Sizes(_mm256_shuffle_epi8(__m256i(table), __m256i(x)));
#elif defined(__aarch64__)
    return Sizes(vqtbl1q_u8(uint8x16_t(table), uint8x16_t(x)));
#else
    return -(Sizes(x < all_sizes(Steps)) + ...);
#endif
}

} // namespace zakotfs::ZAKOTFS_ISA
