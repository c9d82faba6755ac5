#include "../simd.h"
#include "kernels.h"

namespace zakotfs::ZAKOTFS_ISA {
namespace {

template <typename Integer>
void convert(const FromIntegers& job)
{
    const float half = float(1 << (job.bits - 1)), middle = job.is_signed ? 0 : half - 0.5f, scale = 1 / half;
    const auto* __restrict in = static_cast<const unsigned char*>(job.in);
    float* __restrict out = job.out;
    for (Index n = 0, count = job.count; n < count; ++n) {
        // A file's samples need not be aligned.
        Integer value;
        std::memcpy(&value, in + n * Index(sizeof value), sizeof value);
        out[n] = (float(value) - middle) * scale;
    }
}

} // namespace

void from_integers(const FromIntegers& job)
{
    if (job.bits == 8)
        job.is_signed ? convert<std::int8_t>(job) : convert<std::uint8_t>(job);
    else
        job.is_signed ? convert<std::int16_t>(job) : convert<std::uint16_t>(job);
}

} // namespace zakotfs::ZAKOTFS_ISA
