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
add_executable(emulator emulator.cpp)
target_link_libraries(emulator PRIVATE krongp::krongp)

enable_testing()
add_test(NAME cpp_example COMMAND example)

# The file that `python examples/epidemic.py <folder>` exports.
set(KRONGP_EMULATOR epidemic.kge CACHE FILEPATH "The emulator to load")
add_test(NAME cpp_emulator COMMAND emulator "${KRONGP_EMULATOR}")
