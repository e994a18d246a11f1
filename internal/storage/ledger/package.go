package ledger

import (
	"fmt"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/mempool"
	"github.com/btcsuite/btcd/mining"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/internal/block/payload"
)

// TestChild is TestTx for a transaction that would follow some others into the mempool. One
// that spends them may replace nothing.
func (l *Ledger) TestChild(tx *wire.MsgTx, earlier map[chainhash.Hash]*wire.MsgTx) (fee, size int64, err error) {
	// The inputs that the chain or the mempool must have make a candidate of their own.
	rest, promised := *tx, map[wire.OutPoint]*wire.TxOut{}
	rest.TxIn = nil
	for _, in := range tx.TxIn {
		point := in.PreviousOutPoint
		if parent := earlier[point.Hash]; parent != nil && uint64(point.Index) < uint64(len(parent.TxOut)) {
			promised[point] = parent.TxOut[point.Index]
		} else {
			rest.TxIn = append(rest.TxIn, in)
		}
	}
	if len(promised) == 0 {
		return l.TestTx(tx)
	}
	c, err := l.newCandidate(btcutil.NewTx(&rest))
	if err != nil {
		return 0, 0, err
	}
	c.Tx, c.record = btcutil.NewTx(tx), c.record+tx.SerializeSize()-rest.SerializeSize()
	for point, out := range promised {
		c.unconfirmed[point] = blockchain.NewUtxoEntry(out, mining.UnminedHeight, false)
		c.record += placeBytes + len(payload.AppendOutput(nil, out))
	}
	if c.record > l.index.Network().MaxPayload-payload.MaxSlack {
		return 0, 0, refusal(wire.RejectNonstandard, "the transaction takes more than a payload has room for")
	}
	for _, in := range rest.TxIn {
		if l.MempoolSpends(in.PreviousOutPoint) {
			return 0, 0, refusal(wire.RejectDuplicate, fmt.Sprintf("output already spent in mempool: %v", in.PreviousOutPoint))
		}
	}
	fee, err = l.rehearse(c)
	return fee, mempool.GetTxVirtualSize(c.Tx), err
}
