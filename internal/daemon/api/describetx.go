package api

import (
	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/mempool"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/internal/block/btcwire"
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
	Hex      hexBytes `json:"hex"`

	BlockHash     string `json:"blockhash,omitempty"`
	Confirmations int32  `json:"confirmations,omitempty"`
	Time          int64  `json:"time,omitempty"`
	BlockTime     int64  `json:"blocktime,omitempty"`
}

type input struct {
	Coinbase  hexBytes   `json:"coinbase,omitempty"`
	Txid      string     `json:"txid,omitempty"`
	Vout      *uint32    `json:"vout,omitempty"`
	ScriptSig *script    `json:"scriptSig,omitempty"`
	Witness   []hexBytes `json:"txinwitness,omitempty"`
	Sequence  uint32     `json:"sequence"`
}

type output struct {
	Value  amount `json:"value"`
	N      int    `json:"n"`
	Script script `json:"scriptPubKey"`
}

type script struct {
	Asm     string   `json:"asm"`
	Hex     hexBytes `json:"hex"`
	Address string   `json:"address,omitempty"`
	Type    string   `json:"type,omitempty"`
}

func describeScript(code []byte) script {
	asm, _ := txscript.DisasmString(code) // the text marks where a bad script stops
	return script{Asm: asm, Hex: code}
}

func (a *API) describeOutputScript(code []byte) script {
	s := describeScript(code)
	class, addresses, _, _ := txscript.ExtractPkScriptAddrs(code, a.bitcoin) // a bad script is nonstandard
	s.Type = class.String()
	if len(addresses) == 1 && class != txscript.PubKeyTy && class != txscript.MultiSigTy {
		s.Address = addresses[0].EncodeAddress()
	}
	return s
}

func (a *API) describeTx(tx *wire.MsgTx) transaction {
	wrapped := btcutil.NewTx(tx)
	t := transaction{
		Txid: tx.TxID(), Hash: tx.WitnessHash().String(), Version: uint32(tx.Version), LockTime: tx.LockTime,
		Size: tx.SerializeSize(), VSize: mempool.GetTxVirtualSize(wrapped), Weight: blockchain.GetTransactionWeight(wrapped),
		Hex: btcwire.AppendTx(nil, tx), Outputs: []output{},
	}
	for _, in := range tx.TxIn {
		described := input{Sequence: in.Sequence}
		if blockchain.IsCoinBaseTx(tx) {
			described.Coinbase = in.SignatureScript
		} else {
			described.Txid, described.Vout = in.PreviousOutPoint.Hash.String(), &in.PreviousOutPoint.Index
			described.ScriptSig = new(describeScript(in.SignatureScript))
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
