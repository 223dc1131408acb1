PYTHON ?= python3
BIN := .venv/bin
INSTALL := -m pip install --disable-pip-version-check $(if $(CI),--quiet)
# The index of torch's CPU build: the --index-url that PyTorch's "Get Started" page gives for Linux and CPU.
TORCH_INDEX ?=
# The newest Python that is tried.
NEWEST ?= python3.13
# Set WITHOUT_LIBTPU where the index has none. That environment can test XLA on the CPU, but cannot use a TPU.
XLA_PACKAGES := $(if $(WITHOUT_LIBTPU),-e . torch==2.9.0 torch_xla==2.9.0,-e '.[tpu]')
# These start the real Dagster UI, and mostly wait for it.
UI_TESTS := tests/cli/test_ui.py tests/cli/test_install.py

.PHONY: demo test test-ui test-newest test-xla test-lowest lint bench

demo: .venv/ready
	$(BIN)/recall-assets demo

test: .venv/ready
	$(BIN)/pytest -n 2 --dist worksteal $(addprefix --ignore=,$(UI_TESTS))

test-ui: .venv/ready
	$(BIN)/pytest -n 2 --dist worksteal $(UI_TESTS)

test-newest: .venv-newest/ready
	.venv-newest/bin/pytest tests/cli/test_install.py

test-xla: .venv-xla/ready
	PJRT_DEVICE=CPU .venv-xla/bin/pytest tests/resources/test_xla.py

# Kernels are kept apart, or this Numba and the one in .venv would replace each other's.
test-lowest: .venv-lowest/ready
	PYTHONPATH="$(CURDIR)" NUMBA_CACHE_DIR="$(CURDIR)/.venv-lowest/kernels" .venv-lowest/bin/pytest \
		tests/readers tests/inputs tests/answers

lint: .venv/ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/ready .venv-peers/ready
	$(BIN)/python -m benchmarks.compare $(BENCH)

.venv/ready: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
ifneq ($(TORCH_INDEX),)
	$(BIN)/python $(INSTALL) --no-deps --index-url '$(TORCH_INDEX)' -c constraints.txt torch
else
	@echo "On Linux, torch comes with about 3 GB of CUDA libraries, which only a GPU needs."
	@echo "To do without them, stop now and see 'A smaller install' in docs/cloud.md."
endif
	$(BIN)/python $(INSTALL) -c constraints.txt -e '.[dev]'
	@echo "Compiling the kernels. This happens once, and takes a minute or two."
	$(BIN)/python -m recall_assets.warm_up
	touch $@

# torch_xla needs an older torch, and so an environment of its own.
.venv-xla/ready: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv-xla
	grep -v '^torch==' constraints.txt > .venv-xla/constraints.txt
	.venv-xla/bin/python $(INSTALL) --no-compile -c .venv-xla/constraints.txt $(XLA_PACKAGES) pytest
	touch $@

# Each dependency at its lower bound, but for torch, which no reader needs.
.venv-lowest/ready: pyproject.toml
	$(PYTHON) -m venv --clear .venv-lowest
	$(PYTHON) -c 'import tomllib; print(*tomllib.load(open("$<", "rb"))["project"]["dependencies"], sep="\n")' \
		| sed -e '/^torch/d' -e 's/>=/==/' > .venv-lowest/lowest.txt
	.venv-lowest/bin/python $(INSTALL) --no-compile --only-binary :all: -r .venv-lowest/lowest.txt pytest openpyxl
	touch $@

.venv-newest/ready: pyproject.toml constraints.txt
	$(NEWEST) -m venv .venv-newest
	.venv-newest/bin/python $(INSTALL) -c constraints.txt -e '.[dev]'
	.venv-newest/bin/python -m recall_assets.warm_up
	touch $@

.venv-peers/ready: benchmarks/peers.txt
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/python $(INSTALL) -r benchmarks/peers.txt
	touch $@
