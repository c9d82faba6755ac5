#include "../binding.h"
#include "kernels.h"

namespace zakotfs::recordings_bindings {

py::tuple to_integers(const Array<float>& values, Index bits, bool is_signed)
{
    require_shape(values, "values", { -1 });
    require(bits == 8 || bits == 16, "bits must be 8 or 16");
    Array<std::uint8_t> out(values.size() * bits / 8);
    const Index clipped =
        run(ZAKOTFS_BEST(to_integers), ToIntegers{ values.data(), values.size(), bits, is_signed, out.mutable_data() });
    return py::make_tuple(out, clipped);
}

Array<float> from_integers(const Array<std::uint8_t>& bytes, Index bits, bool is_signed)
{
    require_shape(bytes, "bytes", { -1 });
    require((bits == 8 || bits == 16) && bytes.size() * 8 % bits == 0, "bits must be 8 or 16, and fit the bytes");
    Array<float> out(bytes.size() * 8 / bits);
    run(ZAKOTFS_BEST(from_integers), FromIntegers{ bytes.data(), out.size(), bits, is_signed, out.mutable_data() });
    return out;
}

const Family family([](py::module_& m) {
    m.def("to_integers", &to_integers);
    m.def("from_integers", &from_integers);
});

} // namespace zakotfs::recordings_bindings
