#include "../binding.h"
#include "kernels.h"

#include <array>

namespace zakotfs::channel_bindings {

Samples delay_line(const std::vector<Samples>& inputs, Index origin, const Array<std::int64_t>& firsts,
                   const Array<float>& filters, const Array<std::int64_t>& bounds,
                   const Array<std::complex<double>>& gains, const Array<double>& steps, Index start,
                   Index count)
{
    std::vector<const float*> rows;
    std::vector<Index> lengths;
    for (const Samples& row : inputs) {
        require_shape(row, "each input", { -1 });
        rows.push_back(floats(row));
        lengths.push_back(row.size());
    }
    require_shape(firsts, "firsts", { -1 });
    require_shape(steps, "steps", { -1 });
    const Index delays = firsts.size(), paths = steps.size();
    require_shape(filters, "filters", { delays, -1 });
    require_shape(bounds, "bounds", { delays + 1 });
    require_shape(gains, "gains", { -1, Index(rows.size()), paths });
    const Index width = filters.shape(1);
    require(width > 0 && width % delay_line_step == 0, "the filters' width must be a multiple of 24");
    require(bounds.at(0) == 0 && bounds.at(delays) == paths &&
                std::is_sorted(bounds.data(), bounds.data() + delays + 1),
            "bounds must rise from 0 to the number of paths");
    const auto modest = [](std::int64_t index) { return index > -(1LL << 60) && index < 1LL << 60; };
    require(count >= 0 && modest(count) && modest(start) && modest(origin) &&
                std::all_of(firsts.data(), firsts.data() + delays, modest),
            "count must not be negative, and no index beyond 2^60");
    Samples out({ gains.shape(0), count });
    run(ZAKOTFS_BEST(delay_line),
        DelayLine{ rows.data(), lengths.data(), firsts.data(), filters.data(), bounds.data(),
                   reinterpret_cast<const double*>(gains.data()), steps.data(), Index(rows.size()),
                   gains.shape(0), delays, width, origin, start, count, writable(out) });
    return out;
}

// The arrays that it changes must not be converted copies, hence no forcecast and noconvert.
void add_noise(py::array_t<std::complex<float>, py::array::c_style> samples, float deviation,
               py::array_t<std::uint64_t, py::array::c_style> generator, const Array<float>& widths,
               const Array<std::uint32_t>& cores, const Array<float>& heights)
{
    require_shape(generator, "generator", { 6 });
    require_shape(widths, "widths", { 512 });
    require_shape(cores, "cores", { 256 });
    require_shape(heights, "heights", { 256 });
    require(generator.at(3) % 2 == 1, "the generator's increment must be odd");
    std::uint64_t* words = generator.mutable_data();
    Pcg pcg{ words[0], words[1], words[2], words[3], words[4], words[5] };
    run(ZAKOTFS_BEST(add_noise), Noise{ widths.data(), cores.data(), heights.data(), &pcg, deviation,
                                        2 * samples.size(), reinterpret_cast<float*>(samples.mutable_data()) });
    std::copy_n(std::array{ pcg.high, pcg.low, pcg.step_high, pcg.step_low, pcg.holds_half, pcg.half }.data(), 6,
                words);
}

const Family family([](py::module_& m) {
    m.def("delay_line", &delay_line);
    m.def("add_noise", &add_noise, py::arg("samples").noconvert(), py::arg("deviation"),
          py::arg("generator").noconvert(), py::arg("widths"), py::arg("cores"), py::arg("heights"));
});

} // namespace zakotfs::channel_bindings
