# One extension module for each instruction set, each with the whole core inside it. Objects built
# with different -march flags never meet in one binary, where their inline functions would merge.

find_package(pybind11 CONFIG REQUIRED)

if(KRONGP_SIMD)
  set(levels ${KRONGP_SIMD})
elseif(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64" AND NOT CMAKE_OSX_ARCHITECTURES MATCHES "arm64")
  set(levels baseline avx2 avx512)
else()
  set(levels baseline)
endif()

list(FILTER krongp_sources EXCLUDE REGEX "/c_interface\\.cpp$")
foreach(level IN LISTS levels)
  pybind11_add_module(_core_${level} NO_EXTRAS module.cpp)
  krongp_add_core(_core_${level} ${level})
  target_compile_definitions(_core_${level} PRIVATE KRONGP_EMBEDDED KRONGP_MODULE=_core_${level})
  install(TARGETS _core_${level} LIBRARY DESTINATION krongp)
endforeach()
set_source_files_properties(module.cpp PROPERTIES COMPILE_OPTIONS -O1)

Python_add_library(_cpu MODULE WITH_SOABI cpu.cpp)
target_compile_options(_cpu PRIVATE -Wall -Wextra $<$<BOOL:${KRONGP_WERROR}>:-Werror>)
install(TARGETS _cpu LIBRARY DESTINATION krongp)
