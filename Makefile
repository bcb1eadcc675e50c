# Each target first sets up what it needs under .venv and build/. docs/contributing.md describes them.

PYTHON ?= python3
VENV ?= .venv
BUILD ?= build
WERROR ?= OFF
PYTEST_ARGS ?=
PYTEST_JOBS ?= 2
FUZZ_SECONDS ?= 600
STRESS_ROUNDS ?= 30
AARCH64 ?= aarch64-linux-gnu
AARCH64_CASES ?= 3
# The oldest tag that Debian 12's glibc and libstdc++ allow.
MANYLINUX ?= manylinux_2_34

BIN := $(abspath $(VENV))/bin
OUT := $(abspath $(BUILD))
ARM := $(OUT)/arm64
export PATH := $(BIN):$(PATH)
export PIP_DISABLE_PIP_VERSION_CHECK := 1
PIP_INSTALL := $(BIN)/python -m pip install --quiet --no-compile
# The tests, and the processes that they start, must import the installed package and not the checkout's.
# The arguments are folders of packages to put before those of the environment, and another pytest.
pytest = PYTHONSAFEPATH=1 PYTHONPATH=$(if $(1),$(1):)$(CURDIR)/tests $(or $(2),$(BIN)/pytest) -p faiss_rslm \
	-p sampling -n $(PYTEST_JOBS) --dist loadfile

SUPPORTED_FAISS := $(shell grep '^set.RSLM_FAISS_VERSIONS' CMakeLists.txt | grep -o '[0-9][0-9.]*')
NEWEST_FAISS := $(lastword $(SUPPORTED_FAISS))
FAISS_VERSIONS ?= $(SUPPORTED_FAISS)
# Each release lengthens the build, so the environment gets two: enough to test that import tells them apart.
VENV_FAISS ?= $(firstword $(SUPPORTED_FAISS)) $(NEWEST_FAISS)
BUILD_REQUIRES := $(shell grep '^requires = ' pyproject.toml | grep -o '"[^"]*"')
CPP_FILES := $(shell find cpp tests -name '*.cpp' -o -name '*.h')
# Folders are listed too, so that removing a file counts as a change.
SOURCES := pyproject.toml CMakeLists.txt \
	$(shell find cmake cpp swig faiss_rslm \( -name __pycache__ -o -name _native \) -prune -o -print)

.PHONY: demo test lint format wheel test-install test-faiss-versions test-neon test-avx512 test-aarch64 \
	test-build-memory test-clients test-torch test-threads sanitize fuzz benchmarks clean
.DELETE_ON_ERROR:
.NOTPARALLEL:
.SECONDARY:

demo: $(VENV)/.with-demo
	$(BIN)/faiss-rslm compare

test: $(VENV)/.with-test
	$(call pytest) $(PYTEST_ARGS)

lint: $(VENV)/.with-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/clang-format --dry-run -Werror $(CPP_FILES)

format: $(VENV)/.with-dev
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .
	$(BIN)/clang-format -i $(CPP_FILES)

