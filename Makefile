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

generate:
	cd internal/kernelgen && for dir in ../multihash ../../cmt/internal/xor; do name=$${dir##*/}; \
		KERNELS=$$name $(GO) run . -pkg $$name -out $$dir/kernels_amd64.s -stubs $$dir/kernels_amd64.go || exit; done

devnet: build
	bin/spard devnet $(DEVNET_FLAGS)

clean:
	rm -rf bin
