package sim

import (
	"fmt"

	"github.com/spar-node/spar/p2p"
)

// The figures of docs/limits.md, apart from the code that they hold to account.
const (
	maxClaims       = 256
	noticesInAReply = 256
	strangersLead   = 1000
	spareHeaders    = 4096
	poolBytes       = 256 << 20
	requestsPerPool = 128
)

func (w *world) checkLimits(m *member) {
	within := func(what string, count, limit int) {
		if count > limit {
			w.broken("limit", fmt.Sprintf("%v has %d %s, above %d", m, count, what, limit))
		}
	}
	limits, dialled := p2p.FullLimits, len(m.Settings.Connect)
	if w.discovers() {
		dialled += discoveredPeers
	}
	inbound, outbound := m.Machine.Conns()
	if m.Light != nil {
		limits = p2p.LightLimits
		within("outbound connections", outbound, dialled+(dialled+1)*requestsPerPool)
	}
	if m.Full != nil {
		within("pooled bytes", m.Full.PooledBytes(), poolBytes)
	}
	within("inbound connections", inbound, limits.Conns+limits.Peers)
	within("peers", len(m.Host.Peers()), limits.Peers)
	within("claims", len(m.Sync.Servers(m.Index.Tip().Ancestor(0))), maxClaims)
	within("headers without blocks", m.Index.Verdicts.Bare(), spareHeaders+strangersLead*len(w.members()))

	// A node may take a longer chain from a peer that it has dialled.
	if dialled == 0 {
		within("headers ahead of its chain", m.Index.Verdicts.Lead(m.Index.BestHeader()), strangersLead)
	}
}
