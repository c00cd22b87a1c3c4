cmake_minimum_required(VERSION 3.20)
project(krongp_fortran_example LANGUAGES Fortran)

find_package(krongp REQUIRED)

add_library(interfaces OBJECT krongp.f90)
target_link_libraries(interfaces PUBLIC krongp::krongp)

add_executable(example main.f90)
target_link_libraries(example PRIVATE interfaces)

find_package(OpenMP)
add_executable(emulator emulator.f90)
target_link_libraries(emulator PRIVATE interfaces $<TARGET_NAME_IF_EXISTS:OpenMP::OpenMP_Fortran>)

enable_testing()
add_test(NAME fortran_example COMMAND example)

# The file that `python examples/epidemic.py <folder>` exports.
set(KRONGP_EMULATOR epidemic.kge CACHE FILEPATH "The emulator to load")
add_test(NAME fortran_emulator COMMAND emulator "${KRONGP_EMULATOR}")
