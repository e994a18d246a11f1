package sim

import (
	"context"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/base/codec"
	"github.com/spar-node/spar/internal/block/filter"
	"github.com/spar-node/spar/internal/history/messages"
	"github.com/spar-node/spar/internal/test/chaintest"
	. "github.com/spar-node/spar/internal/test/nettest"
	. "github.com/spar-node/spar/internal/test/testkit"
	"github.com/spar-node/spar/node"
	"github.com/spar-node/spar/p2p"
)

// A witness that says it has only the first block must not make a new wallet look empty.
func TestAWalletsFirstHistoryIsWhole(t *testing.T) {
	onStage(t, QuickRegtest(t), nil, func(s *stage) {
		paid := payFrom(s.honest, s.base)
		Check(s.honest.Full.SendTx(paid))
		s.base = s.mine(s.honest, 1)
		r := s.Rogue(s.honest)
		r.Claim(r.Learn(s.Net, s.base).Ancestor(1))
		light := s.light(To(r))
		time.Sleep(5 * time.Second)
		w := light.Watch(payee.Script)
		time.Sleep(2 * s.Network.DisputeDelay)
		if err := light.Fetched.Trouble(); err == nil || !strings.Contains(err.Error(), "vouch for block 2") {
			s.T.Errorf("the node's reason for the wait is %v", err)
		}
		if Within(historyBound, func() bool { return w.History() != nil }) {
			s.T.Errorf("the wallet is given a history of %d", len(w.History()))
		}
		s.remove(light, r)
		s.expectAt(w, paid, s.base.Height, 2*s.Network.DisputeDelay)
		if err := light.Fetched.Trouble(); err != nil {
			s.T.Errorf("the node still says that %v", err)
		}
	})
}

// rollBack has a light node and the honest one leave the base block, and returns the former's entry of it.
func (s *stage) rollBack(light *Node) *chain.Entry {
	e := light.Index.Lookup(s.base.Hash)
	Check(light.Index.Verdicts.Invalidate(e))
	Check(s.honest.Full.Invalidate(s.base))
	time.Sleep(2 * s.Network.DisputeDelay)
	return e
}

func TestARolledBackBlockNeedsVouchingAgain(t *testing.T) {
	onStage(t, QuickRegtest(t), nil, func(s *stage) {
		light, reward := s.light(), s.coinbase(s.base)
		w := light.Watch(chaintest.Keys[0].Script)
		s.expectAt(w, reward, s.base.Height, 10*time.Second)
		e := s.rollBack(light)
		s.expectAt(w, reward, -1, 0)
		Must(light.Index.Verdicts.Reconsider(e))
		if Within(5*time.Second, func() bool { return w.Height(reward.TxHash()) > 0 }) || light.Index.Tip() != e {
			s.T.Errorf("at height %d the wallet is shown a block that no witness holds", light.Index.Tip().Height)
		}
		Check(s.honest.Full.Reconsider(s.base))
		s.expectAt(w, reward, s.base.Height, 20*time.Second)
	})
}

