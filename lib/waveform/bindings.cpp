#include "../binding.h"
#include "kernels.h"

namespace zakotfs::waveform_bindings {

Samples multipath(const Samples& samples, const Array<std::int64_t>& starts, const Array<float>& taps,
                  const Samples& gains, const Array<double>& steps, const Samples& offsets, Index count)
{
    require_shape(samples, "samples", { -1 });
    require_shape(starts, "starts", { -1, -1 });
    const Index rows = starts.shape(0), paths = starts.shape(1);
    require_shape(taps, "taps", { rows, paths, -1 });
    require_shape(gains, "gains", { rows, paths });
    require_shape(steps, "steps", { rows, paths });
    require_shape(offsets, "offsets", { rows });
    require(count >= 0 && taps.shape(2) > 0, "count must not be negative, nor taps empty");
    Samples out({ rows, count });
    run(ZAKOTFS_BEST(multipath),
        Multipath{ floats(samples), starts.data(), taps.data(), floats(gains), steps.data(),
                   floats(offsets), samples.size(), rows, paths, taps.shape(2), count, writable(out) });
    return out;
}

void require_filter(const Samples& samples, const Array<float>& taps, Index factor)
{
    require_shape(samples, "samples", { -1 });
    require_shape(taps, "taps", { -1 });
    require(factor > 0 && taps.size() >= factor, "factor must be from 1 to the number of taps");
}

Samples filter_fold(const Samples& samples, const Array<float>& taps, Index factor,
                    const Array<float>& window, Index first, Index period, Index frames, Index hop)
{
    require_filter(samples, taps, factor);
    require_shape(window, "window", { -1 });
    require(period > 0 && frames >= 0, "period must be positive, and frames not negative");
    auto out = zeros<std::complex<float>>({ frames, period });
    run(ZAKOTFS_BEST(filter_fold),
        FilterFold{ floats(samples), taps.data(), window.data(), samples.size(), frames, hop, factor,
                    taps.size(), window.size(), first, period, writable(out) });
    return out;
}

Samples interpolate(const Samples& samples, const Array<float>& taps, Index factor)
{
    require_filter(samples, taps, factor);
    require(samples.size() > 0, "samples must not be empty");
    Samples out((samples.size() - 1) * factor + taps.size());
    run(ZAKOTFS_BEST(interpolate), floats(samples), samples.size(), taps.data(), taps.size(), factor,
        writable(out));
    return out;
}

Samples zak(const Samples& values, bool inverse)
{
    require_shape(values, "values", { -1, -1, -1 });
    const Index rows = values.shape(1);
    require(power_of_two(rows), "the second axis must be a power of two long");
    Samples out({ values.shape(0), rows, values.shape(2) });
    run(ZAKOTFS_BEST(zak), floats(values), values.shape(0), rows, values.shape(2), inverse ? 1 : -1,
        writable(out));
    return out;
}

const Family family([](py::module_& m) {
    m.def("multipath", &multipath);
    m.def("filter_fold", &filter_fold);
    m.def("interpolate", &interpolate);
    m.def("zak", &zak);
});

} // namespace zakotfs::waveform_bindings
