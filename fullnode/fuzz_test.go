package fullnode_test

import (
	"bytes"
	"context"
	"sync/atomic"
	"testing"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/fullnode"
	"github.com/spar-node/spar/internal/base/codec"
	"github.com/spar-node/spar/internal/block/btcwire"
	"github.com/spar-node/spar/internal/peering/rebuild"
	"github.com/spar-node/spar/internal/test/chaintest"
	"github.com/spar-node/spar/internal/test/nettest"
	. "github.com/spar-node/spar/internal/test/testkit"
	"github.com/spar-node/spar/p2p"
)

// FuzzPeerReplies has a peer answer a node's requests for headers, blocks, symbols and
// transactions with any bytes. Nothing false is taken in, and the true replies still work.
func FuzzPeerReplies(f *testing.F) {
	net := nettest.New(f, config.Regtest())
	net.Quiet, net.Network.SampleWindow = true, time.Hour // so the node asks for no symbols by itself
	victim := net.Full()
	liar := net.Puppet(victim)
	for range 101 {
		Must(victim.Producer.Mine(f.Context(), chaintest.Keys[0].Script))
	}
	node, tip, id := victim.Full, victim.Index.Tip(), liar.Host.ID()
	local := &chaintest.Chain{Index: victim.Index, Ledger: node.Ledger}
	tx := chaintest.Split(local.Reward(tip.Ancestor(1)), 2)
	draft, other := local.Draft(tip, tx), local.Draft(tip)
	tree := local.Seal(draft)
	local.Seal(other)
	block, indices := local.Add(draft.Header), []int{0, 7}

	one := func(data []byte) []byte { return codec.AppendStrings(nil, [][]byte{data}) }
	protocols := []p2p.Protocol{p2p.Headers, p2p.Symbols, p2p.Mempool, p2p.Txs, p2p.Blocks}
	truth := [][]byte{
		one(other.Header.Bytes()),
		codec.AppendStrings(nil, [][]byte{tree.Symbol(0, indices[0]), tree.Symbol(0, indices[1])}),
		codec.AppendHashes([]byte{1}, []chainhash.Hash{tx.TxHash()}),
		one(btcwire.AppendTx(nil, tx)),
		one(btcwire.AppendTxs(nil, []*wire.MsgTx{tx})),
	}
	var replies atomic.Pointer[map[p2p.Protocol][]byte]
	replies.Store(&map[p2p.Protocol][]byte{})
	for i, p := range protocols {
		liar.Host.Handle(p, func(context.Context, peer.ID, []byte) ([]byte, error) { return (*replies.Load())[p], nil })
		for _, at := range []int{0, len(truth[i]) - 50, len(truth[i]) - 1} { // a count, a signature or the like, and the end
			seed := bytes.Clone(truth[i])
			seed[max(at, 0)] ^= 1
			f.Add(uint8(i), seed)
		}
	}

	// ask returns how many symbols the reply held that the block's roots vouch for.
	ask := func(ctx context.Context, p p2p.Protocol, reply []byte) (verified int) {
		answers := map[p2p.Protocol][]byte{p2p.Mempool: truth[2]}
		answers[p] = reply
		replies.Store(&answers)
		switch p {
		case p2p.Headers:
			_, _ = victim.Sync.Fetch(ctx, id, other.Header.Hash())
		case p2p.Blocks:
			_ = fullnode.Download(node, ctx, id, []*chain.Entry{block}, p2p.Blocks.MaxReply)
		case p2p.Symbols:
			symbols, _ := rebuild.Peer(victim.Host, id).Ask(ctx, block, 0, indices)
			return tree.Commitment().NewDecoder().AddSymbols(0, indices, symbols)
		default:
			_, _, _ = fullnode.PullTxs(node, ctx, id, 0)
		}
		return 0
	}
	f.Fuzz(func(t *testing.T, which uint8, reply []byte) {
		i := int(which) % len(protocols)
		if protocols[i] != p2p.Symbols && bytes.Contains(reply, truth[i][1:]) {
			return
		}
		held := 0
		for _, index := range indices {
			if bytes.Contains(reply, tree.Symbol(0, index)) {
				held++
			}
		}
		if verified := ask(t.Context(), protocols[i], reply); verified > held {
			t.Error("a false symbol verifies")
		}
		if victim.Index.Tip() != tip || victim.Index.State(block).Fault != nil || len(node.Ledger.Mempool()) > 0 {
			t.Errorf("a false %s reply changed the chain or the mempool", protocols[i].Name)
		}
	})

	ask(f.Context(), p2p.Headers, truth[0])
	ask(f.Context(), p2p.Txs, truth[3])
	if victim.Index.Lookup(other.Header.Hash()) == nil || len(node.Ledger.Mempool()) != 1 || ask(f.Context(), p2p.Symbols, truth[1]) != len(indices) {
		f.Error("a true header, transaction or symbol was refused")
	}
	if ask(f.Context(), p2p.Blocks, truth[4]); victim.Index.Tip() != block {
		f.Error("the true block was refused")
	}
}
