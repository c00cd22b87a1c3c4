# Defines krongp_add_core, which puts the core for one instruction set into a target.

find_package(Threads REQUIRED)
include("${CMAKE_CURRENT_LIST_DIR}/eigen.cmake")

set(krongp_root "${CMAKE_CURRENT_LIST_DIR}/..")
file(GLOB_RECURSE krongp_sources CONFIGURE_DEPENDS "${krongp_root}/src/*.cpp")

# Each file of kernels/families defines the family whose name is the file's in camel case.
set(families "")
foreach(source IN LISTS krongp_sources)
  if(source MATCHES "/kernels/families/([a-z0-9_]+)\\.cpp$")
    string(REPLACE "_" ";" words "${CMAKE_MATCH_1}")
    string(APPEND families "KRONGP_FAMILY(")
    foreach(word IN LISTS words)
      string(SUBSTRING "${word}" 0 1 initial)
      string(SUBSTRING "${word}" 1 -1 rest)
      string(TOUPPER "${initial}" initial)
      string(APPEND families "${initial}${rest}")
    endforeach()
    string(APPEND families ")\n")
  endif()
endforeach()
set(krongp_generated "${PROJECT_BINARY_DIR}/generated")
file(CONFIGURE OUTPUT "${krongp_generated}/families.inc" CONTENT "${families}")

# Instantiating Eigen is most of the compile, so the core is two units and not one for each file.
# The hot one has the inner loops, and is compiled for each instruction set. The other is compiled
# once, for any CPU. The C interface is the library's alone.
set(hot_files
    linalg/.* kernels/.* solvers/.* api/kronecker
    evaluate/separable evaluate/factor_state evaluate/spectral.* evaluate/grid_spectrum
    evaluate/density evaluate/cell_products evaluate/outputs_evaluator
    evaluate/field_evaluator evaluate/iterated_holes evaluate/vecchia evaluate/cell_covariance
    evaluate/dissection
    sample/chebyshev sample/envelope sample/draws sample/ellipsoid
    predict/kriging predict/mixture predict/student)
list(JOIN hot_files "|" hot_files)
set(hot "")
set(common "")
foreach(source IN LISTS krongp_sources)
  if(source MATCHES "/\\.\\./src/(${hot_files})\\.cpp$")
    string(APPEND hot "#include \"${source}\"\n")
  elseif(NOT source MATCHES "/src/api/c_[a-z_]+\\.cpp$")
    string(APPEND common "#include \"${source}\"\n")
  endif()
endforeach()
file(CONFIGURE OUTPUT "${krongp_generated}/hot.cpp" CONTENT "${hot}")
file(CONFIGURE OUTPUT "${krongp_generated}/common.cpp" CONTENT "${common}")

# The best level that the building machine runs, by what the compiler's -march=native enables.
if("native" IN_LIST KRONGP_SIMD)
  execute_process(COMMAND "${CMAKE_CXX_COMPILER}" -march=native -dM -E -x c++ /dev/null
                  OUTPUT_VARIABLE macros ERROR_QUIET)
  set(best baseline)
  foreach(needs IN ITEMS "avx2;AVX2;FMA;BMI2;F16C;LZCNT" "avx512;AVX512BW;AVX512CD;AVX512DQ;AVX512VL")
    list(POP_FRONT needs level)
    foreach(feature IN LISTS needs)
      if(NOT macros MATCHES "__${feature}__")
        set(level ${best})
      endif()
    endforeach()
    set(best ${level})
  endforeach()
  list(TRANSFORM KRONGP_SIMD REPLACE native ${best})
  list(REMOVE_DUPLICATES KRONGP_SIMD)
endif()

function(krongp_set_options target)
  target_include_directories(${target} PRIVATE "${krongp_root}/include" "${krongp_root}/src")
  target_compile_features(${target} PUBLIC cxx_std_17)
  target_compile_options(${target} PRIVATE -Wall -Wextra $<$<BOOL:${KRONGP_WERROR}>:-Werror>)
  set_target_properties(${target} PROPERTIES
    CXX_VISIBILITY_PRESET hidden VISIBILITY_INLINES_HIDDEN ON POSITION_INDEPENDENT_CODE ON)
endfunction()

function(krongp_add_unit target name)
  add_library(${target} OBJECT "${krongp_generated}/${name}.cpp")
  krongp_set_options(${target})
  target_include_directories(${target} PRIVATE "${krongp_generated}")
  target_include_directories(${target} SYSTEM PRIVATE "${KRONGP_EIGEN_DIR}")
  # Neither -f flag gives up accuracy: they allow fused multiply-adds and inline square roots.
  target_compile_options(${target} PRIVATE -ffp-contract=fast -fno-math-errno)
  # Eigen gets a namespace of its own, so that the linker cannot merge its functions with those
  # of a host that compiled Eigen with other flags. One alignment lets the units share matrices.
  target_compile_definitions(${target} PRIVATE
    Eigen=krongp_eigen EIGEN_DONT_PARALLELIZE EIGEN_MPL2_ONLY EIGEN_MAX_ALIGN_BYTES=64)
endfunction()

function(krongp_compile_common target)
  krongp_add_unit(${target} common)
  # More optimisation would only slow the compile.
  target_compile_options(${target} PRIVATE $<$<CONFIG:Release>:-O1>)
  # At that level GCC cannot see that Eigen's inner product sets its partial sums before use.
  target_compile_options(${target} PRIVATE $<$<CXX_COMPILER_ID:GNU>:-Wno-maybe-uninitialized>)
  target_compile_definitions(${target} PRIVATE KRONGP_ANY_CPU KRONGP_VERSION="${PROJECT_VERSION}"
    KRONGP_COMPILER="${CMAKE_CXX_COMPILER_ID} ${CMAKE_CXX_COMPILER_VERSION}")
endfunction()

function(krongp_compile_hot target level)
  krongp_add_unit(${target} hot)
  target_compile_definitions(${target} PRIVATE KRONGP_LEVEL="${level}")
  if(level STREQUAL "avx2")
    target_compile_options(${target} PRIVATE -march=x86-64-v3)
  elseif(level STREQUAL "avx512")
    target_compile_options(${target} PRIVATE -march=x86-64-v4)
    # Eigen 5's unrolled kernels for this level are slow to compile, and serve only large matrices.
    target_compile_definitions(${target} PRIVATE EIGEN_USE_AVX512_GEMM_KERNELS=0
                                                 EIGEN_USE_AVX512_TRSM_KERNELS=0)
    if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU" AND CMAKE_CXX_COMPILER_VERSION VERSION_LESS 13)
      # GCC 12 warns about the deliberately undefined values in its own AVX-512 header.
      target_compile_options(${target} PRIVATE -Wno-maybe-uninitialized -Wno-uninitialized)
    endif()
  elseif(NOT level STREQUAL "baseline")
    message(FATAL_ERROR "KRONGP_SIMD is '${level}'; use baseline, avx2, avx512 or native.")
  endif()
endfunction()

# A build that has both the library and the Python modules compiles each unit once. The hot unit is
# linked first, so that its copies of inline functions are the ones kept.
function(krongp_add_core target level)
  if(NOT TARGET krongp_common)
    krongp_compile_common(krongp_common)
  endif()
  if(NOT TARGET krongp_hot_${level})
    krongp_compile_hot(krongp_hot_${level} ${level})
  endif()
  target_sources(${target} PRIVATE $<TARGET_OBJECTS:krongp_hot_${level}>
                                   $<TARGET_OBJECTS:krongp_common>)
  target_link_libraries(${target} PRIVATE Threads::Threads)
  krongp_set_options(${target})
endfunction()
