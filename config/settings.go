package config

import (
	"bytes"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"time"

	"github.com/btcsuite/btcd/address/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/txscript/v2"
	"go.uber.org/zap/zapcore"

	"github.com/spar-node/spar/internal/base/payto"
	"github.com/spar-node/spar/internal/base/source"
)

// A Role is the kind of a node.
type Role string

// The roles.
const (
	Full  Role = "full"
	Light Role = "light"
)

// Settings are an operator's choices for one node. Each is named after its flag.
type Settings struct {
	Role      Role
	Network   *Network
	DataDir   string
	Listen    []string
	Connect   []string
	RPCListen string // or empty for no RPC port
	RPCUser   string
	RPCPass   string `json:"-"`
	LogLevel  string
	LogFormat string
	Electrum  string // the HOST:PORT at which to serve the Electrum protocol, or empty

	// Full nodes only.
	ExternalAddr     string
	Mine             bool
	MineInterval     time.Duration
	MiningAddr       string
	TopUp            bool
	AllowMisbehavior bool

	// Where a full node publishes each ZeroMQ topic, as tcp://HOST:PORT, or empty. The host * is every interface.
	ZMQPubHashBlock string
	ZMQPubRawBlock  string
	ZMQPubHashTx    string
	ZMQPubRawTx     string

	// Light nodes only.
	Confidence    float64
	SampleTimeout time.Duration
	DownloadBelow int
	SampleDepth   int
	Trust         string
	Proxy         string
}

// Defaults returns the settings of a regtest node started without flags.
func Defaults(role Role) Settings {
	s := Settings{
		Role: role, Network: Regtest(), LogLevel: "info", LogFormat: "text",
		Listen: []string{"/ip4/127.0.0.1/tcp/18444"}, RPCListen: "127.0.0.1:18443",
		MineInterval: 2 * time.Second, TopUp: true,
		Confidence: 0.99, SampleTimeout: 10 * time.Second, DownloadBelow: 64 << 10, SampleDepth: 36,
	}
	if role == Light {
		s.Listen, s.RPCListen = []string{"/ip4/127.0.0.1/tcp/0"}, "127.0.0.1:18445"
	}
	return s
}

// Adapt sets the defaults that depend on other settings, for those not given.
func (s *Settings) Adapt(given func(name string) bool) (err error) {
	if !given("listen") && (s.Proxy != "" || !s.Network.Regtest) {
		if s.Listen = nil; s.Role == Full {
			s.Listen = []string{fmt.Sprint("/ip4/0.0.0.0/tcp/", s.Network.Port)}
		}
	}
	if !given("sample-timeout") && s.Proxy != "" {
		s.SampleTimeout *= 3 // each request builds a circuit
	}
	if !given("mine-interval") && !s.Network.Regtest {
		s.MineInterval = 0
	}
	if s.DataDir = source.ExpandHome(s.DataDir); s.DataDir == "" {
		s.DataDir, err = DefaultDataDir(s.Network.Name, s.Role)
	}
	return err
}

// DefaultDataDir returns where a node keeps its data without --datadir.
func DefaultDataDir(network string, role Role) (string, error) {
	home, err := os.UserHomeDir()
	if err != nil {
		return "", fmt.Errorf("no default for --datadir: %w", err)
	}
	return filepath.Join(home, ".spar", network, string(role)), nil
}

// A SettingError names the setting that is wrong.
type SettingError struct {
	Name string
	Err  error
}

func (e *SettingError) Error() string { return fmt.Sprintf("--%s: %v", e.Name, e.Err) }

func (e *SettingError) Unwrap() error { return e.Err }

// Check returns a *SettingError for the first setting that cannot work.
func (s *Settings) Check() error {
	if s.Network == nil {
		return &SettingError{"network", errors.New("is not set")}
	}
	var c checker
	check, require := c.check, c.require
	require("role", s.Role == Full || s.Role == Light, "must be full or light")
	for _, text := range s.Listen {
		_, err := s.ParseListen(text)
		check("listen", err)
	}
	for _, text := range s.Connect {
		_, err := s.ParsePeer(text)
		check("connect", err)
	}
	if s.RPCListen != "" {
		check("rpclisten", checkHostPort(s.RPCListen))
	}
	if s.Electrum != "" {
		check("electrum", checkHostPort(s.Electrum))
	}
	require("rpcpass", s.RPCPass != "" || s.RPCUser == "", "is needed with --rpcuser")
	require("rpcuser", s.RPCUser != "" || s.RPCPass == "", "is needed with --rpcpass")
	_, err := zapcore.ParseLevel(s.LogLevel)
	require("loglevel", err == nil, fmt.Sprintf("%q is none of debug, info, warn and error", s.LogLevel))
	if s.MiningAddr != "" {
		_, err := s.Network.script(s.MiningAddr)
		check("miningaddr", err)
	}
	check("zmqpubhashblock", checkEndpoint(s.ZMQPubHashBlock))
	check("zmqpubrawblock", checkEndpoint(s.ZMQPubRawBlock))
	check("zmqpubhashtx", checkEndpoint(s.ZMQPubHashTx))
	check("zmqpubrawtx", checkEndpoint(s.ZMQPubRawTx))
	require("mine-interval", s.MineInterval >= 0, "cannot be negative")
	require("allow-misbehavior", !s.AllowMisbehavior || s.Network.Regtest, "works on regtest only")
	require("sample-depth", s.SampleDepth >= 0, "cannot be negative")
	require("download-below", s.DownloadBelow >= 0, "cannot be negative")
	require("confidence", s.Confidence > 0 && s.Confidence < 1, "must be above 0 and below 1")
	require("sample-timeout", s.SampleTimeout > 0, "must be positive")
	if s.Trust != "" {
		_, err := ParseHash(s.Trust)
		check("trust", err)
	}
	if s.Proxy != "" {
		check("proxy", checkProxy(s.Proxy))
		require("listen", len(s.Listen) == 0, "cannot go with --proxy: a listener would show this node's address")
	}
	require("logformat", s.LogFormat == "text" || s.LogFormat == "json", "must be text or json")
	if addr, err := netip.ParseAddrPort(s.ExternalAddr); s.ExternalAddr != "" {
		require("externaladdr", err == nil && addr.Port() != 0 && s.Network.MayDial(addr.Addr()), "must be an IP:PORT that this network's nodes may dial")
	}
	if c.first == nil {
		return nil
	}
	return c.first
}

// ParseHash reads a block hash or a transaction id.
func ParseHash(text string) (chainhash.Hash, error) {
	hash, err := chainhash.NewHashFromStr(text)
	if err != nil || len(text) != chainhash.MaxHashStringSize {
		return chainhash.Hash{}, fmt.Errorf("%q is not a hash of 64 hexadecimal digits", text)
	}
	return *hash, nil
}

// ParseAddress reads a payment address of this network. btcd has no type for the later witness
// versions, so those are errors here.
func (n *Network) ParseAddress(text string) (address.Address, error) {
	script, err := n.script(text)
	if err != nil {
		return nil, err
	}
	if addr, err := address.DecodeAddress(text, &n.bitcoin); err == nil {
		if paid, err := txscript.PayToAddrScript(addr); err == nil && bytes.Equal(paid, script) {
			return addr, nil
		}
	}
	return nil, fmt.Errorf("%q is of a witness version or length that btcd has no type for", text)
}

func (n *Network) script(text string) ([]byte, error) {
	script, err := payto.Script(text, &n.bitcoin)
	if err != nil {
		return nil, fmt.Errorf("%q is not a %s address: %w", text, n.Name, err)
	}
	return script, nil
}
