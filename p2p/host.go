// Package p2p is SPAR's use of libp2p: peers, gossip, request protocols and the
// anonymous dialer. It moves bytes, and knows nothing of their meaning.
//
// A [Host] is a node's named presence: it keeps peers, serves requests and gossips.
// An [Anonymous] dialer asks a server under a new key each time. Both connect
// by a [Route], directly or through a proxy. docs/protocol.md gives the messages.
//
// To run a node, use package node, which sets all this up.
package p2p

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p"
	pb "github.com/libp2p/go-libp2p-kad-dht/pb"
	pubsub "github.com/libp2p/go-libp2p-pubsub"
	"github.com/libp2p/go-libp2p/core/connmgr"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/muxer/yamux"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	"github.com/libp2p/go-libp2p/p2p/security/noise"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"
	"github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
	"go.uber.org/zap"

	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/base/fair"
	"github.com/spar-node/spar/internal/base/notify"
)

// Config is what a Host needs. Network, Key, Route, Limits and Log are required.
type Config struct {
	Network   *config.Network
	Key       crypto.PrivKey
	Listen    []string        // multiaddresses
	Connect   []peer.AddrInfo // as if given to AddPeer
	External  netip.AddrPort  // where others reach the host, if not where it listens
	Discovery *Discovery      // or nil
	Route     *Route
	Transport libp2p.Option // or nil for TCP by the route
	Limits    Limits

	// Quiet keeps the host out of gossip with the peers that push their news instead.
	Quiet bool

	// NeedsPeer makes the host warn while it has nobody to dial.
	NeedsPeer bool

	Log *zap.Logger
}

// A Host is a node's named presence on the network. Register handlers, then call
// Start. It is safe for concurrent use.
type Host struct {
	// PeersChanged fires when a peer joins or leaves, or a first dial ends.
	PeersChanged notify.Signal

	// BanCount counts the bans.
	BanCount atomic.Int64

	cfg    Config
	prefix string
	libp2p host.Host
	pubsub *pubsub.PubSub
	gate   *gate
	bans   *banList
	seats  fair.Pool // of the peers that are not dialled
	bytes  fair.Pool
	bulk   *fair.Queue

	ctx    context.Context
	cancel context.CancelFunc
	tasks  sync.WaitGroup

	mu       sync.Mutex
	closed   bool
	searched bool // discovery has made its first dials
	topics   map[Topic]*pubsub.Topic
	onPeer   []func(context.Context, peer.ID)
	peers    map[peer.ID]*presence
	dialers  map[peer.ID]*dialer  // of the named peers
	slots    map[peer.ID]*slot    // of the discovered ones
	removed  []peer.ID            // by the operator, the latest last; discovery passes them over
	troubles map[peer.ID][]string // why dials fail, the latest cause last, of peers that the operator gave
}

// New returns a host that neither listens nor dials yet.
func New(cfg Config) (*Host, error) {
	h := &Host{
		cfg: cfg, prefix: protocolPrefix(cfg.Network),
		seats: fair.Pool{Limit: cfg.Limits.Peers}, bytes: fair.Pool{Limit: cfg.Limits.Bytes}, bulk: fair.NewQueue(bulkTurns),
		topics: map[Topic]*pubsub.Topic{}, peers: map[peer.ID]*presence{},
		dialers: map[peer.ID]*dialer{}, slots: map[peer.ID]*slot{}, troubles: map[peer.ID][]string{},
	}
	h.gate = newGate(cfg.Limits, h.rank, h.drop)
	h.bans = newBanList(h.mayReach, h.gate.accept)
	if cfg.Transport == nil && cfg.Route.Proxy != "" {
		cfg.Transport = libp2p.Transport(cfg.Route.newTransport)
	} else if cfg.Transport == nil {
		cfg.Transport = libp2p.Transport(tcp.NewTCPTransport, tcp.DisableReuseport(), tcp.WithConnectionTimeout(dialTimeout),
			tcp.WithDialerForAddr(func(multiaddr.Multiaddr) (tcp.ContextDialer, error) { return cfg.Route, nil }))
	}
	options := []libp2p.Option{
		libp2p.Identity(cfg.Key), libp2p.NoListenAddrs, libp2p.UserAgent("spar"), cfg.Transport,
		libp2p.SwarmOpts(swarm.WithDialTimeout(dialTimeout), swarm.WithDialTimeoutLocal(dialTimeout)),
		libp2p.Security(noise.ID, cfg.Route.Meter.newNoise), libp2p.Muxer(yamux.ID, newMuxer(maxStreamsPerConn)),
		libp2p.AddrsFactory(h.withExternal), libp2p.ResourceManager(h.gate), libp2p.ConnectionGater(h.bans),
		// libp2p's connection manager would drop peers for a burst of samples.
		libp2p.ConnectionManager(&connmgr.NullConnMgr{}),
		// Its detector takes a peer that is down for a broken IPv6, and then lets one dial in a hundred through.
		libp2p.IPv6BlackHoleSuccessCounter(nil),
		libp2p.DisableRelay(), libp2p.Ping(false), libp2p.DisableMetrics(), libp2p.DisableIdentifyAddressDiscovery(),
	}
	if cfg.Route.Proxy != "" {
		options = append(options, libp2p.MultiaddrResolver(noLookups{}))
	}
	var err error
	if h.libp2p, err = libp2p.New(options...); err != nil {
		return nil, err
	}
	h.ctx, h.cancel = context.WithCancel(context.Background())
	if h.pubsub, err = h.newGossip(); err != nil {
		return nil, errors.Join(err, h.Close())
	}
	return h, nil
}

