#include "../binding.h"
#include "kernels.h"

namespace zakotfs::viterbi_bindings {

Array<std::uint8_t> viterbi(const Array<float>& llrs, const Array<std::int32_t>& sources,
                            const Array<float>& signs)
{
    require_shape(llrs, "llrs", { -1, -1 });
    require_shape(sources, "sources", { -1 });
    require_shape(signs, "signs", { sources.size() });
    require(sources.size() % 2 == 0, "sources must hold two entries a step");
    require(std::all_of(sources.data(), sources.data() + sources.size(),
                        [&](Index source) { return source >= 0 && source < llrs.shape(1); }),
            "sources must lie inside a row of llrs");
    Array<std::uint8_t> bits({ llrs.shape(0), sources.size() / 2 });
    run(ZAKOTFS_BEST(viterbi), Viterbi{ llrs.data(), sources.data(), signs.data(), llrs.shape(0),
                                    llrs.shape(1), bits.shape(1), bits.mutable_data() });
    return bits;
}

const Family family([](py::module_& m) {
    m.def("viterbi", &viterbi);
});

} // namespace zakotfs::viterbi_bindings
