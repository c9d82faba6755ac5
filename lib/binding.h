// What the bindings.cpp of every folder needs: shape checks, the choice of instruction set, and the GIL.
#pragma once

#include "interface.h"

#include <pybind11/complex.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <algorithm>
#include <atomic>
#include <optional>
#include <string>
#include <vector>

// The kernel of this name, for the instruction set in use.
#if defined(ZAKOTFS_X86)
#define ZAKOTFS_BEST(name) \
    (chosen == Isa::avx512 ? avx512::name : chosen == Isa::avx2 ? avx2::name : portable::name)
#else
#define ZAKOTFS_BEST(name) portable::name
#endif

namespace zakotfs {

namespace py = pybind11;

enum class Isa { portable, avx2, avx512 };
inline std::atomic<Isa> chosen = Isa::portable;

// A folder enters its functions in the module by defining one of these.
struct Family {
    using Define = void (*)(py::module_&);

    explicit Family(Define define) { all().push_back(define); }

    static std::vector<Define>& all()
    {
        static std::vector<Define> families;
        return families;
    }
};

template <typename T>
using Array = py::array_t<T, py::array::c_style | py::array::forcecast>;
using Samples = Array<std::complex<float>>;

inline bool power_of_two(Index n) { return n > 0 && (n & (n - 1)) == 0; }

inline void require(bool condition, const char* message)
{
    if (!condition)
        throw py::value_error(message);
}

// A negative extent stands for any.
inline void require_shape(const py::array& array, const char* name, std::initializer_list<Index> shape)
{
    bool fits = array.ndim() == Index(shape.size());
    std::string wanted;
    Index axis = 0;
    for (const Index extent : shape) {
        fits = fits && (extent < 0 || array.shape(axis) == extent);
        wanted += (axis++ ? ", " : "") + (extent < 0 ? "any" : std::to_string(extent));
    }
    if (!fits)
        throw py::value_error(std::string(name) + " must have shape (" + wanted + ")");
}

inline const float* floats(const Samples& array) { return reinterpret_cast<const float*>(array.data()); }
inline float* writable(Samples& array) { return reinterpret_cast<float*>(array.mutable_data()); }

template <typename T>
Array<T> zeros(std::vector<Index> shape)
{
    Array<T> array(shape);
    std::fill_n(array.mutable_data(), array.size(), T{});
    return array;
}

template <typename Kernel, typename... Arguments>
auto run(Kernel kernel, const Arguments&... arguments)
{
    const py::gil_scoped_release release;
    return kernel(arguments...);
}

} // namespace zakotfs
