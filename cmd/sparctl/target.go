package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/spar-node/spar/cmd/internal/cli"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/base/notify"
	"github.com/spar-node/spar/internal/daemon/rpc"
)

// A target says which node to call, and as whom.
type target struct {
	dataDir, network, address  string
	user, password, cookieFile string
	host, port                 string // each empty if it is not given
	regtest, wait              bool
	waitSeconds                uint
}

func (t *target) addFlags(flags *pflag.FlagSet) {
	flags.StringVar(&t.dataDir, "datadir", "", "the node's data `directory`, which holds its address and cookie")
	flags.StringVar(&t.network, "network", "", "look only for a node of the network with this `name` or file")
	flags.BoolVar(&t.regtest, "regtest", false, "call only a node of regtest")
	flags.StringVar(&t.address, "rpcconnect", "", "the node's RPC `host:port`, or its host alone")
	flags.StringVar(&t.port, "rpcport", "", "the node's RPC `port`")
	flags.StringVar(&t.user, "rpcuser", "", "RPC user, in place of the cookie")
	flags.StringVar(&t.password, "rpcpass", "", "RPC password")
	flags.Var(alias{flags.Lookup("rpcpass")}, "rpcpassword", "the same as --rpcpass")
	flags.StringVar(&t.cookieFile, "rpccookiefile", "", "read the cookie from this `file`")
	flags.BoolVar(&t.wait, "rpcwait", false, "wait for the node to start")
	flags.UintVar(&t.waitSeconds, "rpcwaittimeout", 0, "give up --rpcwait after this many `seconds`; 0 is never")
}

// An alias sets another flag, which its environment variable then leaves alone.
type alias struct{ flag *pflag.Flag }

func (a alias) String() string { return "" }
func (a alias) Type() string   { return a.flag.Value.Type() }

func (a alias) Set(text string) error {
	if a.flag.Changed {
		return nil
	}
	a.flag.Changed = true
	return a.flag.Value.Set(text)
}

// resolve checks the flags, and splits the address.
func (t *target) resolve() error {
	if (t.user == "") != (t.password == "") {
		return errors.New("--rpcuser and --rpcpass go together")
	}
	host, port, err := net.SplitHostPort(t.address)
	if err != nil {
		host = strings.Trim(t.address, "[]")
	}
	for _, given := range [][2]string{{"-rpcconnect", port}, {"-rpcport", t.port}} {
		if n, err := strconv.ParseUint(given[1], 10, 16); given[1] != "" && (err != nil || n == 0) {
			return fmt.Errorf("%s: the port %q is not a number from 1 to 65535", given[0], given[1])
		}
	}
	t.host, t.port = host, cmp.Or(t.port, port)
	if t.dataDir == "" && config.IsNetworkFile(t.network) {
		network, err := config.LoadNetwork(t.network)
		if err != nil {
			return err
		}
		t.network = network.Name
	}
	if t.regtest {
		if t.network = cmp.Or(t.network, config.Regtest().Name); !isRegtest(t.network) {
			return fmt.Errorf("-regtest cannot go with --network %s", t.network)
		}
	}
	return nil
}

func isRegtest(network string) bool {
	return network == config.Regtest().Name || network == config.RegtestWeak().Name
}

// connect returns a client for the node, once it answers if -rpcwait is given.
func (t *target) connect(ctx context.Context) (*rpc.Client, error) {
	if err := t.resolve(); err != nil {
		return nil, cli.Usage(err)
	}
	if t.wait && t.waitSeconds > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, time.Duration(t.waitSeconds)*time.Second)
		defer cancel()
	}
	for {
		client, err := t.locate(ctx)
		if !t.wait && !t.regtest {
			return client, err
		}
		var info struct{ Network string }
		if err == nil {
			info, err = rpc.Call[struct{ Network string }](ctx, client, "getnodeinfo")
		}
		switch {
		case err == nil && t.regtest && !isRegtest(info.Network):
			return nil, fmt.Errorf("-regtest: the node at %s is on the network %s", client.Address, info.Network)
		// A node that starts may be about to replace a stale cookie, but a password stays wrong.
		case err == nil || !t.wait || t.user != "" && errors.Is(err, rpc.ErrUnauthorized):
			return client, err
		case !notify.Wait(ctx, nil, 200*time.Millisecond):
			return nil, fmt.Errorf("gave up waiting for the node: %w", err)
		}
	}
}

// locate completes what the flags say with what a running node has left in its directory.
func (t *target) locate(ctx context.Context) (*rpc.Client, error) {
	var credentials rpc.Credentials
	if t.user != "" {
		credentials = rpc.Credentials(t.user + ":" + t.password)
	} else if t.cookieFile != "" {
		cookie, err := os.ReadFile(t.cookieFile)
		if err != nil {
			return nil, fmt.Errorf("-rpccookiefile: %w", err)
		}
		credentials = rpc.Credentials(strings.TrimSpace(string(cookie)))
	}
	client, err := t.discover(ctx)
	if err != nil {
		// Whoever names a directory does not mean the node that happens to have the default port.
		if credentials == "" || t.dataDir != "" && t.host == "" && t.port == "" {
			return nil, err
		}
		client = &rpc.Client{Address: config.Defaults(config.Full).RPCListen}
	}
	return &rpc.Client{Address: t.override(client.Address), Credentials: cmp.Or(credentials, client.Credentials)}, nil
}

// override replaces the parts of an address that the flags give.
func (t *target) override(address string) string {
	host, port, _ := net.SplitHostPort(address) // a damaged address fails when it is dialled
	return net.JoinHostPort(cmp.Or(t.host, host), cmp.Or(t.port, port))
}

// means reports whether the flags name the node that listens on an address of this machine.
func (t *target) means(address string) bool {
	host, port, _ := net.SplitHostPort(address)
	local := t.host == "localhost" || net.ParseIP(t.host).IsLoopback()
	return cmp.Or(t.port, port) == port && (cmp.Or(t.host, host) == host || local && net.ParseIP(host).IsUnspecified() || t.host == "localhost" && host == "127.0.0.1")
}

func (t *target) discover(ctx context.Context) (*rpc.Client, error) {
	if t.dataDir != "" {
		return rpc.Discover(t.dataDir)
	}
	root, err := config.DefaultDataDir("", "")
	if err != nil {
		return nil, err
	}
	networks, _ := os.ReadDir(root) // what cannot be read holds no node
	for _, role := range []config.Role{config.Full, config.Light} {
		for _, network := range networks {
			client, err := rpc.Discover(filepath.Join(root, network.Name(), string(role)))
			if err != nil || cmp.Or(t.network, network.Name()) != network.Name() || !t.means(client.Address) {
				continue
			}
			// A node that crashed has left its files behind.
			if _, err := rpc.Call[int](ctx, client, "uptime"); err == nil {
				return client, nil
			}
		}
	}
	return nil, fmt.Errorf("found no running node under %s; give --datadir, or --rpcconnect with --rpcuser and --rpcpass", root)
}
