# The installable C++ package: faiss_rslm::faiss_rslm, built against the headers and library of one Faiss.

include(CMakePackageConfigHelpers)
include(GNUInstallDirs)

find_package(OpenMP REQUIRED COMPONENTS CXX)
read_faiss_version(faiss_version)
find_library(RSLM_FAISS_LIBRARY libfaiss.so HINTS ${RSLM_FAISS_HEADERS}/../lib ${RSLM_FAISS_HEADERS}/../lib64 REQUIRED
             DOC "The shared Faiss library that RSLM_FAISS_HEADERS belongs to")
message(STATUS "Building for Faiss ${faiss_version}: ${RSLM_FAISS_LIBRARY}")

add_library(faiss_rslm SHARED)
add_index_layer(faiss_rslm)
target_compile_definitions(faiss_rslm PUBLIC RSLM_FAISS_HEADERS)
target_compile_features(faiss_rslm PUBLIC cxx_std_20)  # as Faiss's headers ask
target_include_directories(faiss_rslm SYSTEM PUBLIC ${RSLM_FAISS_HEADERS})
target_link_libraries(faiss_rslm PUBLIC rslm_core ${RSLM_FAISS_LIBRARY} OpenMP::OpenMP_CXX)
set_target_properties(faiss_rslm PROPERTIES INSTALL_RPATH "$ORIGIN" INSTALL_RPATH_USE_LINK_PATH ON)
set_target_properties(rslm_core PROPERTIES EXPORT_NAME core)

set(headers ${CMAKE_INSTALL_INCLUDEDIR}/faiss_rslm)
set(package ${CMAKE_INSTALL_LIBDIR}/cmake/faiss_rslm)
install(TARGETS faiss_rslm rslm_core EXPORT faiss_rslm-targets INCLUDES DESTINATION ${headers})
install(DIRECTORY cpp/format cpp/codec cpp/storage cpp/scan cpp/routing cpp/search cpp/store cpp/index
        DESTINATION ${headers} FILES_MATCHING PATTERN "*.h")
include(cmake/forwarding_headers.cmake)
write_forwarding_headers(${PROJECT_BINARY_DIR}/forwarding)
install(DIRECTORY ${PROJECT_BINARY_DIR}/forwarding/ DESTINATION ${headers})
install(FILES cpp/kernels/kernels.h DESTINATION ${headers}/kernels)
install(FILES cpp/faiss_abi/faiss.h DESTINATION ${headers}/faiss_abi)
install(EXPORT faiss_rslm-targets NAMESPACE faiss_rslm:: DESTINATION ${package})
write_basic_package_version_file(faiss_rslm-config-version.cmake COMPATIBILITY SameMinorVersion)
install(FILES cmake/faiss_rslm-config.cmake ${PROJECT_BINARY_DIR}/faiss_rslm-config-version.cmake DESTINATION ${package})
