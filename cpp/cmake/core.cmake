# Defines krongp_add_core, which compiles the core into a target.

find_package(Threads REQUIRED)
include("${CMAKE_CURRENT_LIST_DIR}/eigen.cmake")

set(krongp_root "${CMAKE_CURRENT_LIST_DIR}/..")
file(GLOB krongp_sources CONFIGURE_DEPENDS "${krongp_root}/src/*/*.cpp")

function(krongp_add_core target level)
  if(level STREQUAL "avx2")
    target_compile_options(${target} PRIVATE -march=x86-64-v3)
  elseif(level STREQUAL "avx512")
    target_compile_options(${target} PRIVATE -march=x86-64-v4)
    if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU" AND CMAKE_CXX_COMPILER_VERSION VERSION_LESS 13)
      # GCC 12 warns about the deliberately undefined values in its own AVX-512 header.
      target_compile_options(${target} PRIVATE -Wno-maybe-uninitialized -Wno-uninitialized)
    endif()
  elseif(NOT level STREQUAL "baseline")
    message(FATAL_ERROR "KRONGP_SIMD is '${level}'; use baseline, avx2 or avx512.")
  endif()
  target_sources(${target} PRIVATE ${krongp_sources})
  target_include_directories(${target} PRIVATE "${krongp_root}/include" "${krongp_root}/src")
  target_include_directories(${target} SYSTEM PRIVATE "${KRONGP_EIGEN_DIR}")
  target_compile_features(${target} PUBLIC cxx_std_17)
  # Neither -f flag gives up accuracy: they allow fused multiply-adds and inline square roots.
  target_compile_options(${target} PRIVATE -Wall -Wextra -ffp-contract=fast -fno-math-errno
                                           $<$<BOOL:${KRONGP_WERROR}>:-Werror>)
  # Eigen gets a namespace of its own, so that the linker cannot merge its functions with those
  # of a host that compiled Eigen with other flags.
  target_compile_definitions(${target} PRIVATE
    Eigen=krongp_eigen EIGEN_DONT_PARALLELIZE EIGEN_MPL2_ONLY
    KRONGP_LEVEL="${level}" KRONGP_VERSION="${PROJECT_VERSION}"
    KRONGP_COMPILER="${CMAKE_CXX_COMPILER_ID} ${CMAKE_CXX_COMPILER_VERSION}")
  target_link_libraries(${target} PRIVATE Threads::Threads)
  set_target_properties(${target} PROPERTIES
    CXX_VISIBILITY_PRESET hidden VISIBILITY_INLINES_HIDDEN ON POSITION_INDEPENDENT_CODE ON
    UNITY_BUILD ON UNITY_BUILD_MODE GROUP)
  # Each layer compiles as one unit, which reads Eigen's headers once.
  foreach(source IN LISTS krongp_sources)
    get_filename_component(layer "${source}" DIRECTORY)
    get_filename_component(layer "${layer}" NAME)
    set_source_files_properties("${source}" PROPERTIES UNITY_GROUP "${layer}")
  endforeach()
  set_source_files_properties("${krongp_root}/src/api/c_interface.cpp" PROPERTIES
                              SKIP_UNITY_BUILD_INCLUSION ON)
endfunction()
