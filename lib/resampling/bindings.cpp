#include "../binding.h"
#include "kernels.h"

namespace zakotfs::resampling_bindings {

Samples polyphase(const Samples& samples, const Array<float>& taps, std::int64_t first, std::int64_t step,
                  std::int64_t denominator, Index count)
{
    require_shape(samples, "samples", { -1, -1 });
    require_shape(taps, "taps", { -1, -1, 2 });
    const Index rows = samples.shape(0), length = samples.shape(1), width = taps.shape(1);
    require(taps.shape(0) > 1 && width > 0 && width % polyphase_taps == 0,
            "taps must have two phases or more, and a multiple of POLYPHASE_TAPS in each");
    require(first >= 0 && step > 0 && denominator > 0 && count >= 0,
            "first and count must not be negative, and step and denominator must be positive");
    require(double(first) + (double(count) + polyphase_taps) * double(step) + double(denominator) < 0x1p62,
            "the positions must fit in 62 bits");
    require(!count || (first + (count - 1) * step) / denominator + width <= length,
            "samples must reach to the last output's last tap");
    Samples out({ rows, count });
    for (Index row = 0; row < rows; ++row)
        run(ZAKOTFS_BEST(polyphase),
            Polyphase{ floats(samples) + 2 * row * length, taps.data(), taps.shape(0) - 1, width, count,
                       first, step, denominator, writable(out) + 2 * row * count });
    return out;
}

const Family family([](py::module_& m) {
    m.attr("POLYPHASE_TAPS") = polyphase_taps;
    m.def("polyphase", &polyphase);
});

} // namespace zakotfs::resampling_bindings