# auditwheel fails if the code has come to need a newer system than the tag names.
wheel: $(VENV)/.with-release
	rm -rf dist
	$(call build_wheel,release,wheel,$(SUPPORTED_FAISS),install.strip=true)
	auditwheel repair --plat $(MANYLINUX)_$$(uname -m) --exclude libfaiss.so --wheel-dir dist $(VENV)/release/*.whl
	@if $(BIN)/python -m zipfile --list dist/*.whl | grep -E 'libfaiss|\.libs/'; then \
		echo "The wheel must hold no library but our own"; rm -r dist; exit 1; fi
	abi3audit --strict dist/*.whl
	$(BIN)/python -m build --quiet --sdist --no-isolation
	twine check --strict dist/*

test-install: wheel
	$(BIN)/python tools/check_install.py dist/*.whl git+file://$(CURDIR)

test-faiss-versions: $(VENV)/.with-test $(addprefix $(OUT)/faiss/,$(FAISS_VERSIONS) 1.13.2)
	$(call build_wheel,versions,wheel,$(FAISS_VERSIONS))
	rm -rf $(OUT)/versions $(OUT)/cross-load
	$(PIP_INSTALL) --no-deps --target $(OUT)/versions $(VENV)/versions/*.whl
	set -e; for step in write read; do for version in $(FAISS_VERSIONS); do \
		PYTHONPATH=$(OUT)/versions:$(OUT)/faiss/$$version $(BIN)/python tools/cross_load.py $$step $(OUT)/cross-load; \
		done; done
	PYTHONPATH=$(OUT)/faiss/1.13.2 $(BIN)/faiss-rslm 2>&1 | grep '^ImportError: .* works with .*, not 1.13.2'
	set -e; for version in $(FAISS_VERSIONS); do \
		echo "faiss-cpu $$version"; $(call pytest,$(OUT)/versions:$(OUT)/faiss/$$version) $(PYTEST_ARGS); done

test-neon: $(VENV)/.build-tools
	$(need_cross_tools)
	cmake -S . -B $(OUT)/host -G Ninja -DRSLM_BUILD=core-test -DRSLM_WERROR=$(WERROR)
	cmake -S . -B $(OUT)/aarch64 -G Ninja -DRSLM_BUILD=core-test -DRSLM_WERROR=$(WERROR) \
		-DCMAKE_SYSTEM_NAME=Linux -DCMAKE_SYSTEM_PROCESSOR=aarch64 -DCMAKE_CXX_COMPILER=$(AARCH64)-g++
	cmake --build $(OUT)/host
	cmake --build $(OUT)/aarch64
	$(OUT)/host/levels_test scalar > $(OUT)/host/digest
	qemu-aarch64 -L /usr/$(AARCH64) $(OUT)/aarch64/levels_test neon > $(OUT)/aarch64/digest
	diff --report-identical-files $(OUT)/host/digest $(OUT)/aarch64/digest

test-avx512: $(VENV)/.build-tools
	cmake -S . -B $(OUT)/emulated -G Ninja -DRSLM_BUILD=core-test -DRSLM_WERROR=$(WERROR) -DRSLM_EMULATE_AVX512=ON
	cmake --build $(OUT)/emulated
	$(OUT)/emulated/levels_test avx512bw
	$(OUT)/emulated/levels_test avx512

test-aarch64: $(VENV)/.installed $(ARM)/.installed
	rm -rf $(ARM)/cross-load
	set -e; for step in write read; do for python in $(BIN)/python $(ARM)/python; do \
		$$python tools/cross_load.py $$step $(ARM)/cross-load; done; done
	$(call pytest,,$(ARM)/python -m pytest) -n 0 tests/files/test_files.py -k frozen
	$(call pytest,,$(ARM)/python -m pytest) --cases $(AARCH64_CASES) tests/indexes/test_search_contract.py \
		tests/indexes/test_parity.py $(PYTEST_ARGS)

test-build-memory: $(VENV)/.installed
	$(BIN)/python tools/build_memory.py $(OUT)

test-clients: $(VENV)/.with-test $(VENV)/.with-clients
	$(call pytest) -m clients $(PYTEST_ARGS)

test-torch: $(VENV)/.with-test $(VENV)/.with-torch
	$(call pytest) -m torch $(PYTEST_ARGS)

# Python is not instrumented, so the runtime is preloaded, and leaks go unchecked: the interpreter has its own.
sanitize: $(VENV)/.with-test
	$(call build_wheel,sanitize,sanitize,$(installed_faiss),install.strip=false cmake.define.RSLM_SANITIZE=ON)
	$(PIP_INSTALL) --no-deps --upgrade --target $(OUT)/sanitize/site $(VENV)/sanitize/*.whl
	LD_PRELOAD="$$($(CXX) -print-file-name=libasan.so) $$($(CXX) -print-file-name=libstdc++.so)" \
	ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1 UBSAN_OPTIONS=print_stacktrace=1 \
		$(call pytest,$(OUT)/sanitize/site) --capture=sys -m "not (clients or torch or unsanitized)" $(PYTEST_ARGS)

# libgomp is not instrumented either, and its threads would all seem to race. So only the test's own threads run.
test-threads: $(VENV)/.with-test
	$(call build_wheel,threads,threads,$(installed_faiss),install.strip=false cmake.define.RSLM_SANITIZE_THREADS=ON)
	$(PIP_INSTALL) --no-deps --upgrade --target $(OUT)/threads/site $(VENV)/threads/*.whl
	LD_PRELOAD="$$($(CXX) -print-file-name=libtsan.so) $$($(CXX) -print-file-name=libstdc++.so)" \
	TSAN_OPTIONS=halt_on_error=1:suppressions=$(CURDIR)/tests/indexes/threads.supp \
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 RSLM_STRESS_ROUNDS=$(STRESS_ROUNDS) \
		$(call pytest,$(OUT)/threads/site) -n 0 --capture=sys tests/indexes/test_threads.py $(PYTEST_ARGS)

fuzz: $(VENV)/.with-fuzz
	$(BIN)/python -m fuzz.reader $(FUZZ_SECONDS)
	$(BIN)/python -m fuzz.factory $(FUZZ_SECONDS)
	$(BIN)/python -m fuzz.vectors $(FUZZ_SECONDS)

benchmarks: $(VENV)/.with-benchmarks
	$(BIN)/python -m benchmarks

clean:
	rm -rf $(VENV) $(BUILD) dist

installed_faiss = $$($(BIN)/python -c 'import faiss; print(faiss.__version__)')

need_cross_tools = @command -v $(AARCH64)-g++ && command -v qemu-aarch64 || \
	{ echo "This needs a cross compiler and an emulator: apt-get install g++-$(AARCH64) qemu-user"; exit 1; }

# Builds a wheel into $(VENV)/$(1), working in $(OUT)/$(2), for the Faiss releases $(3), with the scikit-build-core
# settings $(4), which by default keep the symbols. Only what has changed is compiled again.
define build_wheel
rm -f $(VENV)/$(1)/*.whl
$(BIN)/python -m pip wheel --quiet --no-build-isolation --no-deps --wheel-dir $(VENV)/$(1) . \
	$(addprefix --config-settings=,build-dir=$(OUT)/$(2)/cmake cmake.define.RSLM_WERROR=$(WERROR) \
		$(or $(4),install.strip=false)) \
	--config-settings=cmake.define.RSLM_FAISS_VERSIONS="$$(echo $(3) | tr ' ' ';')"
endef

$(VENV)/.build-tools: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(PIP_INSTALL) $(BUILD_REQUIRES) cmake ninja
	touch $@

$(VENV)/.installed: $(VENV)/.build-tools $(SOURCES)
	@echo "Building faiss_rslm. The first time takes a few minutes."
	$(call build_wheel,wheel,wheel,$(VENV_FAISS))
	$(PIP_INSTALL) --force-reinstall --no-deps $(VENV)/wheel/*.whl
	$(PIP_INSTALL) $(VENV)/wheel/*.whl
	touch $@

# One of pyproject.toml's extras.
$(VENV)/.with-%: pyproject.toml | $(VENV)/.installed
	$(PIP_INSTALL) "$$(echo $(VENV)/wheel/*.whl)[$*]"
	touch $@

$(OUT)/faiss/%: | $(VENV)/.build-tools
	$(PIP_INSTALL) --no-deps --target $@ faiss-cpu==$*

$(ARM)/python: tools/arm64_python.sh
	$(need_cross_tools)
	bash $< $(ARM)

$(ARM)/.installed: private export _PYTHON_HOST_PLATFORM := linux-aarch64
$(ARM)/.installed: $(VENV)/.build-tools $(ARM)/python $(SOURCES)
	$(call build_wheel,arm64,arm64,$(NEWEST_FAISS),$(addprefix cmake.define.,CMAKE_SYSTEM_NAME=Linux \
		CMAKE_SYSTEM_PROCESSOR=aarch64 CMAKE_CXX_COMPILER=$(AARCH64)-g++ Python_INCLUDE_DIR=$(ARM)/include))
	rm -rf $(ARM)/site
	$(PIP_INSTALL) --target $(ARM)/site --only-binary=:all: --python-version $$(cat $(ARM)/version) \
		$(patsubst %,--platform %_aarch64,linux manylinux2014 $(addprefix manylinux_2_,17 24 26 27 28)) \
		$(VENV)/arm64/*.whl pytest pytest-xdist
	touch $@
