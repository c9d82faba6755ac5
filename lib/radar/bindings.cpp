#include "../binding.h"
#include "kernels.h"

namespace zakotfs::radar_bindings {

using Indices = Array<std::int64_t>;

LagBlocks checked(const Samples& echo, const Samples& sent, const Indices& echo_starts,
                  const Indices& sent_starts, const Indices& counts, Index lags)
{
    require_shape(echo, "echo", { -1 });
    require_shape(sent, "sent", { -1 });
    require_shape(counts, "counts", { -1 });
    require_shape(echo_starts, "echo_starts", { counts.size() });
    require_shape(sent_starts, "sent_starts", { counts.size() });
    require(lags > 0 && lags <= sent.size(), "lags must be from 1 to the length of sent");
    Index longest = 0;
    for (Index b = 0; b < counts.size(); ++b) {
        const Index count = counts.data()[b], heard = echo_starts.data()[b], own = sent_starts.data()[b];
        require(count >= 0 && heard >= 0 && heard <= echo.size() - count && own >= lags - 1 &&
                    own <= sent.size() - count,
                "every block must lie inside echo, and with all its lags inside sent");
        longest = std::max(longest, count);
    }
    return { floats(echo),  floats(sent),  echo_starts.data(), sent_starts.data(),
             counts.data(), counts.size(), lags,               longest };
}

Samples correlate_blocks(const Samples& echo, const Samples& sent, const Indices& echo_starts,
                         const Indices& sent_starts, const Indices& counts, Index lags)
{
    const LagBlocks job = checked(echo, sent, echo_starts, sent_starts, counts, lags);
    Samples out({ job.blocks, lags });
    run(ZAKOTFS_BEST(correlate_blocks), job, writable(out));
    return out;
}

// It writes into the caller's array, because fresh memory of this size costs as much as the filter.
void cancel_blocks(const Samples& echo, const Samples& sent, const Indices& echo_starts,
                   const Indices& sent_starts, const Indices& counts, const Samples& taps,
                   py::array_t<std::complex<float>, py::array::c_style> out)
{
    require_shape(taps, "taps", { counts.size(), -1 });
    const LagBlocks job = checked(echo, sent, echo_starts, sent_starts, counts, taps.shape(1));
    require_shape(out, "out", { echo.size() });
    require(out.data() != echo.data(), "out must not be echo itself");
    run(ZAKOTFS_BEST(cancel_blocks), job, floats(taps), reinterpret_cast<float*>(out.mutable_data()));
}

const Family family([](py::module_& m) {
    m.def("correlate_blocks", &correlate_blocks);
    m.def("cancel_blocks", &cancel_blocks, py::arg("echo"), py::arg("sent"), py::arg("echo_starts"),
          py::arg("sent_starts"), py::arg("counts"), py::arg("taps"), py::arg("out").noconvert());
});

} // namespace zakotfs::radar_bindings
