package sim

import (
	"bytes"
	"context"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/block/filter"
	"github.com/spar-node/spar/internal/block/payload"
	"github.com/spar-node/spar/internal/daemon/wallet"
	"github.com/spar-node/spar/internal/history/messages"
	"github.com/spar-node/spar/internal/test/chaintest"
	"github.com/spar-node/spar/internal/test/memnet"
	. "github.com/spar-node/spar/internal/test/nettest"
	. "github.com/spar-node/spar/internal/test/testkit"
	"github.com/spar-node/spar/p2p"
)

type overheard struct {
	from     peer.ID
	protocol p2p.Protocol
	request  []byte
}

// spy starts a peer that notes every request, and has the honest node answer it. It does not
// pass on claims, so it is the only server that its light nodes know.
func (s *stage) spy() (*Rogue, func() []overheard) {
	var mu sync.Mutex
	var heard []overheard
	s.Shortcuts = false
	r := s.Rogue(s.honest)
	for _, p := range []p2p.Protocol{
		p2p.Headers, p2p.Proof, p2p.Blocks, p2p.Samples, p2p.Symbols, p2p.Forward, p2p.Mempool, p2p.Txs, p2p.Submit, p2p.Inclusion,
		p2p.Announce, p2p.Progress, p2p.Offer, p2p.Outline, p2p.FilterHashes, p2p.Filters, p2p.Unconfirmed,
	} {
		r.Host.Handle(p, func(ctx context.Context, from peer.ID, request []byte) ([]byte, error) {
			if from == s.honest.Host.ID() {
				return nil, context.Canceled
			}
			mu.Lock()
			heard = append(heard, overheard{from, p, request})
			mu.Unlock()
			return r.Host.Request(ctx, s.honest.Host.ID(), p, request)
		})
	}
	return r, func() []overheard {
		mu.Lock()
		defer mu.Unlock()
		return slices.Clone(heard)
	}
}

func (s *stage) echo(r *Rogue) {
	tip := r.Learn(s.Net, s.honest.Index.Tip())
	r.Claim(tip)
	r.Say(Status{Tips: []*chain.Entry{tip}})
}

// behind starts a light node that reaches no peer but a spy, and waits until it has the tip.
func (s *stage) behind(spy *Rogue) *Node {
	tip := s.honest.Index.Tip()
	s.echo(spy)
	light := s.Light(To(spy), trusting(tip))
	s.Wires.Partition([]*memnet.Host{light.Machine}, []*memnet.Host{s.honest.Machine})
	s.AwaitTip(tip, light)
	return light
}

func TestNoPeerHearsOfAWallet(t *testing.T) {
	withControl(t, func(t *testing.T, discreet bool) {
		onStage(t, QuickRegtest(t), nil, func(s *stage) {
			old := payFrom(s.honest, s.base)
			Check(s.honest.Full.SendTx(old))
			paidIn := s.mine(s.honest, 1)
			s.mine(s.honest, 140)
			spy, heard := s.spy()
			light := s.behind(spy)
			time.Sleep(5 * time.Second)
			synced := len(heard())

			w := light.Watch(payee.Script)
			s.expectAt(w, old, paidIn.Height, time.Minute)
			fresh := payFrom(s.honest, paidIn)
			Check(s.honest.Full.SendTx(fresh))
			s.expectAt(w, fresh, 0, 5*time.Second)
			sent := Must(wallet.Spend([]wallet.Coin{chaintest.Output(old, 0)}, wire.NewTxOut(1e8, payee.Script), wire.NewTxOut(old.TxOut[0].Value-1e8-1000, chaintest.Keys[0].Script)))
			Check(light.Daemon.Send(s.T.Context(), sent))
			tip := s.mine(s.honest, 1)
			s.echo(spy)
			s.expectAt(w, fresh, tip.Height, time.Minute)
			s.expectAt(w, sent, tip.Height, 0)
			if !discreet {
				Must(light.Light.FindTx(s.T.Context(), old.TxHash()))
			}

			secrets := [][]byte{payee.Script[2:]}
			for _, hash := range []chainhash.Hash{chainhash.Hash(filter.ItemOf(payee.Script)), old.TxHash(), fresh.TxHash(), sent.TxHash(), fresh.WitnessHash()} {
				backwards := slices.Clone(hash[:])
				slices.Reverse(backwards)
				secrets = append(secrets, hash[:6], backwards[:6], []byte(hash.String()[:12]))
			}
			var leaks, reads int
			for _, h := range heard()[synced:] {
				if h.protocol != p2p.Submit && slices.ContainsFunc(secrets, func(secret []byte) bool { return bytes.Contains(h.request, secret) }) {
					leaks++
				}
				if bytes.HasPrefix(h.request, paidIn.Hash[:]) {
					if reads++; h.from == light.Host.ID() {
						s.T.Errorf("the node asked for the wallet's block under its own name, by %s", h.protocol.Name)
					}
				}
			}
			if leaks == 0 != discreet || reads != 2 {
				s.T.Errorf("%d requests name the wallet, and %d the header or payload of its block", leaks, reads)
			}
		})
	})
}

// A peer can invent a payment, but not a spend of the wallet's coins, which would lock them.
func TestAPeerCannotMakeCoinsLookSpent(t *testing.T) {
	onStage(t, QuickRegtest(t), nil, func(s *stage) {
		paid := payFrom(s.honest, s.base)
		Check(s.honest.Full.SendTx(paid))
		s.mine(s.honest, 1)
		spy, _ := s.spy()
		s.echo(spy)
		offered := make(chan *payload.Record, 1)
		spy.Host.Handle(p2p.Unconfirmed, func(ctx context.Context, _ peer.ID, _ []byte) ([]byte, error) {
			select {
			case record := <-offered:
				return (&messages.Delta{Next: messages.Cursor{Added: 1}, Afresh: true, Added: [][]byte{record.Append(nil)}}).Bytes(), nil
			case <-ctx.Done():
				return nil, ctx.Err()
			}
		})
		w := s.Light(To(spy)).Watch(payee.Script)
		s.expectAt(w, paid, s.base.Height+1, time.Minute)

		coin := chaintest.Output(paid, 0)
		for i, c := range []struct {
			name  string
			spoil func(*payload.Record, *wire.MsgTx)
			shown bool
		}{
			{"missigned", func(_ *payload.Record, tx *wire.MsgTx) { tx.TxIn[0].Witness[0][5] ^= 1 }, false},
			{"of another script", func(r *payload.Record, _ *wire.MsgTx) { r.Spends[0].Output.PkScript = []byte{txscript.OP_TRUE} }, false},
			{"of no coin", func(_ *payload.Record, tx *wire.MsgTx) { tx.TxIn[0].PreviousOutPoint.Hash[0] ^= 1 }, false},
			{"true", func(*payload.Record, *wire.MsgTx) {}, true},
		} {
			tx := Must(wallet.Spend([]wallet.Coin{coin}, wire.NewTxOut(int64(1000+i), payee.Script)))
			record := &payload.Record{Tx: btcutil.NewTx(tx), Spends: []payload.Spend{{Output: *paid.TxOut[0]}}}
			c.spoil(record, tx)
			offered <- record
			if shown := Within(5*time.Second, func() bool { return w.Height(tx.TxHash()) == 0 }); shown != c.shown {
				s.T.Errorf("a spend that is %s: shown is %t", c.name, shown)
			}
		}
	})
}
