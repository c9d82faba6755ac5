option(ZAKOTFS_WERROR "Treat compiler warnings as errors" OFF)
option(ZAKOTFS_SANITIZE "Build the kernels with AddressSanitizer and UBSan" OFF)

add_compile_options(-Wall -Wextra -Wpedantic -fno-math-errno -ffp-contract=fast)
if(ZAKOTFS_WERROR)
    add_compile_options(-Werror)
endif()
if(ZAKOTFS_SANITIZE)
    add_compile_options(-fsanitize=address,undefined -fno-sanitize-recover=all)
    add_link_options(-fsanitize=address,undefined)
endif()

# Each folder has kernels, the kernels.h that defines them, and their bindings.cpp.
file(GLOB bindings CONFIGURE_DEPENDS */bindings.cpp)
file(GLOB kernels CONFIGURE_DEPENDS */*.cpp)
list(REMOVE_ITEM kernels ${bindings})

pybind11_add_module(_kernels NO_EXTRAS module.cpp ${bindings})
# Compiled one by one, each would spend most of its time on pybind11's headers.
set_target_properties(_kernels PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)

# The same sources are built once for each instruction set; module.cpp picks one at run time.
function(add_instruction_set name)
    add_library(kernels_${name} OBJECT ${kernels})
    target_compile_definitions(kernels_${name} PRIVATE ZAKOTFS_ISA=${name})
    target_compile_options(kernels_${name} PRIVATE ${ARGN})
    set_target_properties(kernels_${name} PROPERTIES
        POSITION_INDEPENDENT_CODE ON CXX_VISIBILITY_PRESET hidden)
    target_link_libraries(_kernels PRIVATE kernels_${name})
endfunction()

add_instruction_set(portable)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
    target_compile_definitions(_kernels PRIVATE ZAKOTFS_X86)
    add_instruction_set(avx2 -mavx2 -mfma)
    add_instruction_set(avx512
        -mavx512f -mavx512bw -mavx512dq -mavx512vl -mfma -mprefer-vector-width=512)
endif()
