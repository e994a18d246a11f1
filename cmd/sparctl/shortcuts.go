package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/spar-node/spar/internal/daemon/rpc"
)

func checkGenerate(args []string) error {
	if len(args) > 2 {
		return errors.New("too many arguments (maximum 2 for nblocks and maxtries)")
	}
	for _, arg := range args {
		if n, err := strconv.Atoi(arg); err != nil || n < 1 {
			return fmt.Errorf("-generate: %q must be an integer value greater than zero", arg)
		}
	}
	return nil
}

// generate is -generate.
func generate(ctx context.Context, client *rpc.Client, args []string) (json.RawMessage, error) {
	if len(args) == 0 {
		args = []string{"1"}
	}
	address, err := rpc.Call[string](ctx, client, "getnewaddress")
	if err != nil {
		return nil, err
	}
	blocks, err := call(ctx, client, "generatetoaddress", slices.Insert(args, 1, address), false)
	if err != nil {
		return nil, err
	}
	return json.Marshal(struct {
		Address string          `json:"address"`
		Blocks  json.RawMessage `json:"blocks"`
	}{address, blocks})
}

// summarise is -getinfo, with bitcoin-cli's labels.
func summarise(ctx context.Context, client *rpc.Client, oneWallet bool) (json.RawMessage, error) {
	chain, err := rpc.Call[struct {
		Chain                string
		Blocks, Headers      int
		VerificationProgress float64
		Difficulty           json.Number
		Warnings             []string
	}](ctx, client, "getblockchaininfo")
	if err != nil {
		return nil, err
	}
	network, err := rpc.Call[struct {
		In                  int `json:"connections_in"`
		Out                 int `json:"connections_out"`
		Version, TimeOffset int
		RelayFee            json.Number
		Networks            []struct{ Proxy string }
	}](ctx, client, "getnetworkinfo")
	if err != nil {
		return nil, err
	}
	wallets, err := summariseWallets(ctx, client, oneWallet)
	if err != nil {
		return nil, err
	}
	proxy, warnings := "n/a", "(none)"
	if len(network.Networks) > 0 && network.Networks[0].Proxy != "" {
		proxy = network.Networks[0].Proxy
	}
	if len(chain.Warnings) > 0 {
		warnings = strings.Join(chain.Warnings, "\n")
	}
	return json.Marshal(fmt.Sprintf("Chain: %s\nBlocks: %d\nHeaders: %d\nVerification progress: %.4f%%\nDifficulty: %s\n\n"+
		"Network: in %d, out %d, total %d\nVersion: %d\nTime offset (s): %d\nProxies: %s\nMin tx relay fee rate (BTC/kvB): %s\n\n%sWarnings: %s",
		chain.Chain, chain.Blocks, chain.Headers, 100*chain.VerificationProgress, chain.Difficulty,
		network.In, network.Out, network.In+network.Out, network.Version, network.TimeOffset, proxy, network.RelayFee, wallets, warnings))
}

// summariseWallets gives the balance of the wallet that the client names, or of each.
func summariseWallets(ctx context.Context, client *rpc.Client, oneWallet bool) (string, error) {
	var names []string
	if oneWallet {
		info, err := rpc.Call[struct{ WalletName string }](ctx, client, "getwalletinfo")
		if err != nil {
			return "", err
		}
		names = []string{info.WalletName}
	} else {
		var err error
		names, err = rpc.Call[[]string](ctx, client, "listwallets")
		if failure, ok := errors.AsType[*rpc.Error](err); ok && failure.Code == rpc.CodeMethodNotFound || err == nil && len(names) == 0 {
			return "", nil
		} else if err != nil {
			return "", err
		}
	}
	text := "Balances\n"
	for _, name := range names {
		balance, err := rpc.Call[json.Number](ctx, client.ForWallet(name), "getbalance")
		if err != nil {
			return "", err
		}
		if name == "" {
			name = `""`
		}
		if len(names) == 1 {
			return fmt.Sprintf("Wallet: %s\nBalance: %s\n\n", name, balance), nil
		}
		text += fmt.Sprintf("%17s %s\n", balance, name)
	}
	return text + "\n", nil
}
