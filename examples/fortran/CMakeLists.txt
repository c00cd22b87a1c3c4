cmake_minimum_required(VERSION 3.20)
project(krongp_fortran_example LANGUAGES Fortran)

find_package(krongp REQUIRED)

add_executable(example krongp.f90 main.f90)
target_link_libraries(example PRIVATE krongp::krongp)

enable_testing()
add_test(NAME fortran_example COMMAND example)
