package sim

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/internal/base/codec"
	. "github.com/spar-node/spar/internal/test/nettest"
	. "github.com/spar-node/spar/internal/test/testkit"
	"github.com/spar-node/spar/p2p"
)

// The victim has a withheld block's header. The attacker sends its 80 bytes again, with another
// payload and a coinbase that commits to that, but that the Merkle root does not cover. A true
// header goes first in the reply.
func TestAPayloadUnderAForgedCoinbaseMakesNoBlockAvailable(t *testing.T) {
	withControl(t, func(t *testing.T, attack bool) {
		network := QuickRegtest(t)
		network.ChallengeWindow = time.Minute
		onStage(t, network, nil, func(s *stage) {
			c := &trio{Net: s.Net, honest: s.honest, base: s.base, rogue: s.Rogue(s.honest)}
			c.victim = s.light(To(c.rogue))
			forger := s.Rogue(c.victim) // a stranger, whose key may be banned
			c.rogue.Serve(Nothing)
			b := c.rogue.MinePadded(c.base, Missigned, 300_000)
			c.rogue.Tell(b, c.victim, c.honest)

			junk, forged := []byte("not the payload"), Must(chain.ParseHeader(b.Header.Bytes()))
			forged.PayloadSize = len(junk)
			forged.Roots = Must(cmt.Build(c.rogue.Index.Params(forged.Generations), junk)).Commitment().Roots()
			forged.Coinbase.AddTxOut(forged.CommitmentOutput())
			forged.Roots = nil
			parent := Must(c.honest.Index.HeaderBytes(c.base))
			forger.Host.Handle(p2p.LeanHeaders, func(_ context.Context, _ peer.ID, _ []byte) ([]byte, error) {
				if !attack {
					return nil, errors.New("no")
				}
				return codec.AppendStrings(nil, [][]byte{parent, nil, forged.Bytes(), junk}), nil
			})
			time.Sleep(time.Second)
			forger.Slip(c.victim, c.rogue.Mine(c.base, Bare)) // a tip for the victim to ask about

			if Within(10*time.Second, func() bool { return c.victim.Verdict(b.Entry) == "available" }) {
				c.T.Errorf("the victim accepts a block of which it has no byte: %+v", availability(c.victim, b.Entry).Samples)
			}
			c.rogue.Claim(b.Entry)
			time.Sleep(5 * c.Network.ChallengeWindow)
			if a := availability(c.victim, b.Entry); a.Final || c.victim.Index.Tip().Hash == b.Hash {
				c.T.Errorf("the victim keeps it, final: %v; its peer says %s", a.Final, c.honest.Verdict(b.Entry))
			}
			if c.honest.Host.BanCount.Load() > 0 {
				c.T.Error("the honest peer has banned the victim")
			}
		})
	})
}
