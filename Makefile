# Every target sets up what it needs in .venv and build/.
PYTHON ?= python3
# The instruction sets to build: all, or some of baseline, avx2, avx512 and native, joined by +.
# By default the host's, and for the tests baseline too, to compare it with.
SIMD ?=
CMAKE_BUILD_PARALLEL_LEVEL ?= $(shell getconf _NPROCESSORS_ONLN)

WERROR := $(if $(CI),ON,OFF)
BIN := $(CURDIR)/.venv/bin
export PATH := $(BIN):$(PATH)
# pip leaves Python to compile the few modules that are used, so it must be free to keep them.
unexport PYTHONDONTWRITEBYTECODE
export CMAKE_BUILD_PARALLEL_LEVEL
PIP := $(BIN)/python -m pip install --quiet --no-compile
EIGEN = $(shell $(BIN)/python cpp/cmake/find_eigen.py)
CONFIGURE = $(BIN)/cmake -G Ninja --log-level=WARNING
CORE = -S . -DKRONGP_WERROR=$(WERROR) -DKRONGP_EIGEN_DIR="$(EIGEN)"
SOURCES := pyproject.toml CMakeLists.txt $(shell find cpp python -type f -not -name '*.pyc')
NATIVE := $(shell find bench cpp examples -name '*.cpp' -o -name '*.hpp' -o -name '*.[ch]')
INSTALLED := .venv/krongp-$(or $(SIMD),native)
TESTED := .venv/krongp-$(or $(SIMD),baseline+native)-tested
UNTUNED := env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE

.PHONY: demo test test-python test-cpp test-lowest examples sanitize bench lint format clean
.PRECIOUS: .venv/group-%

demo: $(INSTALLED)
	$(BIN)/python examples/demo.py

test: test-cpp test-python

test-python: $(TESTED) .venv/group-test
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n auto --dist worksteal

test-cpp: $(TESTED)
	$(BIN)/ctest --test-dir build/python --output-on-failure --parallel $(CMAKE_BUILD_PARALLEL_LEVEL)

# The Python tests on the lowest versions that pyproject.toml allows.
test-lowest:
	$(PYTHON) .ci/lowest -n auto

# The standalone projects, against the installed package. Needs a Fortran compiler.
examples: $(TESTED) .venv/group-test
	$(BIN)/python examples/epidemic.py build > /dev/null
	$(CONFIGURE) $(CORE) -B build/cpp
	$(BIN)/cmake --build build/cpp
	$(BIN)/cmake --install build/cpp --prefix build/prefix > /dev/null
	set -e; for name in cpp c fortran; do \
	  $(CONFIGURE) -S examples/$$name -B build/example-$$name -DCMAKE_PREFIX_PATH=$(CURDIR)/build/prefix \
	    -DKRONGP_EMULATOR=$(CURDIR)/build/epidemic.kge; \
	  $(BIN)/cmake --build build/example-$$name; \
	  $(BIN)/ctest --test-dir build/example-$$name --output-on-failure; \
	done

# Eigen's own assertions stay on. The first build also runs the 8-lane kernels of AVX-512, on any CPU.
sanitize: sanitize-address sanitize-thread
FLAGS_address := -fsanitize=address,undefined -fno-sanitize-recover=all -DKRONGP_LANES=8 -Wno-psabi
FLAGS_thread := -fsanitize=thread
sanitize-%: .venv/group-build
	$(CONFIGURE) $(CORE) -B build/$* -DKRONGP_TESTS=ON -DKRONGP_WERROR=OFF -DCMAKE_BUILD_TYPE=None -DCMAKE_CXX_FLAGS="-O1 -g1 -Wno-maybe-uninitialized $(FLAGS_$*)"
	$(BIN)/cmake --build build/$*
	$(BIN)/ctest --test-dir build/$* --output-on-failure --parallel $(CMAKE_BUILD_PARALLEL_LEVEL)

bench: $(INSTALLED) .venv/group-bench
	$(UNTUNED) $(BIN)/python bench/run.py

lint: .venv/group-lint .venv/group-build
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/clang-format --dry-run --Werror $(NATIVE)
	$(BIN)/mypy
	PYTHONPATH=python $(BIN)/lint-imports --no-cache

format: .venv/group-lint
	$(BIN)/ruff format .
	$(BIN)/ruff check --fix .
	$(BIN)/clang-format -i $(NATIVE)

clean:
	rm -rf .venv build

.venv/ready:
	$(PYTHON) -m venv .venv
	$(PIP) --upgrade "pip>=25.1"
	touch $@

.venv/group-%: pyproject.toml .venv/ready
	$(PIP) --group $*
	touch $@

# The stamp's name holds the instruction sets, and "-tested" if the C++ tests are built as well.
.venv/krongp-%: $(SOURCES) .venv/group-build
	@echo "Compiling krongp; the first time takes a minute or two."
	$(PIP) --no-build-isolation -Cbuild-dir=build/python -Ccmake.define.KRONGP_WERROR=$(WERROR) \
	  -Ccmake.define.KRONGP_SIMD="$(subst +,;,$(filter-out all,$(*:-tested=)))" \
	  -Ccmake.define.KRONGP_TESTS=$(if $(filter %-tested,$*),ON,OFF) .
	rm -f .venv/krongp-*
	touch $@
