GO      ?= go
VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo unknown)
LDFLAGS := -X main.version=$(VERSION)

GOLANGCI_VERSION := v2.15.0
GOLANGCI         := .cache/golangci-lint-$(GOLANGCI_VERSION)/golangci-lint

# The proxy's tests drive node-postgres. Debian's package of it conflicts with other builds of Node.js.
export NODE_PATH := $(CURDIR)/.cache/node/node_modules

PG_VERSIONS ?= 13 14 15 16 17 18
TESTFLAGS   ?=

.PHONY: build check test test-versions bench-proxy soak-proxy bench-synth bench-shards bench-wide fidelity demo dist readme lint fmt clean help

build: ## Build bin/pgrepro
	@scripts/need go cc
	$(GO) build -ldflags '$(LDFLAGS)' -o bin/pgrepro ./cmd/pgrepro

demo: build ## Reproduce and fix a slow query of a small built-in application
	@scripts/need postgres
	bin/pgrepro demo

check: build lint ## Build, lint, and run the tests that need no server
	$(GO) test -short $(TESTFLAGS) $$($(GO) list ./... | grep -v /e2e)

# Go cannot see that e2e depends on the binary which it builds, so no result may come from its cache.
test: $(NODE_PATH)/pg ## Run every test, on PostgreSQL servers that the tests start
	@scripts/need go cc git postgres postgis cbc pgbouncer chromium jdbc psycopg npm dpkg-deb
	$(GO) test -count=1 -timeout 20m $(TESTFLAGS) ./...

test-versions: ## Run the whole loop on each of PG_VERSIONS
	@scripts/need go cc postgres
	@failed=; for major in $(PG_VERSIONS); do \
		echo "PostgreSQL $$major"; \
		bin=$$(scripts/pg-bin $$major) && \
		PGREPRO_TEST_PG_BIN=$$bin $(GO) test -count=1 -run '^TestLoop' $(TESTFLAGS) ./e2e || failed="$$failed $$major"; \
	done; \
	[ -z "$$failed" ] || { echo "The loop failed on PostgreSQL$$failed" >&2; exit 1; }

bench-proxy: build ## Compare the proxy's speed with PgBouncer's, and measure its memory
	@scripts/need postgres pgbouncer
	$(GO) run ./bench/proxy $(BENCHFLAGS)

soak-proxy: build ## Watch the proxy's memory over 10 minutes of connection churn
	@scripts/need postgres pgbouncer
	$(GO) run ./bench/proxy -parts soak $(BENCHFLAGS)

WORKLOAD ?= bench/workloads/saas
SCALE    ?= 1
MEASURE   = $(GO) run ./bench/synth -scale $(SCALE) -queries '$(QUERIES)' $(BENCHFLAGS)

bench-synth: build ## Time synth beside pg_restore on WORKLOAD at SCALE, and measure its memory
	@scripts/need postgres
	$(MEASURE) speed '$(WORKLOAD)'

bench-shards: build ## Time each step of a sharded build of WORKLOAD at SCALE beside the whole
	@scripts/need postgres
	$(MEASURE) shards '$(WORKLOAD)'

bench-wide: build ## Measure capture, export, synth and verify on 5,000 tables and 1,000 queries, and on a tenth
	@scripts/need postgres
	$(GO) run ./bench/wide $(BENCHFLAGS)

fidelity: build ## Load WORKLOAD at SCALE, capture it, build the copy and verify it
	@scripts/need postgres
	$(MEASURE) fidelity '$(WORKLOAD)'

dist: build ## Pack a tar.gz and a .deb into dist/
	@scripts/need dpkg-deb
	scripts/dist bin/pgrepro '$(VERSION)' dist

readme: build ## Put the demo's current output and report into the README
	@scripts/need postgres chromium
	scripts/refresh-readme

lint: $(GOLANGCI) ## Run gofmt, go vet and golangci-lint
	@files=$$(gofmt -l $$($(GO) list -f '{{.Dir}}' ./...)); \
	[ -z "$$files" ] || { echo "Not formatted (run make fmt):" $$files >&2; exit 1; }
	$(GO) vet ./...
	$(GOLANGCI) run ./...

fmt: ## Format the Go files
	$(GO) fmt ./...

clean: ## Remove what the other targets made
	rm -rf bin dist .cache

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "%-15s %s\n", $$1, $$2 }' $(MAKEFILE_LIST)

$(GOLANGCI):
	@scripts/need go
	GOBIN=$(abspath $(@D)) $(GO) install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(GOLANGCI_VERSION)

$(NODE_PATH)/pg:
	@scripts/need npm
	npm install --silent --ignore-scripts --no-package-lock --prefix .cache/node pg@8
