// The Python module: the choice of instruction set, and the functions of every folder.
#include "binding.h"

using namespace zakotfs;

namespace {

struct InstructionSet {
    std::string name;
    Isa isa;
};

// The best comes first.
std::vector<InstructionSet> usable_sets()
{
    std::vector<InstructionSet> sets;
#if defined(ZAKOTFS_X86)
    __builtin_cpu_init();
    if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512bw") &&
        __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl"))
        sets.push_back({ "avx512", Isa::avx512 });
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        sets.push_back({ "avx2", Isa::avx2 });
#endif
    sets.push_back({ "portable", Isa::portable });
    return sets;
}

const std::vector<InstructionSet> sets = usable_sets();

std::vector<std::string> instruction_sets()
{
    std::vector<std::string> names;
    for (const auto& set : sets)
        names.push_back(set.name);
    return names;
}

void use_instruction_set(const std::string& name)
{
    const auto found =
        std::find_if(sets.begin(), sets.end(), [&](const auto& set) { return set.name == name; });
    if (found == sets.end())
        throw py::value_error("instruction set '" + name + "' is not available on this processor");
    chosen = found->isa;
}

std::string instruction_set()
{
    return std::find_if(sets.begin(), sets.end(), [](const auto& set) { return set.isa == chosen; })->name;
}

} // namespace

PYBIND11_MODULE(_kernels, m)
{
    m.doc() = "Hot loops of gr-zakotfs. The kernels.h of each folder in lib/ defines its own.";
    chosen = sets.front().isa;
    m.def("instruction_sets", &instruction_sets);
    m.def("instruction_set", &instruction_set);
    m.def("use_instruction_set", &use_instruction_set);
    for (const auto define : Family::all())
        define(m);
}
