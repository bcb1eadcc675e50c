cmake_minimum_required(VERSION 3.26)
project(faiss_rslm VERSION 0.1.0 LANGUAGES CXX)

set(RSLM_FAISS_VERSIONS "1.15.0;1.15.1;1.16.0;1.16.1" CACHE STRING "Faiss releases to build the index layer for")
option(RSLM_WERROR "Treat warnings as errors" OFF)

if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release)
endif()
set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
# Codes must have the same bytes on every CPU, so the compiler may not fuse a multiply with an add.
add_compile_options(-Wall -Wextra $<$<BOOL:${RSLM_WERROR}>:-Werror> -ffp-contract=off -fno-math-errno
                    -fno-semantic-interposition)

include(cmake/core.cmake)
include(cmake/python.cmake)
