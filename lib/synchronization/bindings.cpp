#include "../binding.h"
#include "kernels.h"

namespace zakotfs::synchronization_bindings {

Samples repetition(const Samples& samples, Index period)
{
    require_shape(samples, "samples", { -1 });
    require(period > 0 && period % repetition_hop == 0, "period must be a multiple of the hop");
    const Index spare = samples.size() - 3 * period;
    Samples out(spare < 0 ? 0 : spare / repetition_hop + 1);
    run(ZAKOTFS_BEST(repetition), floats(samples), out.size(), period, writable(out));
    return out;
}

void require_inside(const Samples& samples, const Array<std::int64_t>& starts, Index length)
{
    require_shape(samples, "samples", { -1 });
    require_shape(starts, "starts", { -1 });
    require(std::all_of(starts.data(), starts.data() + starts.size(),
                        [&](Index start) { return start >= 0 && start <= samples.size() - length; }),
            "what begins at starts must lie inside the samples");
}

Array<double> match_preamble(const Samples& samples, const Array<std::int64_t>& starts,
                             const Array<double>& cycles, const Array<float>& sequence, Index period,
                             Index reach, Index window)
{
    const Index bins = sequence.size();
    require(power_of_two(bins) && power_of_two(period) && bins <= period,
            "sequence and period must be powers of two long, in that order");
    require(reach >= 0 && reach <= period / 2 && window > 0 && window <= bins,
            "reach and window must fit in the period");
    require_inside(samples, starts, 3 * period);
    require_shape(cycles, "cycles", { starts.size() });
    Array<double> out({ starts.size(), Index(3) });
    run(ZAKOTFS_BEST(match_preamble), Match{ floats(samples), starts.data(), cycles.data(), sequence.data(),
                                         starts.size(), period, bins, reach, window, out.mutable_data() });
    return out;
}

Array<double> survey_frames(const Samples& samples, const Array<std::int64_t>& starts, Index rows,
                            Index row, Index reach, Index quiet, float data_symbols)
{
    require(rows > 0 && reach >= 0 && quiet >= 0 && reach + quiet < row / 2,
            "reach and quiet must fit in half a row");
    require_inside(samples, starts, rows * row);
    Array<double> out({ starts.size(), Index(5) });
    run(ZAKOTFS_BEST(survey_frames), Survey{ floats(samples), starts.data(), starts.size(), rows, row, reach,
                                         quiet, data_symbols, out.mutable_data() });
    return out;
}

const Family family([](py::module_& m) {
    m.def("repetition", &repetition);
    m.def("match_preamble", &match_preamble);
    m.def("survey_frames", &survey_frames);
    m.attr("REPETITION_HOP") = repetition_hop;
});

} // namespace zakotfs::synchronization_bindings
