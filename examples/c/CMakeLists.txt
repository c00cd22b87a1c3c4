cmake_minimum_required(VERSION 3.20)
project(krongp_c_example LANGUAGES C)

find_package(krongp REQUIRED)

add_executable(example main.c)
target_link_libraries(example PRIVATE krongp::krongp m)

find_package(Threads REQUIRED)
add_executable(emulator emulator.c)
target_link_libraries(emulator PRIVATE krongp::krongp Threads::Threads m)

enable_testing()
add_test(NAME c_example COMMAND example)

# The file that `python examples/epidemic.py <folder>` exports.
set(KRONGP_EMULATOR epidemic.kge CACHE FILEPATH "The emulator to load")
add_test(NAME c_emulator COMMAND emulator "${KRONGP_EMULATOR}")
