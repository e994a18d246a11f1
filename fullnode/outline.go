package fullnode

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/base/codec"
	"github.com/spar-node/spar/internal/block/btcwire"
	"github.com/spar-node/spar/internal/peering/netsync"
	"github.com/spar-node/spar/internal/storage/ledger"
	"github.com/spar-node/spar/p2p"
)

// An outline names a block's transactions by short ids, so that a node takes from its mempool
// those that it has. The asker salts the ids, so nobody can prepare a collision. One by chance
// fails the block's roots, and the block is then downloaded whole.
const (
	shortIDSize = 6
	saltSize    = 8
)

type shortID [shortIDSize]byte

func shorten(salt []byte, wtxid chainhash.Hash) shortID {
	sum := sha256.Sum256(append(wtxid[:], salt...))
	return shortID(sum[:])
}

// serveOutline answers with the ids or, if positions are asked for, with those transactions.
func (n *Node) serveOutline(_ context.Context, _ peer.ID, request []byte) ([]byte, error) {
	r := codec.NewReader("outline request", request)
	e, salt, positions := n.Index.Lookup(r.Hash()), r.Take(saltSize), r.Set(len(request))
	if err := r.Finish(); err != nil {
		return nil, err
	}
	var body []byte
	if e != nil {
		body = n.Source.Body(e)
	}
	if body == nil {
		return nil, ledger.ErrNotStored
	}
	txs, err := btcwire.SplitTxs(body)
	if err != nil {
		return nil, errors.New(err.Error()) // no fault of the asker's
	}
	var reply []byte
	if len(positions) == 0 {
		for _, tx := range txs {
			id := shorten(salt, chainhash.DoubleHashH(tx))
			reply = append(reply, id[:]...)
		}
		return reply, nil
	}
	reply = codec.AppendInt(nil, len(positions))
	for _, position := range positions {
		if position < 1 || position > len(txs) {
			return nil, errors.New("the block has no such transaction")
		}
		reply = append(reply, txs[position-1]...)
	}
	return reply, nil
}

// errNoOutline means that the block is better downloaded whole.
var errNoOutline = errors.New("the mempool does not help with this block")

func (n *Node) downloadOutline(ctx context.Context, id peer.ID, e *chain.Entry, room int) error {
	if e.TxCount < 2 || n.Ledger.MempoolCount() == 0 || !n.Host.Speaks(id, p2p.Outline) {
		return errNoOutline
	}
	salt := make([]byte, saltSize)
	_, _ = rand.Read(salt) // documented never to fail
	ask := func(positions []int) []byte { return codec.AppendSet(slices.Concat(e.Hash[:], salt), positions) }
	brief := p2p.Outline
	brief.MaxReply = shortIDSize * (e.TxCount - 1)
	ids, err := n.Host.Request(ctx, id, brief, ask(nil))
	if err != nil {
		return err
	} else if len(ids) != brief.MaxReply {
		return errNoOutline
	}
	txs, lacking := make([]*wire.MsgTx, e.TxCount-1), []int{}
	if err := n.blockTurns.Do(ctx, func() error {
		held := make(map[shortID]*wire.MsgTx)
		for wtxid, tx := range n.Ledger.MempoolByWtxid() {
			held[shorten(salt, wtxid)] = tx
		}
		for i := range txs {
			if txs[i] = held[shortID(ids[i*shortIDSize:])]; txs[i] == nil {
				lacking = append(lacking, i+1)
			}
		}
		return nil
	}); err != nil {
		return err
	}
	finish := func(ctx context.Context, reply []byte) error {
		return n.blockTurns.Do(ctx, func() error {
			others, err := btcwire.ParseTxs(reply)
			if err != nil || len(others) != len(lacking) {
				return cmp.Or(err, errNoOutline)
			}
			for i, position := range lacking {
				txs[position-1] = others[i]
			}
			// The ids may name one large transaction many times.
			left := e.PayloadSize
			for _, tx := range txs {
				if left -= tx.SerializeSize(); left < 0 {
					return errNoOutline
				}
			}
			if err = n.accept(e, txs, "downloaded as an outline"); errors.Is(err, ledger.ErrMismatch) {
				return errNoOutline
			}
			return n.excuse(e, err)
		})
	}
	if len(lacking) == 0 {
		return finish(ctx, btcwire.AppendTxs(nil, nil))
	}
	// They would come in one piece.
	if len(lacking)*e.PayloadSize/len(txs) > max(room, e.PayloadSize/2) && n.Host.Speaks(id, netsync.BlockPieces) {
		return errNoOutline
	}
	return n.Host.RequestFor(ctx, id, p2p.Outline, ask(lacking), finish)
}
