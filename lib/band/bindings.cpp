#include "../binding.h"
#include "kernels.h"

namespace zakotfs::band_bindings {

using Basis = std::optional<Array<float>>;

Band make_band(const Samples& frames, const Samples& coefficients, const Basis& basis,
               Index first, Index shift)
{
    require_shape(frames, "the frames", { -1, -1 });
    require_shape(coefficients, "coefficients", { frames.shape(0), -1, -1, -1 });
    const Index rank = coefficients.shape(3);
    if (basis)
        require_shape(*basis, "basis", { -1, rank });
    const Band band = { floats(coefficients), basis ? basis->data() : nullptr, frames.shape(0),
                        frames.shape(1), coefficients.shape(2), basis ? basis->shape(0) : rank,
                        coefficients.shape(1), rank, first, shift };
    require(band.pieces > 0 && band.length % band.pieces == 0, "the pieces must divide a frame");
    require(band.inputs > 0 && band.inputs <= band.pitch(), "basis must fit in one piece");
    require(band.taps > 0 && band.taps - 1 <= band.pitch(), "the taps must fit in one piece");
    return band;
}

Samples band_apply(const Samples& sent, const Samples& coefficients, const Basis& basis,
                   Index first, Index shift)
{
    const Band band = make_band(sent, coefficients, basis, first, shift);
    auto received = zeros<std::complex<float>>({ band.frames, band.length });
    run(ZAKOTFS_BEST(band_apply), band, floats(sent), writable(received));
    return received;
}

py::tuple band_mmse(const Samples& received, const Samples& coefficients, const Basis& basis,
                    Index first, Index shift, const Array<float>& noise_power,
                    const std::optional<Samples>& noise_band,
                    const std::optional<Array<float>>& occupied, bool with_trace)
{
    const Band band = make_band(received, coefficients, basis, first, shift);
    require_shape(noise_power, "noise_power", { band.frames });
    if (band.isolated())
        require(!noise_band && band.inputs + band.taps - 1 <= band.pitch(),
                "isolated pieces need white noise and gaps as wide as the band");
    if (noise_band) {
        require_shape(*noise_band, "noise_band", { band.length, -1 });
        require(noise_band->shape(1) <= band.taps, "noise_band must be no wider than the taps");
    }
    if (occupied)
        require_shape(*occupied, "occupied", { band.length });
    auto estimate = zeros<std::complex<float>>({ band.frames, band.length });
    auto trace = zeros<float>({ band.frames });
    run(ZAKOTFS_BEST(band_mmse),
        Mmse{ band, floats(received), noise_power.data(), noise_band ? floats(*noise_band) : nullptr,
              noise_band ? noise_band->shape(1) : 0, occupied ? occupied->data() : nullptr,
              writable(estimate), with_trace ? trace.mutable_data() : nullptr });
    return py::make_tuple(estimate, trace);
}

const Family family([](py::module_& m) {
    m.def("band_apply", &band_apply);
    m.def("band_mmse", &band_mmse);
});

} // namespace zakotfs::band_bindings
