// Package nettest runs whole nodes inside a test, joined by real libp2p
// connections: on loopback, or in memory and in virtual time.
package nettest

import (
	"cmp"
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/btcsuite/btcd/wire/v2"
	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"
	"go.uber.org/zap/zaptest"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/daemon/api"
	"github.com/spar-node/spar/internal/daemon/seams"
	"github.com/spar-node/spar/internal/drill/misbehave"
	"github.com/spar-node/spar/internal/test/memnet"
	. "github.com/spar-node/spar/internal/test/testkit"
	"github.com/spar-node/spar/light"
	"github.com/spar-node/spar/node"
	"github.com/spar-node/spar/p2p"
)

// A Net starts the nodes of one test.
type Net struct {
	T       testing.TB
	Network *config.Network
	Seams   seams.Seams               // of the nodes started from now on
	Quiet   bool                      // no logs
	Hear    func(zapcore.Entry) error // if set, is told of each line that is logged
	Verbose bool                      // logs from level info on

	// Wires carries the connections of a virtual net, and is nil otherwise.
	Wires *memnet.Network
	// Link is that of the machines that are added to it from now on.
	Link memnet.Link
	// Shortcuts spares a virtual net's light nodes the handshakes of their anonymous requests
	// to rogues and accomplices. Only their count of bytes on the wire changes.
	Shortcuts bool

	nodes []*Node

	mu    sync.Mutex
	doors map[door]backDoor
}

// New returns a net whose light nodes take a fifth of the usual time.
func New(t testing.TB, network *config.Network) *Net {
	network.SampleWindow /= 5
	return &Net{T: t, Network: network}
}

// An Option changes a node's settings.
type Option func(*config.Settings)

// To makes a node connect to others.
func To[P interface{ Address() string }](peers ...P) Option {
	return func(s *config.Settings) {
		for _, p := range peers {
			s.Connect = append(s.Connect, p.Address())
		}
	}
}

// Misbehaving is --allow-misbehavior.
func Misbehaving(s *config.Settings) { s.AllowMisbehavior = true }

// AlwaysSampling is --download-below=0.
func AlwaysSampling(s *config.Settings) { s.DownloadBelow = 0 }

// Electrum is --electrum, on any port.
func Electrum(s *config.Settings) { s.Electrum = "127.0.0.1:0" }

// NoTopUp is --topup=false.
func NoTopUp(s *config.Settings) { s.TopUp = false }

// A Node is a running node.
type Node struct {
	*api.API
	Daemon     *node.Node
	RPCAddress string
	Wait       func() error
	Machine    *memnet.Host // in a virtual net
	net        *Net
	addresses  []string // which a stopped host no longer has
	exited     chan struct{}
	remains    string // the data directory as Kill found it
}

// Full starts a full node.
func (n *Net) Full(options ...Option) *Node { return n.start(config.Full, options) }

// Light starts a light node.
func (n *Net) Light(options ...Option) *Node { return n.start(config.Light, options) }

func (n *Net) start(role config.Role, options []Option) *Node {
	s := config.Defaults(role)
	s.Network, s.DataDir, s.SampleTimeout = n.Network, n.dir(), 3*time.Second
	machine := n.newMachine()
	s.Listen, s.RPCListen = listenOn(machine), "127.0.0.1:0"
	for _, option := range options {
		option(&s)
	}
	return n.run(s, machine)
}

func (n *Net) logger(kind string, machine *memnet.Host) *zap.Logger {
	if _, benchmark := n.T.(*testing.B); benchmark || n.Quiet {
		return zap.NewNop()
	}
	var hooks []zap.Option
	if n.Hear != nil {
		hooks = append(hooks, zap.Hooks(n.Hear))
	}
	level, name := zap.WarnLevel, fmt.Sprint(kind, len(n.nodes))
	if n.Verbose {
		level = zap.InfoLevel
	}
	if machine != nil {
		name = fmt.Sprint(kind, "@", machine.IP)
	}
	return zaptest.NewLogger(n.T, zaptest.Level(level), zaptest.WrapOptions(hooks...)).Named(name)
}

