package sim

import (
	"net/netip"
	"testing"
	"time"

	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/internal/peering/samplemsg"
	. "github.com/spar-node/spar/internal/test/nettest"
	. "github.com/spar-node/spar/internal/test/testkit"
	"github.com/spar-node/spar/p2p"
)

// A lone joiner costs a server whose cache is empty at least one encoding of each block that it samples.
func TestTenJoinersCostTheirServerLittleMoreThanTenLoneOnes(t *testing.T) {
	t.Parallel()
	onStage(t, QuickRegtest(t), nil, func(s *stage) {
		const blocks, joiners = 32, 10
		s.Shortcuts = false
		first := s.base.Height
		s.growPadded(blocks, megabyte)
		s.emptyTheCache()

		// Their links keep them under way together.
		s.Link = distant(1000 * kbit)
		var lights []*Node
		lone := 0
		for i := range int32(joiners) {
			from := s.base.Ancestor(first + 3*i)
			lights = append(lights, s.Light(To(s.honest), trusting(from), asShipped, atEveryDepth))
			lone += treesAbove(from.Height, s.base)
		}
		deadline := time.Now().Add(time.Minute)
		for i, light := range lights {
			there := s.at(light, s.base)
			if !Within(time.Until(deadline), func() bool {
				if s.encoded() > lone*3/2 {
					s.T.Fatalf("the server has encoded %d MB, against %d MB for lone joiners", s.encoded()/1e6, lone/1e6)
				}
				return there()
			}) {
				s.T.Fatalf("joiner %d is at height %d: %q", i, light.Index.Tip().Height, light.Warnings())
			}
			if taken, want := int(light.Light.Totals().Samples.Load()), (blocks-3*i)*samples; taken != want {
				s.T.Errorf("joiner %d has taken %d samples, not %d", i, taken, want)
			}
			light.Close()
		}
		s.T.Logf("%d MB encoded, against %d MB for lone joiners", s.encoded()/1e6, lone/1e6)

		// The control is a joiner that goes through the chain for each sample. Two samples of each block
		// take it beyond the bound, which they could not if the cache held the chain.
		s.emptyTheCache()
		dialer := p2p.NewAnonymous(s.Network, &p2p.Route{Dialer: s.Wires.NewHost()})
		server := p2p.Server{ID: s.honest.Host.ID(), Addrs: []netip.AddrPort{p2p.AddrPort(s.honest.Host.ListenAddrs()[0])}}
		bound := treesAbove(first, s.base) * 3 / 2
		for i := int32(0); i < 2*blocks && s.encoded() <= bound; i++ {
			request := samplemsg.Request{Block: s.base.Ancestor(first + 1 + i%blocks).Hash, Query: cmt.Query{Index: int(i)}}
			_, _, err := dialer.Request(s.T.Context(), server, p2p.Samples, samplemsg.EncodeRequests(request))
			Check(err)
		}
		if s.encoded() <= bound {
			s.T.Errorf("the control has cost only %d bytes, so the chain is too short for the cache", s.encoded())
		}
	})
}