// The first witness sends true hashes and no link, so the round fails. The second then sends a
// false hash for the same height of another branch.
func TestAFalseHashIsHeldAgainstItsSenderAlone(t *testing.T) {
	onStage(t, QuickRegtest(t), nil, func(s *stage) {
		var mute atomic.Bool
		first, _ := s.spy()
		first.Host.Handle(p2p.FilterHashes, func(ctx context.Context, _ peer.ID, request []byte) ([]byte, error) {
			if mute.Load() && request[len(request)-1] == 0 {
				return nil, context.Canceled
			}
			return first.Host.Request(ctx, s.honest.Host.ID(), p2p.FilterHashes, request)
		})
		s.echo(first)
		light := s.Light(To(first))
		w := light.Watch(chaintest.Keys[0].Script)
		s.expectAt(w, s.coinbase(s.base), s.base.Height, 20*time.Second)
		mute.Store(true)
		s.mine(s.honest, 1)
		s.echo(first)
		time.Sleep(10 * time.Second)
		first.Host.Handle(p2p.FilterHashes, func(context.Context, peer.ID, []byte) ([]byte, error) { return nil, context.Canceled })

		liar := s.Rogue(s.honest)
		liar.Serve(Everything)
		hidden := liar.Mine(liar.Mine(liar.Learn(s.Net, s.base).Parent, Empty).Entry, Empty)
		last := liar.Mine(hidden.Entry, Empty)
		liar.Filter(func(e *chain.Entry) bool { return e.Hash == hidden.Hash })
		liar.Host.Handle(p2p.FilterHashes, func(ctx context.Context, from peer.ID, request []byte) ([]byte, error) {
			if request[len(request)-1] == 0 {
				return liar.Host.Request(ctx, s.honest.Host.ID(), p2p.FilterHashes, request)
			}
			return liar.FilterHashes(ctx, from, request)
		})
		liar.Claim(last.Entry)
		liar.Say(Status{Tips: []*chain.Entry{last.Entry}})
		s.AwaitTip(last.Entry, s.honest)
		s.echo(first)
		s.AwaitTip(last.Entry, light)
		light.Host.AddPeer(Must(light.Settings.ParsePeer(liar.Address())))
		if !Within(historyBound, func() bool { return light.Host.Banned(liar.Host.ID()) }) || light.Host.Banned(first.Host.ID()) {
			s.T.Errorf("banned is %t for the liar, and %t for the other", light.Host.Banned(liar.Host.ID()), light.Host.Banned(first.Host.ID()))
		}
	})
}

// The filters' links outlast a rollback, and say nothing of who holds a block now.
func TestARolledBackBlockNeedsVouchingAgainForTheNextWallet(t *testing.T) {
	onStage(t, QuickRegtest(t), nil, func(s *stage) {
		light, reward := s.light(), s.coinbase(s.base)
		w := light.Watch(chaintest.Keys[0].Script)
		s.expectAt(w, reward, s.base.Height, 10*time.Second)
		e := s.rollBack(light)
		w.Stop()
		Must(light.Index.Verdicts.Reconsider(e))
		if !Within(time.Hour, func() bool { return light.Fetched.View().Tip == nil }) {
			s.T.Fatal("the view outlasts its wallets")
		}
		w = light.Watch(chaintest.Keys[0].Script)
		if Within(5*time.Second, func() bool { return w.Height(reward.TxHash()) > 0 }) {
			s.T.Errorf("the wallet is shown block %d, and its witness has vouched for %d", e.Height, s.honest.Index.Tip().Height)
		}
		Check(s.honest.Full.Reconsider(s.base))
		s.expectAt(w, reward, s.base.Height, historyBound)
	})
}

func TestAnOldBlockIsReadWithoutATrace(t *testing.T) {
	onStage(t, QuickRegtest(t), nil, func(s *stage) {
		Check(s.honest.Full.SendTx(payFrom(s.honest, s.base)))
		paidIn := s.mine(s.honest, 1)
		tip := s.mine(s.honest, 140)
		spy, _ := s.spy()
		light := s.behind(spy)
		old := light.Index.Lookup(paidIn.Hash)
		Eventually(s.T, "the header is pruned", func() bool { return light.Index.Pruner.Pruned(old) })

		// Any peer can ask the node, by its name, which headers it has.
		serves := func(e *chain.Entry) bool {
			_, err := light.Index.Commitment(light.Index.Lookup(e.Hash))
			reply, _ := spy.Host.Request(s.T.Context(), light.Host.ID(), p2p.Headers, codec.AppendHashes(e.Hash[:], []chainhash.Hash{e.Parent.Hash}))
			return err == nil || len(reply) > 1
		}
		for _, e := range []*chain.Entry{old, old.Parent} {
			if block := Must(light.Source.Block(s.T.Context(), e)); len(block.Txs) != e.TxCount || serves(e) || !serves(tip) {
				s.T.Errorf("having read block %d, the node serves its header: %t", e.Height, serves(e))
			}
		}

		// The block hash alone does not fix the rest of a header.
		for name, spoil := range map[string]func(*chain.Header){
			"nothing":  func(*chain.Header) {},
			"roots":    func(h *chain.Header) { h.Roots[0][0] ^= 1 },
			"coinbase": func(h *chain.Header) { h.Coinbase.TxOut[0].Value-- },
			"witness":  func(h *chain.Header) { h.Coinbase.TxIn[0].Witness = wire.TxWitness{{1}} },
		} {
			h := Must(s.honest.Index.Header(paidIn.Parent))
			spoil(h)
			spy.Host.Handle(p2p.Headers, func(context.Context, peer.ID, []byte) ([]byte, error) {
				return codec.AppendStrings(nil, [][]byte{h.Bytes()}), nil
			})
			if _, _, err := light.Light.Fetch(s.T.Context(), old.Parent); err == nil != (name == "nothing") {
				s.T.Errorf("with %s changed in the header, the fetch gives %v", name, err)
			}
		}
		spy.Host.Handle(p2p.Headers, func(context.Context, peer.ID, []byte) ([]byte, error) {
			return codec.AppendStrings(nil, [][]byte{Must(s.honest.Index.HeaderBytes(paidIn))}), nil
		})
		spy.Host.Handle(p2p.Symbols, func(ctx context.Context, _ peer.ID, request []byte) ([]byte, error) {
			reply, err := spy.Host.Request(ctx, s.honest.Host.ID(), p2p.Symbols, request)
			reply[len(reply)/4] ^= 1
			return reply, err
		})
		if _, _, err := light.Light.Fetch(s.T.Context(), old); err == nil {
			s.T.Error("a changed payload is taken")
		}
	})
}

