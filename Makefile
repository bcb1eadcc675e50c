# Each target first sets up what it needs under .venv and build/. docs/contributing.md describes them.

PYTHON ?= python3
VENV ?= .venv
BUILD ?= build
WERROR ?= OFF
PYTEST_ARGS ?=
PYTEST_JOBS ?= 2
FUZZ_SECONDS ?= 600
AARCH64 ?= aarch64-linux-gnu

BIN := $(abspath $(VENV))/bin
OUT := $(abspath $(BUILD))
export PATH := $(BIN):$(PATH)
export PIP_DISABLE_PIP_VERSION_CHECK := 1
PIP_INSTALL := $(BIN)/python -m pip install --quiet --no-compile
# The tests, and the processes that they start, must import the installed package and not the checkout's.
# The argument is a folder of packages to put before those of the environment.
pytest = PYTHONSAFEPATH=1 PYTHONPATH=$(if $(1),$(1):)$(CURDIR)/tests $(BIN)/pytest -p faiss_rslm \
	-n $(PYTEST_JOBS) --dist loadfile

FAISS_VERSIONS ?= $(shell grep '^set.RSLM_FAISS_VERSIONS' CMakeLists.txt | grep -o '[0-9][0-9.]*')
BUILD_REQUIRES := $(shell grep '^requires = ' pyproject.toml | grep -o '"[^"]*"')
CPP_FILES := $(shell find cpp tests -name '*.cpp' -o -name '*.h')
# Folders are listed too, so that removing a file counts as a change.
SOURCES := pyproject.toml CMakeLists.txt \
	$(shell find cmake cpp swig faiss_rslm \( -name __pycache__ -o -name _native \) -prune -o -print)

.PHONY: demo test lint format test-faiss-versions test-neon test-build-memory test-clients test-torch \
	sanitize fuzz benchmarks clean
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

test-faiss-versions: $(VENV)/.with-test $(addprefix $(OUT)/faiss/,$(FAISS_VERSIONS) 1.13.2)
	rm -rf $(OUT)/cross-load
	set -e; for step in write read; do for version in $(FAISS_VERSIONS); do \
		PYTHONPATH=$(OUT)/faiss/$$version $(BIN)/python tools/cross_load.py $$step $(OUT)/cross-load; done; done
	PYTHONPATH=$(OUT)/faiss/1.13.2 $(BIN)/faiss-rslm 2>&1 | grep '^ImportError: .* works with .*, not 1.13.2'
	set -e; for version in $(FAISS_VERSIONS); do \
		echo "faiss-cpu $$version"; $(call pytest,$(OUT)/faiss/$$version) $(PYTEST_ARGS); done

test-neon: $(VENV)/.build-tools
	@command -v $(AARCH64)-g++ && command -v qemu-aarch64 || \
		{ echo "This needs a cross compiler and an emulator: apt-get install g++-$(AARCH64) qemu-user"; exit 1; }
	cmake -S . -B $(OUT)/host -G Ninja -DRSLM_BUILD=core-test -DRSLM_WERROR=$(WERROR)
	cmake -S . -B $(OUT)/aarch64 -G Ninja -DRSLM_BUILD=core-test -DRSLM_WERROR=$(WERROR) \
		-DCMAKE_SYSTEM_NAME=Linux -DCMAKE_SYSTEM_PROCESSOR=aarch64 -DCMAKE_CXX_COMPILER=$(AARCH64)-g++
	cmake --build $(OUT)/host
	cmake --build $(OUT)/aarch64
	$(OUT)/host/levels_test scalar > $(OUT)/host/digest
	qemu-aarch64 -L /usr/$(AARCH64) $(OUT)/aarch64/levels_test neon > $(OUT)/aarch64/digest
	diff --report-identical-files $(OUT)/host/digest $(OUT)/aarch64/digest

test-build-memory: $(VENV)/.installed
	$(BIN)/python tools/build_memory.py $(OUT)

test-clients: $(VENV)/.with-test $(VENV)/.with-clients
	$(call pytest) -m clients $(PYTEST_ARGS)

test-torch: $(VENV)/.with-test $(VENV)/.with-torch
	$(call pytest) -m torch $(PYTEST_ARGS)

# Python is not instrumented, so the runtime is preloaded, and leaks go unchecked: the interpreter has its own.
sanitize: $(VENV)/.with-test
	$(call build_wheel,sanitize,RSLM_SANITIZE=ON;RSLM_FAISS_VERSIONS=$(installed_faiss))
	$(PIP_INSTALL) --no-deps --upgrade --target $(OUT)/sanitize/site $(VENV)/sanitize/*.whl
	LD_PRELOAD="$$($(CXX) -print-file-name=libasan.so) $$($(CXX) -print-file-name=libstdc++.so)" \
	ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1 UBSAN_OPTIONS=print_stacktrace=1 \
		$(call pytest,$(OUT)/sanitize/site) --capture=sys -m "not (clients or torch or unsanitized)" $(PYTEST_ARGS)

fuzz: $(VENV)/.with-fuzz
	$(BIN)/python -m fuzz.reader $(FUZZ_SECONDS)
	$(BIN)/python -m fuzz.factory $(FUZZ_SECONDS)
	$(BIN)/python -m fuzz.vectors $(FUZZ_SECONDS)

benchmarks: $(VENV)/.with-benchmarks
	$(BIN)/python -m benchmarks

clean:
	rm -rf $(VENV) $(BUILD)

installed_faiss = $$($(BIN)/python -c 'import faiss; print(faiss.__version__)')

# Builds a wheel into $(VENV)/$(1), with the CMake settings $(2). Only what has changed is compiled again.
define build_wheel
rm -f $(VENV)/$(1)/*.whl
SKBUILD_BUILD_DIR=$(OUT)/$(1)/cmake SKBUILD_INSTALL_STRIP=false SKBUILD_CMAKE_DEFINE="RSLM_WERROR=$(WERROR);$(2)" \
	$(BIN)/python -m pip wheel --quiet --no-build-isolation --no-deps --wheel-dir $(VENV)/$(1) .
endef

$(VENV)/.build-tools: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(PIP_INSTALL) $(BUILD_REQUIRES) cmake ninja
	touch $@

$(VENV)/.installed: $(VENV)/.build-tools $(SOURCES)
	@echo "Building faiss_rslm. The first time takes a few minutes."
	$(call build_wheel,wheel,RSLM_SANITIZE=OFF)
	$(PIP_INSTALL) --force-reinstall --no-deps $(VENV)/wheel/*.whl
	$(PIP_INSTALL) $(VENV)/wheel/*.whl
	touch $@

# One of pyproject.toml's extras.
$(VENV)/.with-%: pyproject.toml | $(VENV)/.installed
	$(PIP_INSTALL) "$$(echo $(VENV)/wheel/*.whl)[$*]"
	touch $@

$(OUT)/faiss/%: | $(VENV)/.build-tools
	$(PIP_INSTALL) --no-deps --target $@ faiss-cpu==$*