func (n *Net) run(s config.Settings, machine *memnet.Host) *Node {
	started, cuts := &Node{net: n, Machine: machine}, n.Seams
	if machine != nil {
		machine.Boot()
		cuts.Dialer, cuts.Transport, cuts.NoHTTP = machine, machine.Transport(), true
	}
	if n.Shortcuts {
		cuts.Sampler = func(*p2p.Host) light.Requester {
			return shortcut{n, machine, p2p.NewAnonymous(n.Network, &p2p.Route{Dialer: machine})}
		}
	}
	cuts.Opened = func(parts *api.API) { started.API = parts }
	daemon := Must(node.Start(seams.With(n.T.Context(), cuts), s, n.logger(string(s.Role), machine)))
	// Callers wait on a channel, since virtual time stands still while one waits for a lock.
	var failure error
	started.Daemon = daemon
	started.exited, started.addresses = make(chan struct{}), started.Host.Addresses()
	go func() {
		failure = daemon.Wait()
		close(started.exited)
	}()
	started.RPCAddress, started.Wait = daemon.RPCAddress(), func() error {
		<-started.exited
		return failure
	}
	n.T.Cleanup(n.Close) // before its directory goes
	n.nodes = append(n.nodes, started)
	return started
}

// Close stops every node before the test ends.
func (n *Net) Close() {
	for len(n.nodes) > 0 {
		n.nodes[0].Close()
	}
}

// Close stops the node.
func (n *Node) Close() {
	if err := n.Finish(); err != nil {
		n.net.T.Errorf("a %s node failed: %v", n.Settings.Role, err)
	}
}

// Running reports whether the node has neither been stopped nor failed.
func (n *Node) Running() bool {
	select {
	case <-n.exited:
		return false
	default:
		return true
	}
}

// Restart stops the node, and starts another on its data, without its peers. In a
// virtual net it keeps its address. The node may have been closed or killed before.
func (n *Node) Restart(options ...Option) *Node {
	n.Close()
	s := n.Settings
	s.Connect, s.DataDir = nil, cmp.Or(n.remains, s.DataDir)
	for _, option := range options {
		option(&s)
	}
	return n.net.run(s, n.Machine)
}

// Address returns the node's address, for --connect.
func (n *Node) Address() string { return n.addresses[0] }

// Connect makes the node keep a connection to another.
func (n *Node) Connect(other *Node) { n.Host.AddPeer(Must(n.Settings.ParsePeer(other.Address()))) }

// Mine mines blocks that pay the node's wallet, and returns the last.
func (n *Node) Mine(blocks int) (tip *chain.Entry) {
	for range blocks {
		tip = Must(n.Producer.Mine(n.net.T.Context(), n.Wallet.MiningScript()))
	}
	return tip
}

// MinePaying is Mine with a payment in each block, so that there is something to sample. The
// wallet must have coins.
func (n *Node) MinePaying(blocks int) (tip *chain.Entry) {
	for range blocks {
		Must(n.Wallet.Send(wire.NewTxOut(10_000, n.Wallet.MiningScript())))
		tip = n.Mine(1)
	}
	return tip
}

// Attack is generatebadblock.
func (n *Node) Attack(mode misbehave.Mode, o misbehave.Options) *chain.Entry {
	return Must(n.Adversary.Generate(n.net.T.Context(), mode, o))
}

// Verdict returns a block's status or, if it is rejected, the reason. The entry may
// be another node's.
func (n *Node) Verdict(block *chain.Entry) string {
	e := n.Index.Lookup(block.Hash)
	if e == nil {
		return "unknown"
	}
	a := Must(n.Availability(e))
	if a.Rejection != nil {
		return a.Reason
	}
	return string(a.Status)
}

// Await waits until every node has the same verdict on a block.
func (n *Net) Await(block *chain.Entry, verdict string, nodes ...*Node) {
	n.T.Helper()
	for i, node := range nodes {
		Eventually(n.T, fmt.Sprintf("node %d says %s of block %d", i, verdict, block.Height), func() bool { return node.Verdict(block) == verdict })
	}
}

// AwaitTip waits until a block is every node's tip.
func (n *Net) AwaitTip(block *chain.Entry, nodes ...*Node) {
	n.T.Helper()
	for i, node := range nodes {
		Eventually(n.T, fmt.Sprintf("node %d has its tip at block %d", i, block.Height), func() bool { return node.Index.Tip().Hash == block.Hash })
	}
}
