package light

import (
	"maps"
	"net/netip"
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"
	"golang.org/x/time/rate"

	"github.com/spar-node/spar/internal/base/fair"
	"github.com/spar-node/spar/p2p"
)

const (
	// maxFlying bounds a share's first attempts, and its retries again, so that requests
	// stalled for a pending block leave room for new blocks.
	maxFlying = 64

	// retriesPerSecond keeps false claims from turning the node against an address.
	retriesPerSecond = 200
)

// A share is a part of the node's connections. Each peer that the node dialled has one
// for the chain that it claims, and all other blocks have one more. So no flood of
// blocks holds up an honest peer's.
type share struct {
	flying  [2]int // first attempts and retries
	retries *rate.Limiter
}

// shared is the sponsor of the share that every block may use.
const shared peer.ID = ""

// shareFor returns a share of the job that has room, or nil.
func (s *sampler) shareFor(j *job, attempt int) *share {
	for _, sponsor := range j.sponsors {
		p := s.shares[sponsor]
		if p == nil {
			p = &share{retries: rate.NewLimiter(retriesPerSecond, retriesPerSecond)}
			s.shares[sponsor] = p
		}
		if p.flying[attempt] < maxFlying {
			return p
		}
	}
	return nil
}

// drawServer picks an address group, an address in it, and then a server there, so that many
// keys or addresses of one operator count as one.
func drawServer(servers []p2p.Server) p2p.Server {
	for _, prefix := range []func(netip.Addr) netip.Prefix{fair.Group, fair.Site} {
		within := make(map[netip.Prefix][]p2p.Server)
		for _, server := range servers {
			var at netip.Prefix // for those that only the operator has an address of
			if len(server.Addrs) > 0 {
				at = prefix(server.Addrs[0].Addr())
			}
			within[at] = append(within[at], server)
		}
		servers = slices.Collect(maps.Values(within))[below(len(within))]
	}
	return servers[below(len(servers))]
}

// drawServers returns all of the trusted servers and a few of the others, each in a random order.
func drawServers(servers []p2p.Server, trusts func(peer.ID) bool) (trusted, others []p2p.Server) {
	var rest []p2p.Server
	for _, server := range servers {
		if trusts(server.ID) {
			trusted = slices.Insert(trusted, below(len(trusted)+1), server)
		} else {
			rest = append(rest, server)
		}
	}
	for range min(strangers, len(rest)) {
		server := drawServer(rest)
		others, rest = append(others, server), slices.DeleteFunc(rest, func(s p2p.Server) bool { return s.ID == server.ID })
	}
	return trusted, others
}
