cmake_minimum_required(VERSION 3.20)
project(krongp_c_example LANGUAGES C)

find_package(krongp REQUIRED)

add_executable(example main.c)
target_link_libraries(example PRIVATE krongp::krongp m)

enable_testing()
add_test(NAME c_example COMMAND example)