func TestAProgramsMistakesCostItsNodeNothing(t *testing.T) {
	onStage(t, QuickRegtest(t), nil, func(s *stage) {
		light := s.light()
		missigned := payFrom(s.honest, s.base)
		missigned.TxIn[0].Witness[0][5] ^= 1
		for _, tx := range []*wire.MsgTx{missigned, wire.NewMsgTx(2)} {
			err := light.Daemon.Send(s.T.Context(), tx)
			if time.Sleep(time.Second); err == nil || s.honest.Host.Banned(light.Host.ID()) {
				s.T.Errorf("sending a bad transaction gives %v, and %d bans", err, s.honest.Host.BanCount.Load())
			}
		}
		ctx, cancel := context.WithCancel(s.T.Context())
		defer cancel()
		for event := range s.honest.Daemon.Events(ctx) {
			if ctx.Err() != nil {
				s.T.Fatalf("%v comes after the context has ended", event)
			}
			s.mine(s.honest, 2)
			cancel()
		}
	})
}

// Genesis has no filter, so there is no block to search for when a witness differs on it.
func TestAFalseLinkOfGenesisHoldsUpNoWallet(t *testing.T) {
	Virtual(t, QuickRegtest(t), func(n *Net) {
		honest := n.Full()
		liar := n.Rogue(honest)
		liar.Host.Handle(p2p.FilterHashes, func(context.Context, peer.ID, []byte) ([]byte, error) {
			return messages.Hashes{Before: filter.Link{1}}.Bytes(), nil
		})
		light := n.Light(To(honest), To(liar))
		time.Sleep(n.Network.DisputeDelay)
		if w := light.Watch(payee.Script); !Within(n.Network.DisputeDelay, func() bool { return w.History() != nil }) {
			n.T.Error("the wallet has no history")
		}
	})
}

func TestEventsTellOfTheOperatorsInvalidation(t *testing.T) {
	onStage(t, QuickRegtest(t), nil, func(s *stage) {
		ctx, cancel := context.WithTimeout(s.T.Context(), time.Minute)
		defer cancel()
		steps, told := []func(*chain.Entry) error{s.honest.Full.Invalidate, s.honest.Full.Reconsider}, ""
		for e := range s.honest.Daemon.Events(ctx) {
			told += fmt.Sprintln(e.Kind, e.Height, e.Status, e.Reason)
			if e.Kind == node.EventTip && len(steps) > 0 {
				Check(steps[0](s.base.Parent))
				steps = steps[1:]
			}
		}
		const want = "tip 3 rollback 1 invalidated verdict 2 rejected invalidated verdict 3 rejected invalidated tip 1 verdict 2 available verdict 3 available tip 3"
		if strings.Join(strings.Fields(told), " ") != want {
			s.T.Errorf("the events are\n%s", told)
		}
	})
}
