MODULES := $(patsubst %/go.mod,%,$(shell find . -name go.mod -not -path './.cache/*' -not -path '*/testdata/*' | sort))
GOLANGCI_LINT_VERSION := v2.15.0
GOLANGCI_LINT := $(CURDIR)/.cache/bin/golangci-lint-$(GOLANGCI_LINT_VERSION)

each = for module in $(MODULES); do (cd $$module && $(1)) || exit 1; done

.PHONY: test vet lint

test:
	@$(call each,go test -race -timeout 20m ./...)

vet:
	@$(call each,go vet ./...)

lint: $(GOLANGCI_LINT)
	@$(call each,$(GOLANGCI_LINT) run ./...)

$(GOLANGCI_LINT):
	GOWORK=off GOBIN=$(@D) go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(GOLANGCI_LINT_VERSION)
	mv $(@D)/golangci-lint $@
