GO ?= go
DEVNET_FLAGS ?= --blocks 10

.PHONY: build test race lint devnet clean

build:
	$(GO) build -o bin/ ./cmd/...

test:
	$(GO) test -timeout 20m ./...

lint:
	$(GO) vet ./...
	golangci-lint run

devnet: build
	bin/spard devnet $(DEVNET_FLAGS)

clean:
	rm -rf bin
