# Read by find_package(faiss_rslm). Defines faiss_rslm::faiss_rslm, and faiss_rslm::core, which needs no Faiss.

include(CMakeFindDependencyMacro)
find_dependency(OpenMP COMPONENTS CXX)
include(${CMAKE_CURRENT_LIST_DIR}/faiss_rslm-targets.cmake)
