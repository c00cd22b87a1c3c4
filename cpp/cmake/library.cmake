# The C and C++ library, krongp::krongp, and its installed package.

include(CMakePackageConfigHelpers)
include(GNUInstallDirs)

if(KRONGP_SHARED)
  add_library(krongp SHARED)
  if(CMAKE_SYSTEM_NAME STREQUAL "Linux")
    # The standard library's templates stay visible otherwise, and a host's copies would replace ours.
    target_link_options(krongp PRIVATE "LINKER:--version-script=${CMAKE_CURRENT_LIST_DIR}/exports.map")
  endif()
else()
  add_library(krongp STATIC)
endif()
add_library(krongp::krongp ALIAS krongp)

target_sources(krongp PRIVATE "${krongp_root}/src/api/c_interface.cpp"
                              "${krongp_root}/src/api/c_emulator.cpp")
if(KRONGP_SIMD)
  list(GET KRONGP_SIMD 0 level)
  krongp_add_core(krongp ${level})
else()
  krongp_add_core(krongp baseline)
endif()
target_include_directories(krongp INTERFACE
  "$<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/cpp/include>"
  "$<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>")
set_target_properties(krongp PROPERTIES
  VERSION ${PROJECT_VERSION} SOVERSION ${PROJECT_VERSION_MAJOR}.${PROJECT_VERSION_MINOR})

if(KRONGP_PYTHON)  # The library is there for its tests, and stays out of the wheel.
  return()
endif()

set(package_dir "${CMAKE_INSTALL_LIBDIR}/cmake/krongp")
write_basic_package_version_file("${PROJECT_BINARY_DIR}/krongp-config-version.cmake"
                                 COMPATIBILITY AnyNewerVersion)
configure_file("${CMAKE_CURRENT_LIST_DIR}/krongp-config.cmake.in" krongp-config.cmake @ONLY)
install(TARGETS krongp EXPORT krongp-targets)
install(DIRECTORY cpp/include/krongp TYPE INCLUDE)
install(EXPORT krongp-targets NAMESPACE krongp:: DESTINATION "${package_dir}")
install(FILES "${PROJECT_BINARY_DIR}/krongp-config.cmake"
              "${PROJECT_BINARY_DIR}/krongp-config-version.cmake" DESTINATION "${package_dir}")
install(FILES LICENSE THIRD_PARTY_NOTICES.md TYPE DOC)
