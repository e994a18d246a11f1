package sim

import (
	"crypto/ed25519"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"

	"github.com/spar-node/spar/internal/base/codec"
	. "github.com/spar-node/spar/internal/test/nettest"
	. "github.com/spar-node/spar/internal/test/testkit"
	"github.com/spar-node/spar/p2p"
)

// A server has a second address that drops what it is sent, as behind a firewall.
func TestASilentSecondAddressDelaysNoClaim(t *testing.T) {
	withControl(t, func(t *testing.T, second bool) {
		inTown(t, func(w *town) {
			r, silent := w.Rogue(w.honest), w.Wires.NewHost()
			listener := Must(silent.Listen(1))
			w.T.Cleanup(func() { Check(listener.Close()) })
			addrs := []netip.AddrPort{netip.AddrPortFrom(r.Machine.IP, 18444)}
			if second {
				addrs = append(addrs, netip.AddrPortFrom(silent.IP, 1))
			}
			time.Sleep(2 * time.Second)
			key := Must(r.Host.Key().Raw())
			b := codec.AppendHashes(codec.AppendInt(append([]byte{1}, key[32:]...), 1), []chainhash.Hash{w.base.Hash})
			b = codec.AppendInt(b, len(addrs))
			for _, at := range addrs {
				b = codec.AppendFixed(codec.AppendBytes(b, at.Addr().AsSlice()), uint64(at.Port()), 2)
			}
			r.Host.Publish(p2p.ClaimTopic, append(b, ed25519.Sign(key, append([]byte("SPAR/claim/"+w.Network.ID()), b...))...))
			start := time.Now()
			Within(time.Minute, func() bool {
				return slices.ContainsFunc(w.follower.Sync.Servers(w.follower.Index.Tip()), func(s p2p.Server) bool { return s.ID == r.Host.ID() })
			})
			if took := time.Since(start); took > 3*time.Second {
				w.T.Errorf("a node two hops away lists the server after %v", took)
			}
		})
	})
}
