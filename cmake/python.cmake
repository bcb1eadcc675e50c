# The Python extension: the index layer and its wrapper, once for each Faiss release, over one rslm_core.

cmake_minimum_required(VERSION 3.26)  # for the stable ABI
if(RSLM_FAISS_HEADERS)
  read_faiss_version(RSLM_FAISS_VERSIONS)
elseif(NOT CMAKE_CXX_COMPILER_ID STREQUAL "GNU" OR NOT CMAKE_SYSTEM_NAME STREQUAL "Linux")
  message(FATAL_ERROR "The extension runs on the OpenMP runtime inside the faiss-cpu wheel, so it needs Linux and GCC "
                      "(set CXX=g++); this is ${CMAKE_SYSTEM_NAME} and ${CMAKE_CXX_COMPILER_ID}")
endif()

if(CMAKE_CROSSCOMPILING)  # The target's interpreter cannot run here. Python_INCLUDE_DIR names its headers.
  find_package(Python 3.10 REQUIRED COMPONENTS Development.SABIModule)
else()
  find_package(Python 3.10 REQUIRED COMPONENTS Interpreter Development.SABIModule)
endif()
find_program(SWIG_EXECUTABLE swig REQUIRED)
file(GLOB interface_files CONFIGURE_DEPENDS swig/*.i)

set(wrapper ${PROJECT_BINARY_DIR}/native_wrap.cpp)
set(proxy ${PROJECT_BINARY_DIR}/native.py)
add_custom_command(
  OUTPUT ${wrapper} ${proxy}
  COMMAND ${SWIG_EXECUTABLE} -c++ -python -I${PROJECT_SOURCE_DIR}/swig -outdir ${PROJECT_BINARY_DIR} -o ${wrapper}
          ${PROJECT_SOURCE_DIR}/swig/native.i
  DEPENDS ${interface_files})
add_custom_target(swig_wrapper DEPENDS ${wrapper})
set_source_files_properties(${wrapper} PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON
                            COMPILE_OPTIONS "-O1;-Wno-unused-parameter;-Wno-missing-field-initializers")

# Linking against this empty library records the name libfaiss.so. At run time that is the one which
# `import faiss` has loaded, so the build needs no Faiss.
file(CONFIGURE OUTPUT ${PROJECT_BINARY_DIR}/empty.cpp CONTENT "")
add_library(faiss_name SHARED ${PROJECT_BINARY_DIR}/empty.cpp)
set_target_properties(faiss_name PROPERTIES OUTPUT_NAME faiss)

# As _SAME_CLASSES in faiss_rslm/_loader.py: these releases share an extension.
list(TRANSFORM RSLM_FAISS_VERSIONS REPLACE "^1\\.14\\.[23]$" 1.15.0 OUTPUT_VARIABLE extensions)
list(REMOVE_DUPLICATES extensions)

foreach(version IN LISTS extensions)
  string(REPLACE "." ";" parts ${version})
  list(POP_FRONT parts major minor patch)
  math(EXPR abi "${major} * 10000 + ${minor} * 100 + ${patch}")
  set(folder v${major}_${minor}_${patch})

  Python_add_library(native_${folder} MODULE USE_SABI 3.10 ${wrapper})
  add_index_layer(native_${folder})
  add_dependencies(native_${folder} swig_wrapper)
  if(RSLM_FAISS_HEADERS)
    target_compile_definitions(native_${folder} PRIVATE RSLM_FAISS_HEADERS)
    target_compile_features(native_${folder} PRIVATE cxx_std_20)  # as Faiss's headers ask
    target_include_directories(native_${folder} SYSTEM PRIVATE ${RSLM_FAISS_HEADERS})
  else()
    target_compile_definitions(native_${folder} PRIVATE RSLM_FAISS_ABI=${abi})
  endif()
  # Compiled with OpenMP but not linked with it: its symbols resolve to the runtime that Faiss brought.
  target_compile_options(native_${folder} PRIVATE -fopenmp)
  # The check at import tells virtual functions apart by address, so none may be folded into another.
  target_compile_options(native_${folder} PRIVATE $<$<CXX_COMPILER_ID:GNU>:-fno-ipa-icf>)
  target_link_options(native_${folder} PRIVATE LINKER:--no-as-needed)
  target_link_libraries(native_${folder} PRIVATE rslm_core faiss_name)
  set_target_properties(native_${folder} PROPERTIES OUTPUT_NAME _native SUFFIX .abi3.so
                                                    LIBRARY_OUTPUT_DIRECTORY ${folder} INSTALL_RPATH "$ORIGIN/..")
  install(TARGETS native_${folder} DESTINATION faiss_rslm/_native/${folder})
  install(FILES ${proxy} DESTINATION faiss_rslm/_native/${folder})
endforeach()
install(TARGETS rslm_core DESTINATION faiss_rslm/_native)
