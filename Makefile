# Every target sets up what it needs in .venv. Only Python 3.11 or later and make are assumed.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
RESULTS ?= results

.PHONY: demo test lint format fuzz test-oldest bench power partners false-alarms study study-all evaluate bytecode clean
.DELETE_ON_ERROR:

demo: $(VENV)/.core | $(RESULTS)
	@echo "Simulated data: of 2,000 genes, planted_1 to planted_5 drive TRIM32."
	@echo
	$(BIN)/rpc screen sample_data/data.h5 --response TRIM32 --lambda p/n -k 100 -o $(RESULTS)/demo.tsv
	@echo
	@head -n 8 $(RESULTS)/demo.tsv | awk '{printf "%4s  %-9s  %13s  %13s\n", $$1, $$2, $$3, $$4}'
	@echo
	@echo "The five rank first, though marginal correlation puts none of them in its top 700."
	@echo "A score only ranks. refine gives each gene a posterior inclusion probability (PIP):"
	@echo
	$(BIN)/rpc refine sample_data/data.h5 --response TRIM32 -k 7 -q
	@echo "Those five have a high PIP, and no other gene has."
	@echo "Next: . $(BIN)/activate, then rpc --help, or follow docs/guide.md with your own file."

test: bytecode
	$(BIN)/pytest -q -n auto --maxprocesses 8 --dist worksteal

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: $(VENV)/.dev
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .

# The property tests and fuzzers, with new random cases and many more of them.
fuzz: $(VENV)/.dev
	$(BIN)/pytest -q -n auto --dist worksteal --hypothesis-profile long -m hypothesis

# The tests, against the lowest version of each dependency that pyproject.toml allows.
test-oldest: $(VENV)/.dev
	$(BIN)/pip install -q uv
	$(BIN)/uv venv -q --clear --python $(BIN)/python $(VENV)-oldest
	$(BIN)/uv pip install -q --compile-bytecode --python $(VENV)-oldest --resolution lowest-direct -e '.[dev]'
	$(VENV)-oldest/bin/pytest -q -n auto --maxprocesses 8 --dist worksteal

# One target or several: make bench TARGETS="A C"
bench: bytecode
	$(BIN)/python -m benchmarks $(TARGETS)

# Causes planted in real matrices: make power DATA="a.csv b.h5"
power: bytecode
	$(if $(DATA),,$(error give DATA="path ..."; docs/results.md names the matrices that it used))
	$(BIN)/python -m benchmarks.power $(DATA)

# Known partners: make partners DATA=ecoli.csv.gz SETS=operons.tsv [OPTIONS="--transform logcpm"]
partners: bytecode
	$(if $(and $(DATA),$(SETS)),,$(error give DATA=matrix and SETS=table; see docs/results.md))
	$(BIN)/python -m benchmarks.partners "$(DATA)" "$(SETS)" $(OPTIONS)

# Random labels for subjects and cells: make false-alarms DATA="vac18.csv.gz onek1k_cd4.h5ad"
false-alarms: bytecode
	$(BIN)/python -m benchmarks.false_alarms $(DATA)

# The paper's main table, and then its eight other settings.
study: $(VENV)/.dev | $(RESULTS)
	$(BIN)/rpc study --r2 0.2 --errors normal --replicates 100 \
		-o $(RESULTS)/study.tsv --plot $(RESULTS)/study.png

study-all: $(VENV)/.dev | $(RESULTS)
	$(BIN)/rpc study --errors normal --r2 0.1 --r2 0.3 --r2 0.4 --replicates 25 \
		-o $(RESULTS)/study-normal.tsv
	$(BIN)/rpc study --errors t --r2 0.1 --r2 0.2 --r2 0.3 --r2 0.4 --replicates 25 \
		-o $(RESULTS)/study-t.tsv
	$(BIN)/rpc study --errors exponential --r2 0.1 --replicates 25 \
		-o $(RESULTS)/study-exponential.tsv

# The paper's split experiment: make evaluate DATA=rat.csv
RESPONSE ?= TRIM32
evaluate: $(VENV)/.dev | $(RESULTS)
	$(if $(DATA),,$(error give DATA=path; docs/results.md says where the rat eye data comes from))
	$(BIN)/rpc evaluate "$(DATA)" --response "$(RESPONSE)" --top-variance 25000 -k 100 \
		--splits 100 --test-size 20 --cv after -o $(RESULTS)/evaluate.tsv --plot $(RESULTS)/evaluate.png

# An ordinary install compiles the package; an editable one may pay for that at every start.
bytecode: $(VENV)/.dev
	$(BIN)/python -m compileall -q rpc_cli

clean:
	rm -rf $(VENV) $(VENV)-oldest $(RESULTS)

$(RESULTS):
	@mkdir -p $@

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -e .
	touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -e '.[dev]'
	touch $@
