set(names model sampling prediction emulator c_interface cgroup)
# Counting allocations needs glibc's malloc, which a sanitizer replaces.
include(CheckCXXSymbolExists)
check_cxx_symbol_exists(__GLIBC__ cstdlib KRONGP_GLIBC)
if(KRONGP_GLIBC AND NOT CMAKE_CXX_FLAGS MATCHES "sanitize")
  list(APPEND names allocation)
endif()

foreach(name IN LISTS names)
  add_executable(test_${name} test_${name}.cpp)
  target_link_libraries(test_${name} PRIVATE krongp::krongp Threads::Threads)
  target_compile_options(test_${name} PRIVATE -O1 -Wall -Wextra $<$<BOOL:${KRONGP_WERROR}>:-Werror>)
  add_test(NAME ${name} COMMAND test_${name})
endforeach()

# The library does not export its reader of cgroups.
target_sources(test_cgroup PRIVATE ../src/support/cgroup.cpp)
target_include_directories(test_cgroup PRIVATE ../src)
