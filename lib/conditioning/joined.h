// What this folder's kernels share.
#pragma once

#include "../simd.h"
#include "kernels.h"

namespace zakotfs::ZAKOTFS_ISA {

// The `count` samples from `start` on: where they lie if that is in one array, or else in `spare`.
inline const float* stretch(const Joined& in, Index start, Index count, float* spare)
{
    if (start >= in.held && start + count <= in.length)
        return in.fresh + 2 * (start - in.held);
    if (start >= 0 && start + count <= in.held)
        return in.past + 2 * start;
    std::memset(spare, 0, 8 * count);
    const auto copy = [&](const float* from, Index begin, Index end) {
        const Index low = larger(begin, start), high = smaller(end, start + count);
        if (low < high)
            std::memcpy(spare + 2 * (low - start), from + 2 * (low - begin), 8 * (high - low));
    };
    copy(in.past, 0, in.held);
    copy(in.fresh, in.held, in.length);
    return spare;
}

// |x|^2 of `lanes` complex numbers.
inline Floats powers_at(const float* from)
{
    const Complex x = complex_at(from);
    return x.re * x.re + x.im * x.im;
}

inline Floats greater_of(Floats a, Floats b) { return a > b ? a : b; }

// Combines all lanes, by halves.
template <int Distance = lanes / 2, typename Combine>
inline float across_lanes(Floats a, Combine combine)
{
    const Floats both = combine(a, shuffle(a, a, [](int i) { return i ^ Distance; }));
    if constexpr (Distance == 1)
        return both[0];
    else
        return across_lanes<Distance / 2>(both, combine);
}

inline float lane_total(Floats a) { return across_lanes(a, [](Floats x, Floats y) { return x + y; }); }
inline float lane_peak(Floats a) { return across_lanes(a, [](Floats x, Floats y) { return greater_of(x, y); }); }

// The sum and the greatest of `Count` powers, which `at` gives a vector at a time.
template <Index Count>
struct Level {
    float total, peak;

    template <typename At>
    explicit Level(At at)
    {
        Floats sum = at(0), most = sum;
        for (Index i = lanes; i < Count; i += lanes) {
            const Floats power = at(i);
            sum += power;
            most = greater_of(most, power);
        }
        total = lane_total(sum);
        peak = lane_peak(most);
    }
};

} // namespace zakotfs::ZAKOTFS_ISA
