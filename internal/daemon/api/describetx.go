package api

import (
	"encoding/json"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/mempool"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/block/btcwire"
	"github.com/spar-node/spar/internal/block/payload"
)

// A transaction is Bitcoin Core's description of one.
type transaction struct {
	Txid     string   `json:"txid"`
	Hash     string   `json:"hash"`
	Version  uint32   `json:"version"`
	Size     int      `json:"size"`
	VSize    int64    `json:"vsize"`
	Weight   int64    `json:"weight"`
	LockTime uint32   `json:"locktime"`
	Inputs   []input  `json:"vin"`
	Outputs  []output `json:"vout"`
	Fee      *amount  `json:"fee,omitempty"`
	Hex      hexBytes `json:"hex"`

	InChain       *bool  `json:"in_active_chain,omitempty"`
	BlockHash     string `json:"blockhash,omitempty"`
	Confirmations *int32 `json:"confirmations,omitempty"`
	Time          int64  `json:"time,omitempty"`
	BlockTime     int64  `json:"blocktime,omitempty"`
}

type input struct {
	Coinbase  hexBytes     `json:"coinbase,omitempty"`
	Txid      string       `json:"txid,omitempty"`
	Vout      *uint32      `json:"vout,omitempty"`
	ScriptSig *script      `json:"scriptSig,omitempty"`
	Witness   []hexBytes   `json:"txinwitness,omitempty"`
	Spent     *spentOutput `json:"prevout,omitempty"`
	Sequence  uint32       `json:"sequence"`
}

type output struct {
	Value  amount `json:"value"`
	N      int    `json:"n"`
	Script script `json:"scriptPubKey"`
}

type spentOutput struct {
	Generated bool   `json:"generated"`
	Height    int32  `json:"height"`
	Value     amount `json:"value"`
	Script    script `json:"scriptPubKey"`
}

func (a *API) describeTx(tx *wire.MsgTx) transaction {
	wrapped := btcutil.NewTx(tx)
	t := transaction{
		Txid: tx.TxID(), Hash: tx.WitnessHash().String(), Version: uint32(tx.Version), LockTime: tx.LockTime,
		Size: tx.SerializeSize(), VSize: mempool.GetTxVirtualSize(wrapped), Weight: blockchain.GetTransactionWeight(wrapped),
		Hex: btcwire.AppendTx(nil, tx), Inputs: []input{}, Outputs: []output{},
	}
	for _, in := range tx.TxIn {
		described := input{Sequence: in.Sequence}
		if blockchain.IsCoinBaseTx(tx) {
			described.Coinbase = in.SignatureScript
		} else {
			described.Txid, described.Vout = in.PreviousOutPoint.Hash.String(), &in.PreviousOutPoint.Index
			described.ScriptSig = &script{Asm: assembly(in.SignatureScript, true), Hex: in.SignatureScript}
		}
		for _, item := range in.Witness {
			described.Witness = append(described.Witness, item)
		}
		t.Inputs = append(t.Inputs, described)
	}
	for n, out := range tx.TxOut {
		t.Outputs = append(t.Outputs, output{amount(out.Value), n, a.describeOutputScript(out.PkScript)})
	}
	return t
}

// describeSpending is describeTx with the fee and, if asked, the outputs that are spent. A
// coinbase has neither.
func (a *API) describeSpending(tx *wire.MsgTx, spends []payload.Spend, outputs bool) transaction {
	t := a.describeTx(tx)
	if len(spends) == 0 {
		return t
	}
	t.Fee = new(amount((&payload.Record{Tx: btcutil.NewTx(tx), Spends: spends}).Fee()))
	for i := 0; outputs && i < len(spends); i++ {
		s := &spends[i]
		t.Inputs[i].Spent = &spentOutput{s.Position == 0, s.Height, amount(s.Output.Value), a.describeOutputScript(s.Output.PkScript)}
	}
	return t
}

// describeFound is the result of getrawtransaction. The block is nil for the mempool, and the
// spends are needed from verbosity 2 on.
func (a *API) describeFound(tx *wire.MsgTx, spends []payload.Spend, e *chain.Entry, verbosity level, blockGiven bool) (json.RawMessage, error) {
	if verbosity <= 0 {
		return json.Marshal(hexBytes(btcwire.AppendTx(nil, tx)))
	} else if verbosity == 1 {
		spends = nil
	}
	t := a.describeSpending(tx, spends, true)
	if e == nil {
		return json.Marshal(t)
	}
	depth := max(0, a.confirmations(e))
	if t.BlockHash, t.Confirmations = e.Hash.String(), &depth; depth > 0 {
		t.Time, t.BlockTime = e.Bitcoin.Timestamp.Unix(), e.Bitcoin.Timestamp.Unix()
	}
	if blockGiven {
		t.InChain = new(depth > 0)
	}
	return json.Marshal(t)
}
