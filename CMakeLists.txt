cmake_minimum_required(VERSION 3.20)

file(STRINGS pyproject.toml version_line REGEX "^version = ")
string(REGEX MATCH "[0-9]+\\.[0-9]+\\.[0-9]+" version "${version_line}")
project(krongp VERSION ${version} LANGUAGES CXX)

option(KRONGP_PYTHON "Build the Python modules instead of the C++ library" OFF)
option(KRONGP_SHARED "Build a shared library" ON)
option(KRONGP_TESTS "Build the C++ tests" OFF)
option(KRONGP_WERROR "Treat warnings as errors" OFF)
set(KRONGP_SIMD "" CACHE STRING
    "baseline, avx2, avx512 or native; for Python, a list. Empty: baseline, or all three for Python")

if(NOT CMAKE_BUILD_TYPE AND CMAKE_SOURCE_DIR STREQUAL PROJECT_SOURCE_DIR)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "" FORCE)
endif()

if(KRONGP_PYTHON)
  find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
endif()
include(cpp/cmake/core.cmake)

if(KRONGP_PYTHON)
  add_subdirectory(cpp/bindings)
endif()
if(KRONGP_TESTS OR NOT KRONGP_PYTHON)
  include(cpp/cmake/library.cmake)
endif()
if(KRONGP_TESTS)
  enable_testing()
  add_subdirectory(cpp/tests)
endif()