// newMuxer returns yamux with room for that many streams opened by the other side.
func newMuxer(incoming uint32) *yamux.Transport {
	t := *yamux.DefaultTransport
	t.MaxIncomingStreams, t.AcceptBacklog, t.MaxStreamWindowSize = incoming, maxStreamsPerConn, 1<<20
	// At yamux's own pace, pings would be most of an idle light node's traffic.
	t.KeepAliveInterval, t.MeasureRTTInterval = 2*time.Minute, 30*time.Minute
	// A frame, or a ping, may queue behind all that the connection has under way.
	t.ConnectionWriteTimeout = readStride
	return &t
}

func protocolPrefix(network *config.Network) string { return "/spar/" + network.ID() + "/" }

// Start listens, and dials the configured peers.
func (h *Host) Start() (err error) {
	if err := h.watchPeers(); err != nil {
		return err
	}
	h.tasks.Go(h.endVisits)
	// Before anyone can connect, or they would not take this host for a full node.
	var messenger *pb.ProtocolMessenger
	if d := h.cfg.Discovery; d != nil {
		if messenger, err = h.openTable(d); err != nil {
			return err
		}
	}
	for _, text := range h.cfg.Listen {
		addr, err := multiaddr.NewMultiaddr(text)
		if err == nil {
			err = h.libp2p.Network().Listen(addr)
		}
		if err != nil {
			return fmt.Errorf("listen on %s: %w", text, err)
		}
	}
	for _, info := range h.cfg.Connect {
		h.AddPeer(info)
	}
	if h.cfg.Discovery != nil {
		h.startDiscovery(h.cfg.Discovery, messenger)
	}
	h.warnIfAlone()
	return nil
}

// Close ends all connections, and waits for every handler to return.
func (h *Host) Close() error {
	h.mu.Lock()
	if h.closed {
		h.mu.Unlock()
		return nil
	}
	h.closed = true
	h.mu.Unlock()
	h.cancel()
	err := h.libp2p.Close()
	h.tasks.Wait()
	return err
}

// enter admits a call from one of libp2p's goroutines, so that Close can wait for
// it. The caller ends with h.tasks.Done.
func (h *Host) enter() bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	if !h.closed {
		h.tasks.Add(1)
	}
	return !h.closed
}

// ID returns the host's peer id.
func (h *Host) ID() peer.ID { return h.libp2p.ID() }

// Key returns the host's private key.
func (h *Host) Key() crypto.PrivKey { return h.cfg.Key }

// ListenAddrs returns the addresses at which the host can be dialled.
func (h *Host) ListenAddrs() []multiaddr.Multiaddr {
	addrs, _ := h.libp2p.Network().InterfaceListenAddresses() // without interfaces there are none
	return h.withExternal(addrs)
}

func (h *Host) withExternal(addrs []multiaddr.Multiaddr) []multiaddr.Multiaddr {
	if !h.cfg.External.IsValid() {
		return addrs
	}
	external, _ := manet.FromNetAddr(net.TCPAddrFromAddrPort(h.cfg.External)) // valid, as tested
	return append([]multiaddr.Multiaddr{external}, addrs...)
}

// Addresses returns the host's addresses in the form that --connect takes.
func (h *Host) Addresses() []string {
	texts := []string{}
	for _, addr := range h.ListenAddrs() {
		texts = append(texts, fmt.Sprintf("%v/p2p/%v", addr, h.ID()))
	}
	return texts
}
