package ledger_test

import (
	"slices"
	"testing"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/config"
	. "github.com/spar-node/spar/internal/test/testkit"
)

// fan spends some outputs of a parent. Its first output has what 600 satoshis for each of the
// others and the fee leave.
func fan(parent *wire.MsgTx, from, to, outputs int, fee int64) *wire.MsgTx {
	tx, value := &wire.MsgTx{Version: 2}, -fee-int64(outputs-1)*600
	for i, hash := from, parent.TxHash(); i < to; i++ {
		tx.AddTxIn(&wire.TxIn{PreviousOutPoint: wire.OutPoint{Hash: hash, Index: uint32(i)}, Witness: wire.TxWitness{anyone}})
		value += parent.TxOut[i].Value
	}
	tx.TxOut = append([]*wire.TxOut{wire.NewTxOut(value, toAnyone)}, slices.Repeat([]*wire.TxOut{wire.NewTxOut(600, toAnyone)}, outputs-1)...)
	return tx
}

// btcd lists a conflict's descendants anew for each input that conflicts, by trying every output.
func TestAConflictInManyInputsIsRefusedBeforeBtcdWalksIt(t *testing.T) {
	const inputs = 1000
	c, _, coin := funded(t, config.Regtest())
	root := fan(longChain(c, coin, 0)[0], 0, 1, inputs, 1e5)
	c.Mine(c.Index.Tip(), root)
	last := fan(root, 0, inputs, 1, 1e5)
	Must(c.Ledger.SubmitTx(last, false))
	for range 30 {
		last = fan(last, 0, 1, 2200, 1e5)
		Must(c.Ledger.SubmitTx(last, false))
	}
	refused(t, c, fan(root, 0, 1, 1, 5e4), "insufficient")
	refused(t, c, fan(root, 0, inputs, 1, 5e4), "too many inputs")
}

// Children with a high fee leave with their cheap parent, so they must push out nobody else.
func TestACheapParentNeitherEmptiesNorClosesTheMempool(t *testing.T) {
	for _, parentFee := range []int64{4e6, 5000} { // the first is the control
		c, _, coin := funded(t, config.Regtest())
		root := fan(longChain(c, coin, 0)[0], 0, 1, 3, 1e4)
		root.TxOut[0].Value -= 2e6
		root.TxOut[1].Value, root.TxOut[2].Value = 1e6, 1e6
		c.Mine(c.Index.Tip(), root)
		c.Ledger.LimitMempool(100_000)
		honest := fan(root, 1, 2, 1, 5000)
		Must(c.Ledger.SubmitTx(honest, false))
		last := fan(root, 0, 1, 100, parentFee)
		for _, err := c.Ledger.SubmitTx(last, false); err == nil && c.Ledger.MempoolFloor() == 0; _, err = c.Ledger.SubmitTx(last, false) {
			last = fan(last, 0, 1, 100, 2e6)
		}
		_, err := c.Ledger.SubmitTx(fan(root, 2, 3, 1, 5000), false)
		if left := len(c.Ledger.Mempool()); (err == nil && c.Ledger.MempoolTx(honest.TxHash()) != nil) != (parentFee == 5000) {
			t.Errorf("parent's fee %d: the mempool holds %d, its floor is %d, and a payment at 50 sat/vB gets: %v", parentFee, left, c.Ledger.MempoolFloor(), err)
		}
	}
}

// Inputs that go round many transactions must not have each one's outputs decoded again.
func TestEachParentIsReadOnce(t *testing.T) {
	c, _, coin := funded(t, config.Regtest())
	txs := []*wire.MsgTx{longChain(c, coin, 0)[0]}
	for i := range 17 {
		txs = append(txs, fan(txs[i], 0, 1, 2200, 1e5))
		c.Mine(c.Index.Tip(), txs[i+1])
	}
	tx := &wire.MsgTx{Version: 2, TxOut: []*wire.TxOut{wire.NewTxOut(1000, toAnyone)}}
	for _, parent := range txs[1:] {
		tx.AddTxIn(&wire.TxIn{PreviousOutPoint: wire.OutPoint{Hash: parent.TxHash(), Index: 1}})
	}
	tx.TxIn = slices.Repeat(tx.TxIn, 120)
	if bytes := Allocated(func() { refused(t, c, tx, "duplicate inputs") }); bytes > 64<<20 {
		t.Errorf("that took %d MiB", bytes>>20)
	}
}
