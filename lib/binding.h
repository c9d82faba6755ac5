// What the bindings.cpp of every folder needs: shape checks, the choice of instruction set, and the GIL.
#pragma once

#include "interface.h"

#include <pybind11/complex.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <algorithm>
#include <atomic>
#include <chrono>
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

// Releases the GIL while it lives. A thread that waits for the GIL sleeps, and waking it takes longer than
// the few lines of Python between two kernels. So it first spins while another thread is in such lines.
class WithoutGil
{
public:
    // How long another thread may have had the GIL before it is taken to have left Python.
    static constexpr std::int64_t brief_ns = 100'000;
    // For the steps of a frame, whose threads have a core each and nothing else to do.
    static constexpr std::int64_t patient_ns = 500'000;

    explicit WithoutGil(std::int64_t turn_ns = brief_ns) : d_turn_ns(turn_ns), d_state(PyEval_SaveThread())
    {
        busy_since().compare_exchange_strong(own_turn(), 0);
    }

    ~WithoutGil()
    {
        for (const std::int64_t limit = now() + 2 * d_turn_ns;;) {
            std::int64_t since = busy_since().load();
            const std::int64_t time = own_turn() = now();
            if (time > limit || (time > since + d_turn_ns && busy_since().compare_exchange_weak(since, time)))
                break;
#if defined(ZAKOTFS_X86)
            __builtin_ia32_pause();
#endif
        }
        PyEval_RestoreThread(d_state);
    }

    WithoutGil(const WithoutGil&) = delete;
    WithoutGil& operator=(const WithoutGil&) = delete;

private:
    static std::int64_t now() { return std::chrono::steady_clock::now().time_since_epoch() / std::chrono::nanoseconds(1); }

    static std::atomic<std::int64_t>& busy_since()
    {
        static std::atomic<std::int64_t> time = 0;
        return time;
    }

    static std::int64_t& own_turn()
    {
        static thread_local std::int64_t since = 0;
        return since;
    }

    const std::int64_t d_turn_ns;
    PyThreadState* d_state;
};

template <typename Kernel, typename... Arguments>
auto run(Kernel kernel, const Arguments&... arguments)
{
    const WithoutGil released;
    return kernel(arguments...);
}

} // namespace zakotfs
