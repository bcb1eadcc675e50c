# The index layer, which subclasses Faiss and so is built for one Faiss release at a time.

function(add_index_layer target)
  file(GLOB sources CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/cpp/index/*.cpp)
  target_sources(${target} PRIVATE ${sources})
  # As one file it compiles in a third of the time: most of that goes on headers.
  set_target_properties(${target} PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
  target_link_options(${target} PRIVATE LINKER:-Bsymbolic-functions)
endfunction()

# Sets `variable` to the release whose headers RSLM_FAISS_HEADERS holds, such as 1.15.0.
function(read_faiss_version variable)
  set(header ${RSLM_FAISS_HEADERS}/faiss/Index.h)
  if(NOT EXISTS ${header})
    message(FATAL_ERROR "RSLM_FAISS_HEADERS must name the folder that holds faiss/Index.h, not '${RSLM_FAISS_HEADERS}'")
  endif()
  file(STRINGS ${header} parts REGEX "^#define FAISS_VERSION_(MAJOR|MINOR|PATCH) ")
  list(TRANSFORM parts REPLACE "[^0-9]" "")
  list(JOIN parts "." version)
  if(version VERSION_LESS 1.15.0)
    message(FATAL_ERROR "faiss_rslm needs Faiss 1.15.0 or later; ${header} is of ${version}")
  endif()
  set(${variable} ${version} PARENT_SCOPE)
endfunction()
