foreach(name IN ITEMS model sampling prediction c_interface cgroup)
  add_executable(test_${name} test_${name}.cpp)
  target_link_libraries(test_${name} PRIVATE krongp::krongp Threads::Threads)
  target_compile_options(test_${name} PRIVATE -O1 -Wall -Wextra $<$<BOOL:${KRONGP_WERROR}>:-Werror>)
  add_test(NAME ${name} COMMAND test_${name})
endforeach()

# The library does not export its reader of cgroups.
target_sources(test_cgroup PRIVATE ../src/support/cgroup.cpp)
target_include_directories(test_cgroup PRIVATE ../src)
