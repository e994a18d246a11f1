package config

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/btcsuite/btcd/address/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
	"go.uber.org/zap/zapcore"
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
	RPCListen string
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
	Trust         string
	Proxy         string
}

// Defaults returns the settings of a regtest node started without flags.
func Defaults(role Role) Settings {
	s := Settings{
		Role: role, Network: Regtest(), LogLevel: "info", LogFormat: "text",
		Listen: []string{"/ip4/127.0.0.1/tcp/18444"}, RPCListen: "127.0.0.1:18443",
		MineInterval: 2 * time.Second, TopUp: true,
		Confidence: 0.99, SampleTimeout: 10 * time.Second, DownloadBelow: 64 << 10,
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
	if s.DataDir = expandHome(s.DataDir); s.DataDir == "" {
		s.DataDir, err = DefaultDataDir(s.Network.Name, s.Role)
	}
	return err
}

// expandHome does for a path in a file what a shell does for one in a flag.
func expandHome(path string) string {
	if home, err := os.UserHomeDir(); err == nil && (strings.HasPrefix(path, "~/") || strings.HasPrefix(path, `~\`)) {
		return filepath.Join(home, path[2:])
	}
	return path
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
	var c checker
	check, require := c.check, c.require
	for _, text := range s.Listen {
		check("listen", s.checkListen(text))
	}
	for _, text := range s.Connect {
		_, err := s.ParsePeer(text)
		check("connect", err)
	}
	check("rpclisten", checkHostPort(s.RPCListen))
	if s.Electrum != "" {
		check("electrum", checkHostPort(s.Electrum))
	}
	require("rpcpass", s.RPCPass != "" || s.RPCUser == "", "is needed with --rpcuser")
	require("rpcuser", s.RPCUser != "" || s.RPCPass == "", "is needed with --rpcpass")
	_, err := zapcore.ParseLevel(s.LogLevel)
	require("loglevel", err == nil, fmt.Sprintf("%q is none of debug, info, warn and error", s.LogLevel))
	if s.MiningAddr != "" {
		_, err := s.Network.ParseAddress(s.MiningAddr)
		check("miningaddr", err)
	}
	check("zmqpubhashblock", checkEndpoint(s.ZMQPubHashBlock))
	check("zmqpubrawblock", checkEndpoint(s.ZMQPubRawBlock))
	check("zmqpubhashtx", checkEndpoint(s.ZMQPubHashTx))
	check("zmqpubrawtx", checkEndpoint(s.ZMQPubRawTx))
	require("mine-interval", s.MineInterval >= 0, "cannot be negative")
	require("allow-misbehavior", !s.AllowMisbehavior || s.Network.Regtest, "works on regtest only")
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
		require("externaladdr", err == nil && s.Network.MayDial(addr.Addr()), "must be an IP:PORT that this network's nodes may dial")
	}
	if c.first == nil {
		return nil
	}
	return c.first
}

// checkProxy allows no name whose look-up could leave the machine.
func checkProxy(text string) error {
	if _, err := netip.ParseAddrPort(strings.Replace(text, "localhost:", "127.0.0.1:", 1)); err != nil {
		return fmt.Errorf("%q is not IP:PORT or localhost:PORT", text)
	}
	return nil
}

func (s *Settings) checkListen(text string) error {
	addr, err := multiaddr.NewMultiaddr(text)
	if err == nil && len(addr) == 2 && addr[1].Code() == multiaddr.P_TCP && manet.IsThinWaist(addr) {
		if s.Network.Regtest && !manet.IsIPLoopback(addr) {
			return fmt.Errorf("%s is not loopback, which regtest stays on; define a network in a TOML file", text)
		}
		return nil
	}
	return fmt.Errorf("%q is not a TCP multiaddress such as /ip4/127.0.0.1/tcp/18444", text)
}

func checkHostPort(text string) error {
	_, port, err := net.SplitHostPort(text)
	if _, portErr := strconv.ParseUint(port, 10, 16); err != nil || portErr != nil {
		return fmt.Errorf("%q is not HOST:PORT", text)
	}
	return nil
}

// checkEndpoint takes a ZeroMQ endpoint, or none.
func checkEndpoint(text string) error {
	rest, tcp := strings.CutPrefix(text, "tcp://")
	if text != "" && (!tcp || checkHostPort(rest) != nil || strings.HasPrefix(rest, ":") || strings.ContainsAny(rest, "/ ")) {
		return fmt.Errorf("%q is not tcp://HOST:PORT, such as tcp://127.0.0.1:28332", text)
	}
	return nil
}

// ParsePeer reads a peer's address, as getnodeinfo prints it.
func (s *Settings) ParsePeer(text string) (peer.AddrInfo, error) {
	info, err := peer.AddrInfoFromString(text)
	if err != nil || len(info.Addrs) == 0 {
		return peer.AddrInfo{}, fmt.Errorf("%q is not a peer address such as /ip4/127.0.0.1/tcp/18444/p2p/ID; getnodeinfo lists a node's own", text)
	}
	if s.Proxy != "" && !manet.IsThinWaist(info.Addrs[0]) {
		return peer.AddrInfo{}, fmt.Errorf("%q needs a name look-up, which would go around the proxy; give an IP address", text)
	}
	return *info, nil
}

// ParseHash reads a block hash or a transaction id.
func ParseHash(text string) (chainhash.Hash, error) {
	hash, err := chainhash.NewHashFromStr(text)
	if err != nil || len(text) != chainhash.MaxHashStringSize {
		return chainhash.Hash{}, fmt.Errorf("%q is not a hash of 64 hexadecimal digits", text)
	}
	return *hash, nil
}

// ParseAddress reads a payment address of this network.
func (n *Network) ParseAddress(text string) (address.Address, error) {
	addr, err := address.DecodeAddress(text, &n.bitcoin)
	if err != nil || !addr.IsForNet(&n.bitcoin) {
		return nil, fmt.Errorf("%q is not a %s address", text, n.Name)
	}
	return addr, nil
}
