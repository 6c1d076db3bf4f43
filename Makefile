# Each module is checked by itself, so that its own go.mod is what is tested.
export GOWORK := off

MODULES := $(patsubst %/go.mod,%,$(shell find . -name go.mod -not -path './.cache/*' -not -path '*/testdata/*' | sort))
BIN := $(CURDIR)/.cache/bin

GOLANGCI_LINT_VERSION := v2.15.0
GOLANGCI_LINT := $(BIN)/golangci-lint-$(GOLANGCI_LINT_VERSION)
APIDIFF_VERSION := v0.0.0-20261121134650-e1094eeca1b5
APIDIFF := $(BIN)/apidiff-$(APIDIFF_VERSION)

# These checks spend their time compiling other things, so "make check" has them.
CHECK_MODULES := ./bench ./internal/installcheck
CHECK_PACKAGE := ./internal/docscheck

each = for module in $(or $(2),$(MODULES)); do (cd $$module && $(1)) || exit 1; done
TEST := go test -race -timeout 30m

.PHONY: test check vet lint simulate bench screenshot apidiff

test:
	$(TEST) .
	@internal/webtest/install.sh
	@$(TEST) $$(go list ./... | sed 1d | grep -v '$(CHECK_PACKAGE:.%=%)$$')
	@contrib/mcptools/testdata/install-servers.sh
	@$(call each,$(TEST) ./...,$(filter-out . $(CHECK_MODULES),$(MODULES)))

check:
	go test -timeout 30m $(CHECK_PACKAGE)
	@$(call each,go test -timeout 30m ./...,$(CHECK_MODULES))

vet:
	@$(call each,go vet ./...)
	GOOS=windows go vet ./...
	GOOS=darwin go vet ./...

lint: $(GOLANGCI_LINT)
	@$(call each,$(GOLANGCI_LINT) run ./...)

simulate:
	go test -v -run '^TestSimulation$$' ./internal/suites -simulations 1000

bench:
	@cd bench && go run . $(FLAGS)

# Chromium refuses to start its sandbox as root.
NO_SANDBOX = $(if $(filter 0,$(shell id -u)),--no-sandbox)

# The pictures of the viewer and of the chat example, for the README.
screenshot:
	@mkdir -p .cache
	go test -count=1 -run '^TestThePageShowsTheSample$$' ./view -page $(CURDIR)/.cache/viewer.html
	$(or $(CHROMIUM),chromium) --headless $(NO_SANDBOX) --disable-gpu --disable-background-networking --hide-scrollbars \
		--user-data-dir=.cache/chromium --window-size=1200,1420 --screenshot=docs/viewer.png file://$(CURDIR)/.cache/viewer.html
	@internal/webtest/install.sh
	WEBTEST_SHOTS=$(CURDIR)/.cache/screenshots go test -count=1 -run '^TestChatExampleInABrowser$$' ./internal/webtest
	cp .cache/screenshots/chat.png docs/chat.png

apidiff: $(APIDIFF)
	@scripts/apidiff $(APIDIFF) "$(or $(BASE),$(error name a commit: make apidiff BASE=main))"

$(GOLANGCI_LINT):
	GOBIN=$(BIN) go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(GOLANGCI_LINT_VERSION)
	mv $(BIN)/golangci-lint $@

$(APIDIFF):
	GOBIN=$(BIN) go install golang.org/x/exp/cmd/apidiff@$(APIDIFF_VERSION)
	mv $(BIN)/apidiff $@
