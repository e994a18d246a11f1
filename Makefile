GO ?= go
PREFIX ?= /usr/local
VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo dev)
PLATFORMS ?= linux/amd64 linux/arm64 darwin/amd64 darwin/arm64 windows/amd64 windows/arm64
DEVNET_FLAGS ?= --blocks 10
FUZZTIME ?= 5m
SEEDS ?= 1000

.PHONY: build devnet test interop gate btcwallet sim race long fuzz lint generate install release clean

build:
	$(GO) build -ldflags "-X github.com/spar-node/spar/config.version=$(VERSION)" -o bin/ ./cmd/...

devnet: build
	bin/spard devnet $(DEVNET_FLAGS)

# The two longest packages start first. The daemons of e2e often wait, so one more package runs
# than there are cores.
test:
	$(GO) test -timeout 20m -p $$(($$(getconf _NPROCESSORS_ONLN) + 1)) ./internal/test/e2e ./internal/test/sim ./...

# Other people's programs against real nodes.
interop:
	$(GO) test -tags interop -timeout 20m ./internal/test/e2e -run TestInterop

# Holds the working tree to the released commits, which it builds from the git history.
gate:
	$(GO) test -tags gate -count 1 -timeout 20m ./internal/test/release

# btcwallet, unmodified, against spard. It needs an older btcd, so it is a module of its own.
btcwallet:
	cd internal/test/btcwallet && $(GO) test -count 1 .

# Whole networks in virtual time, under an adversary that each seed draws.
sim:
	SPAR_SIM_SEEDS=$(SEEDS) $(GO) test -count 1 -timeout 4h ./internal/test/sim -run TestSeeds

# The race detector slows handshakes tenfold, so it gets the small networks, one at a time.
race: export CGO_ENABLED=1
race:
	$(GO) test -race -timeout 20m ./light ./fullnode ./p2p ./internal/peering/netsync ./internal/peering/transfer ./cmt \
		./internal/daemon/wallet ./internal/history/...
	$(GO) test -race -timeout 20m -parallel 1 ./internal/test/e2e -run 'FalseProof|RollsBack|SendsAndVerifies'

# The experiments at full scale, which takes hours.
long:
	SPAR_LONG=1 $(GO) test -v -timeout 4h ./internal/test/e2e ./internal/block/fraud

fuzz:
	scripts/fuzz.sh $(FUZZTIME)

lint:
	$(GO) vet -tags gate,interop ./...
	golangci-lint run
	cd internal/coding/kernelgen && golangci-lint run
	cd internal/test/btcwallet && golangci-lint run

generate:
	cd internal/coding/kernelgen && for dir in ../multihash ../../../cmt/internal/xor; do name=$${dir##*/}; \
		KERNELS=$$name $(GO) run . -pkg $$name -out $$dir/kernels_amd64.s -stubs $$dir/kernels_amd64.go || exit; done

# Through the environment, a folder's name may hold any character. Not every shell expands PREFIX=~/x.
install: export bindir = $(DESTDIR)$(PREFIX)/bin
install: build
	case $$bindir in "~/"*) bindir=$$HOME/$${bindir#??};; esac; \
		mkdir -p -- "$$bindir" && install -- bin/spard bin/sparctl bin/cmt "$$bindir"

release:
	scripts/release.sh dist $(VERSION) $(PLATFORMS)

clean:
	rm -rf bin dist
