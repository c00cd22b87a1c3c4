# One extension module for each instruction set, each with the whole core inside it. Objects built
# for different instruction sets never meet in one binary, where their inline functions would merge.

find_package(pybind11 CONFIG REQUIRED)

if(KRONGP_SIMD)
  set(levels ${KRONGP_SIMD})
elseif(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64" AND NOT CMAKE_OSX_ARCHITECTURES MATCHES "arm64")
  set(levels baseline avx2 avx512)
else()
  set(levels baseline)
endif()

# The bindings use the public interface alone, so one compile, for any CPU, serves every level.
add_library(bindings OBJECT module.cpp)
target_link_libraries(bindings PRIVATE pybind11::module)
krongp_set_options(bindings)
target_compile_options(bindings PRIVATE -O1)

foreach(level IN LISTS levels)
  Python_add_library(_core_${level} MODULE WITH_SOABI entry.cpp $<TARGET_OBJECTS:bindings>)
  krongp_add_core(_core_${level} ${level})
  target_compile_definitions(_core_${level} PRIVATE KRONGP_ENTRY=PyInit__core_${level})
  # A module exports its entry alone, so that it cannot meet another copy of the core.
  if(APPLE)
    target_link_options(_core_${level} PRIVATE "LINKER:-exported_symbol,_PyInit__core_${level}")
  else()
    target_link_options(_core_${level} PRIVATE
                        "LINKER:--version-script=${CMAKE_CURRENT_SOURCE_DIR}/exports.map")
  endif()
  install(TARGETS _core_${level} LIBRARY DESTINATION krongp)
endforeach()

Python_add_library(_cpu MODULE WITH_SOABI cpu.cpp)
target_compile_options(_cpu PRIVATE -Wall -Wextra $<$<BOOL:${KRONGP_WERROR}>:-Werror>)
install(TARGETS _cpu LIBRARY DESTINATION krongp)
