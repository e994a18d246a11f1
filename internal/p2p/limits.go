package p2p

import (
	"net/netip"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/connmgr"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	rcmgr "github.com/libp2p/go-libp2p/p2p/host/resource-manager"
	"github.com/libp2p/go-libp2p/x/rate"
)

// libp2p's defaults admit 16 quick connections from one address and then one in
// five seconds, while a light node needs 35 for each block, and a Tor exit
// carries many light nodes. These limits leave one address a quarter of the node.
const (
	maxConns           = 4096
	maxConnsPerAddress = maxConns / 4
	connsPerSecond     = 500 // for one address
	connBurst          = 2000

	maxStreamsPerPeer = 64
	maxBufferBytes    = 512 << 20
)

// noTrimming replaces libp2p's connection manager, which would take a burst of
// sampling connections as a reason to drop peers.
var noTrimming = &connmgr.NullConnMgr{}

// A quota counts what each peer has in progress.
type quota struct {
	mu   sync.Mutex
	used map[peer.ID]int
}

func (q *quota) take(id peer.ID, limit int) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.used == nil {
		q.used = make(map[peer.ID]int)
	}
	if q.used[id] >= limit {
		return false
	}
	q.used[id]++
	return true
}

func (q *quota) give(id peer.ID) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.used[id]--; q.used[id] == 0 {
		delete(q.used, id)
	}
}

func newResourceManager() (network.ResourceManager, error) {
	all := rcmgr.ResourceLimits{Conns: maxConns, Streams: 4 * maxConns, Memory: maxBufferBytes}
	limits := rcmgr.PartialLimitConfig{
		System: all, Transient: all,
		PeerDefault: rcmgr.ResourceLimits{Conns: 4, StreamsInbound: maxStreamsPerPeer, Memory: 64 << 20},
	}.Build(rcmgr.InfiniteLimits)
	perAddress := rate.Limit{RPS: connsPerSecond, Burst: connBurst}
	return rcmgr.NewResourceManager(rcmgr.NewFixedLimiter(limits),
		rcmgr.WithMetricsDisabled(),
		rcmgr.WithLimitPerSubnet(
			[]rcmgr.ConnLimitPerSubnet{{PrefixLength: 32, ConnCount: maxConnsPerAddress}},
			[]rcmgr.ConnLimitPerSubnet{{PrefixLength: 48, ConnCount: maxConnsPerAddress}},
		),
		rcmgr.WithConnRateLimiters(&rate.Limiter{
			NetworkPrefixLimits: []rate.PrefixLimit{{Prefix: netip.MustParsePrefix("127.0.0.0/8")}, {Prefix: netip.MustParsePrefix("::1/128")}},
			SubnetRateLimiter: rate.SubnetLimiter{
				IPv4SubnetLimits: []rate.SubnetLimit{{PrefixLength: 32, Limit: perAddress}},
				IPv6SubnetLimits: []rate.SubnetLimit{{PrefixLength: 48, Limit: perAddress}},
				GracePeriod:      time.Minute,
			},
		}),
	)
}
