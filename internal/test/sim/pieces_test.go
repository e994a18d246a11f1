package sim

import (
	"context"
	"runtime"
	"sync/atomic"
	"testing"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/base/codec"
	"github.com/spar-node/spar/internal/base/notify"
	"github.com/spar-node/spar/internal/peering/netsync"
	"github.com/spar-node/spar/internal/peering/rebuild"
	. "github.com/spar-node/spar/internal/test/nettest"
	. "github.com/spar-node/spar/internal/test/testkit"
	"github.com/spar-node/spar/p2p"
)

func liveHeap() int {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int(stats.HeapAlloc)
}

// offerPiece returns how much the honest node says it has of the offer.
func (s *stage) offerPiece(from *Rogue, block chainhash.Hash, size, offset int, piece []byte) (int, error) {
	request := append(codec.AppendInt(codec.AppendInt(block[:], size), offset), piece...)
	reply, err := from.Host.Request(s.T.Context(), s.honest.Host.ID(), netsync.OfferPieces, request)
	return codec.NewReader("answer", reply).Index(), err
}

// A sender that starts again repeats bytes that the node has, and only the rest of its piece counts.
func TestOverlappingPiecesOfAnOfferMakeTheBlock(t *testing.T) {
	onStage(t, QuickRegtest(t), []Option{NoTopUp}, func(s *stage) {
		sender := s.Rogue(s.honest)
		b := sender.MinePadded(sender.Learn(s.Net, s.base), Paying, 2000)
		sender.Tell(b, s.honest)
		data := rebuild.Data(b.Tree)
		for _, piece := range []struct{ from, to int }{{0, 500}, {0, 800}, {600, len(data)}} {
			if has, err := s.offerPiece(sender, b.Hash, len(data), piece.from, data[piece.from:piece.to]); err != nil || has != piece.to {
				s.T.Fatalf("after bytes %d to %d the node has %d: %v", piece.from, piece.to, has, err)
			}
		}
		if verdict := s.honest.Verdict(b.Entry); verdict != "available" {
			s.T.Errorf("the block is %s", verdict)
		}
	})
}

// Each piece repeats all that has been sent, and adds one byte.
func TestAnOfferHoldsNoMoreMemoryThanItIsChargedFor(t *testing.T) {
	onStage(t, QuickRegtest(t), []Option{NoTopUp}, func(s *stage) {
		rogue := s.Rogue(s.honest)
		b := rogue.MinePadded(rogue.Learn(s.Net, s.base), Paying, 2000)
		rogue.Tell(b, s.honest)
		const start, pieces = 1 << 20, 40
		junk, before, has := make([]byte, start+pieces), liveHeap(), 0
		for i := range pieces {
			has, _ = s.offerPiece(rogue, b.Hash, 4<<20, 0, junk[:start+i])
		}
		if grown := liveHeap() - before; grown > 16<<20 {
			s.T.Errorf("the node keeps %d MB for an offer of which it has %d kB", grown>>20, has>>10)
		}
	})
}

// The trickler speaks version 1, has begun first, and sends one true header in each reply.
func TestAPeerThatTricklesHeadersHoldsUpNoOther(t *testing.T) {
	withControl(t, func(t *testing.T, attack bool) {
		onStage(t, QuickRegtest(t), nil, func(s *stage) {
			tip := s.honest.Mine(200)
			trickler := s.Rogue(s.honest)
			end := trickler.Learn(s.Net, tip)
			if attack {
				trickler.Say(Status{Tips: []*chain.Entry{end}})
			}
			var height atomic.Int32
			trickler.Host.Handle(p2p.Headers, func(ctx context.Context, _ peer.ID, _ []byte) ([]byte, error) {
				notify.Wait(ctx, nil, 900*time.Millisecond)
				header, err := trickler.Index.HeaderBytes(end.Ancestor(min(height.Add(1), end.Height)))
				return codec.AppendStrings(nil, [][]byte{header}), err
			})
			light := s.Light(To(trickler))
			time.Sleep(5 * time.Second)
			light.Host.AddPeer(Must(light.Settings.ParsePeer(s.honest.Address())))
			if !Within(time.Minute, func() bool { return light.Index.Lookup(tip.Hash) != nil }) {
				s.T.Errorf("a minute after it has named an honest peer, the node has %d headers of %d", light.Index.BestHeader().Height, tip.Height)
			}
		})
	})
}

// The liar pushes that its log is long, does so again during each poll, and never sends a notice.
func TestAPeerThatOnlyPromisesProofsKeepsNoNodeUnsynced(t *testing.T) {
	withControl(t, func(t *testing.T, attack bool) {
		onStage(t, QuickRegtest(t), nil, func(s *stage) {
			liar, polled := s.Rogue(), make(chan struct{}, 1)
			start := codec.AppendHashes([]byte{1}, []chainhash.Hash(nil))
			liar.Host.Handle(p2p.Sync, func(ctx context.Context, _ peer.ID, _ []byte) ([]byte, error) {
				select {
				case polled <- struct{}{}:
				default:
				}
				notify.Wait(ctx, nil, 100*time.Millisecond)
				return append(start[:len(start):len(start)], 0, 0, 0), nil
			})
			light := s.light(To(liar))
			Eventually(s.T, "the node is synced", light.Role.Synced)
			ctx, cancel := context.WithTimeout(s.T.Context(), 2*time.Minute)
			defer cancel()
			push := append(codec.AppendInt(start[:len(start):len(start)], map[bool]int{true: 1000}[attack]), 0, 0, 0, 0)
			go func() {
				_ = liar.Host.Feed(ctx, light.Host.ID(), p2p.Push, func(ctx context.Context, send func([]byte) error) error {
					for notify.Wait(ctx, polled, time.Hour) {
						if err := send(push); err != nil {
							return err
						}
					}
					return nil
				}) // it ends with the test
			}()
			time.Sleep(time.Minute)
			if !Within(50*time.Second, light.Role.Synced) {
				s.T.Errorf("the node has its honest peer's tip, and is not synced; the liar is connected: %t", light.Host.IsPeer(liar.Host.ID()))
			}
		})
	})
}
