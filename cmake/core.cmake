# rslm_core: the codecs, the kernels and the search. It knows nothing of Faiss, Python or OpenMP.

file(GLOB core_sources CONFIGURE_DEPENDS cpp/format/*.cpp cpp/codec/*.cpp cpp/storage/*.cpp cpp/scan/*.cpp
     cpp/routing/*.cpp cpp/search/*.cpp cpp/store/*.cpp)
add_library(rslm_core SHARED ${core_sources} cpp/kernels/dispatch.cpp)
target_include_directories(rslm_core PUBLIC $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/cpp>)
target_link_options(rslm_core PRIVATE LINKER:-Bsymbolic-functions)

# A search calls many small functions across files.
include(CheckIPOSupported)
check_ipo_supported(RESULT links_with_inlining LANGUAGES CXX)
if(links_with_inlining AND NOT RSLM_SANITIZE AND NOT RSLM_SANITIZE_THREADS)
  set_target_properties(rslm_core PROPERTIES INTERPROCEDURAL_OPTIMIZATION ON)
endif()

# A level's flags reach that level's one file, and nothing else.
function(add_simd_level name)
  add_library(kernels_${name} OBJECT cpp/kernels/level.cpp)
  target_include_directories(kernels_${name} PRIVATE cpp)
  target_compile_definitions(kernels_${name} PRIVATE RSLM_LEVEL=${name})
  target_compile_options(kernels_${name} PRIVATE ${ARGN})
  target_sources(rslm_core PRIVATE $<TARGET_OBJECTS:kernels_${name}>)
endfunction()

add_simd_level(scalar)
if(RSLM_BUILD STREQUAL "core-test" AND RSLM_EMULATE_AVX512)
  target_compile_definitions(rslm_core PRIVATE RSLM_EMULATE_AVX512)
  foreach(level avx512bw avx512)
    add_simd_level(${level} -O1 -Wno-psabi -DRSLM_EMULATE_AVX512 -I${PROJECT_SOURCE_DIR}/tests/cpp/emulated)
  endforeach()
elseif(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  add_simd_level(avx2 -mavx2 -mfma -mpopcnt)
  set(avx512_flags -mavx512f -mavx512bw -mavx512dq -mavx512vl -mfma -mpopcnt)
  add_simd_level(avx512bw ${avx512_flags})
  add_simd_level(avx512 ${avx512_flags} -mavx512vbmi -mavx512vnni)
elseif(CMAKE_SYSTEM_PROCESSOR MATCHES "aarch64|arm64")
  add_simd_level(neon)
endif()
