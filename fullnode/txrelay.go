package fullnode

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/base/codec"
	"github.com/spar-node/spar/internal/base/notify"
	"github.com/spar-node/spar/internal/block/btcwire"
	"github.com/spar-node/spar/internal/peering/netsync"
	"github.com/spar-node/spar/internal/peering/transfer"
	"github.com/spar-node/spar/p2p"
)

const (
	mempoolInterval = 2 * time.Second
	maxTxids        = 4000 // in one message
	usualTx         = 250  // bytes
)

// SendTx puts a transaction in the mempool and gossips it.
func (n *Node) SendTx(tx *wire.MsgTx) error {
	entered, err := n.Ledger.SubmitTx(tx, false)
	if n.gossipTxs(entered); len(entered) > 0 {
		n.entered.Fire()
	}
	return err
}

// reportMempool tells peers that there is something to pull, for what gossip has dropped.
// A block can bring transactions back.
func (n *Node) reportMempool(ctx context.Context) {
	for {
		entered, stored := n.entered.Next(), n.stored.Next()
		if n.Ledger.MempoolCount() > 0 {
			n.Sync.Report(func(r *netsync.Report) { r.Mempool++ })
		}
		if !notify.Wait(ctx, nil, mempoolInterval) || !notify.Any(ctx, entered, stored, nil) {
			return
		}
	}
}

func (n *Node) gossipTxs(txs []*btcutil.Tx) {
	for _, tx := range txs {
		n.Host.Publish(p2p.TxTopic, btcwire.AppendTx(nil, tx.MsgTx()))
	}
}

func (n *Node) onTx(ctx context.Context, _ peer.ID, data []byte) error {
	if err := n.txTurns.Enter(ctx); err != nil {
		return err
	}
	defer n.txTurns.Leave()
	tx, err := btcwire.ParseTx(data)
	if err != nil {
		return err
	}
	// A refusal is never held against the sender, whose chain or mempool may differ.
	entered, _ := n.Ledger.SubmitTx(tx, true)
	if len(entered) == 0 {
		return p2p.ErrStale
	}
	n.gossipTxs(entered[1:])
	n.entered.Fire()
	return nil
}

// serveMempool lists the transactions that arrived after a cursor, oldest first.
func (n *Node) serveMempool(_ context.Context, _ peer.ID, request []byte) ([]byte, error) {
	r := codec.NewReader("mempool request", request)
	cursor := int64(r.Uint())
	if err := r.Finish(); err != nil {
		return nil, err
	}
	var txids []chainhash.Hash
	next := cursor
	for _, desc := range n.Ledger.Mempool() {
		if added := desc.Added.UnixNano(); added > cursor && len(txids) < maxTxids {
			txids, next = append(txids, *desc.Tx.Hash()), added
		}
	}
	return codec.AppendHashes(codec.AppendInt(nil, next), txids), nil
}

// serveTxs answers in order, with an empty string for what it lacks, until the
// reply is full.
func (n *Node) serveTxs(_ context.Context, _ peer.ID, request []byte) ([]byte, error) {
	r := codec.NewReader("transaction request", request)
	txids := codec.Hashes[chainhash.Hash](r, maxTxids)
	if err := r.Finish(); err != nil {
		return nil, err
	}
	var txs [][]byte
	room := p2p.Txs.MaxReply - 4*maxTxids
	for _, txid := range txids {
		var data []byte
		if tx := n.Ledger.MempoolTx(txid); tx != nil {
			data = btcwire.AppendTx(nil, tx.MsgTx())
		}
		if room -= len(data); room < 0 {
			break
		}
		txs = append(txs, data)
	}
	return codec.AppendStrings(nil, txs), nil
}

// pullTxsFrom makes up for gossip that was dropped, or sent before this node joined.
func (n *Node) pullTxsFrom(ctx context.Context, id peer.ID) {
	var cursor, pulled uint64
	for notify.Wait(ctx, nil, mempoolInterval) {
		// A node that is behind the peer would refuse transactions that are valid.
		tips := n.Sync.ClaimedTips(id)
		if n.Sync.Role(id) != config.Full || len(tips) == 0 || !n.Index.State(tips[0]).Accepted {
			continue
		}
		pushed := n.Sync.Mempool(id)
		if n.Sync.Pushes(id) && pushed == pulled {
			continue
		}
		next, whole, err := n.pullTxs(ctx, id, cursor)
		if n.Host.Judge(id, err) || err != nil {
			continue
		}
		if cursor = next; whole {
			pulled = pushed
		}
	}
}

// pullTxs returns the next cursor, and whether the peer had no more.
func (n *Node) pullTxs(ctx context.Context, id peer.ID, cursor uint64) (next uint64, whole bool, err error) {
	reply, err := n.Host.Request(ctx, id, p2p.Mempool, codec.AppendInt(nil, cursor))
	if err != nil {
		return 0, false, err
	}
	r := codec.NewReader("mempool", reply)
	next, txids := r.Uint(), codec.Hashes[chainhash.Hash](r, maxTxids)
	whole = len(txids) < maxTxids
	txids = slices.DeleteFunc(txids, func(txid chainhash.Hash) bool {
		return n.Ledger.MempoolTx(txid) != nil
	})
	if err = r.Finish(); err != nil || len(txids) == 0 {
		return next, whole, err
	}
	err = n.Sync.Transfers.Run(ctx, transfer.Errand{Class: transfer.Rest, Source: id}, func(ctx context.Context, room int) (bool, error) {
		asked := txids[:min(len(txids), room/usualTx)]
		err := n.Host.RequestFor(ctx, id, p2p.Txs, codec.AppendHashes(nil, asked), func(ctx context.Context, reply []byte) error {
			answered, err := n.takeTxs(ctx, id, reply, len(asked))
			txids = txids[answered:]
			return err
		})
		return len(txids) == 0, err
	})
	return next, whole, err
}

// takeTxs returns how many of the transactions asked for a reply answers.
func (n *Node) takeTxs(ctx context.Context, id peer.ID, reply []byte, asked int) (int, error) {
	r := codec.NewReader("transactions", reply)
	txs := r.Strings(asked, p2p.TxTopic.MaxSize)
	if len(txs) == 0 {
		r.Fail("no answers")
	}
	if err := r.Finish(); err != nil {
		return 0, err
	}
	for _, data := range txs {
		if len(data) == 0 {
			continue
		}
		if err := n.onTx(ctx, id, data); p2p.Misbehaved(err) || ctx.Err() != nil {
			return 0, cmp.Or(ctx.Err(), err)
		}
	}
	return len(txs), nil
}
