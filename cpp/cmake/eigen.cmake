# Sets KRONGP_EIGEN_DIR: as given, or from a Python package in a Python build, or from the system.

if(NOT KRONGP_EIGEN_DIR AND KRONGP_PYTHON)
  # Not cached: pip's build environments are temporary.
  execute_process(COMMAND "${Python_EXECUTABLE}" "${CMAKE_CURRENT_LIST_DIR}/find_eigen.py"
                  OUTPUT_VARIABLE KRONGP_EIGEN_DIR OUTPUT_STRIP_TRAILING_WHITESPACE)
endif()
if(NOT KRONGP_EIGEN_DIR)
  # find_path would take an empty value for an answer.
  unset(KRONGP_EIGEN_DIR)
  unset(KRONGP_EIGEN_DIR CACHE)
  find_path(KRONGP_EIGEN_DIR Eigen/Core PATH_SUFFIXES eigen3 eigen5 eigency/eigen
            DOC "The folder that holds Eigen/Core")
endif()

set(eigen_cure "install Eigen 3.4 or 5 (libeigen3-dev on Debian, eigen in Homebrew), or pass ")
if(SKBUILD)
  string(APPEND eigen_cure "-Ccmake.define.KRONGP_EIGEN_DIR=<the folder that holds Eigen/Core> to "
                           "pip. With --no-build-isolation, `pip install --group build` will do.")
else()
  string(APPEND eigen_cure "-DKRONGP_EIGEN_DIR=<the folder that holds Eigen/Core>.")
endif()

if(NOT KRONGP_EIGEN_DIR)
  message(FATAL_ERROR "Eigen was not found; ${eigen_cure}")
elseif(NOT EXISTS "${KRONGP_EIGEN_DIR}/Eigen/Core")
  message(FATAL_ERROR "${KRONGP_EIGEN_DIR} holds no Eigen/Core; ${eigen_cure}")
elseif(NOT EXISTS "${KRONGP_EIGEN_DIR}/Eigen/src/Core/Reshaped.h") # New in Eigen 3.4.
  set(old_eigen "${KRONGP_EIGEN_DIR}")
  unset(KRONGP_EIGEN_DIR CACHE) # So that the next run searches again.
  message(FATAL_ERROR "The Eigen in ${old_eigen} is older than 3.4; ${eigen_cure}")
endif()
message(STATUS "Eigen: ${KRONGP_EIGEN_DIR}")
