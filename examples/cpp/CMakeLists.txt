cmake_minimum_required(VERSION 3.20)
project(krongp_cpp_example LANGUAGES CXX)

# Uses the installed package, or with -DKRONGP_SOURCE=<checkout> builds krongp as a subproject.
if(KRONGP_SOURCE)
  add_subdirectory("${KRONGP_SOURCE}" krongp)
else()
  find_package(krongp REQUIRED)
endif()

add_executable(example main.cpp)
target_link_libraries(example PRIVATE krongp::krongp)

enable_testing()
add_test(NAME cpp_example COMMAND example)
