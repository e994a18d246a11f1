package api

import (
	"bytes"
	"context"
	"encoding/json"
	"slices"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/block/btcwire"
	"github.com/spar-node/spar/internal/block/payload"
	"github.com/spar-node/spar/internal/daemon/rpc"
)

func (a *API) addTransactions(m *rpc.Methods) {
	rpc.Add(m, "gettxoutproof", "A proof, in the format of BIP37, that transactions are in a block.", a.getTxOutProof)
	rpc.Add(m, "getrawtransaction", "A transaction of the mempool or the chain: as hexadecimal (0), decoded (1), or also with what it spends (2).", a.getRawTransaction)
}

func parseTx(raw []byte) (*wire.MsgTx, error) {
	tx, err := btcwire.ParseTx(raw)
	if err != nil {
		return nil, rpc.Fail(rpc.CodeDeserialization, "TX decode failed. Make sure the tx has at least one input. Cause: "+err.Error())
	}
	return tx, nil
}

// parseDraft also reads a transaction that has no input yet. Its bytes may pass for the mark
// of a witness, so a caller can say whether there is one.
func parseDraft(raw []byte, witness *bool) (*wire.MsgTx, error) {
	const inputCount = 4 // the place of that count, or of the mark
	tx, err := parseTx(raw)
	if len(raw) <= inputCount || raw[inputCount] != 0 || orDefault(witness, err == nil) {
		return tx, err
	}
	// With one input put in, the parser for peers' bytes reads the rest.
	var patched bytes.Buffer
	patched.Write(raw[:inputCount])
	patched.WriteByte(1)
	patched.Write(make([]byte, new(wire.TxIn).SerializeSize()))
	patched.Write(raw[inputCount+1:])
	if tx, err = parseTx(patched.Bytes()); err == nil {
		tx.TxIn = nil
	}
	return tx, err
}

var errNoSuchTx = rpc.Fail(rpc.CodeNotFound, "No such mempool or blockchain transaction. Use gettransaction for wallet transactions.")

// findTx returns a transaction and, unless it is in the mempool, its block. Given a block,
// it looks only there.
func (a *API) findTx(ctx context.Context, txid chainhash.Hash, in *hash) (*wire.MsgTx, *chain.Entry, error) {
	var tip *chain.Entry
	if txid == a.bitcoin.GenesisBlock.Header.MerkleRoot {
		return nil, nil, rpc.Fail(rpc.CodeNotFound, "The genesis block coinbase is not considered an ordinary transaction and cannot be retrieved")
	}
	if a.Light != nil {
		found, e, err := a.fetchTx(ctx, txid, in)
		if err != nil {
			return nil, nil, err
		}
		return found.Whole(), e, nil
	}
	if in != nil {
		if tip = a.Index.Lookup(chainhash.Hash(*in)); tip == nil {
			return nil, nil, rpc.Fail(rpc.CodeNotFound, "Block hash not found")
		} else if !a.Index.State(tip).Available {
			return nil, nil, rpc.Fail(rpc.CodeMisc, "Block not available")
		}
	} else if tx := a.Full.Ledger.MempoolTx(txid); tx != nil {
		return tx.MsgTx(), nil, nil
	} else {
		tip = a.Index.Tip() // only now, since a block may have just taken it from the mempool
	}
	origin, err := a.Full.Ledger.Find(tip, txid)
	switch {
	case err != nil:
		return nil, nil, err
	case in != nil && (origin == nil || origin.Height != tip.Height):
		return nil, nil, rpc.Fail(rpc.CodeNotFound, "No such transaction found in the provided block")
	case origin == nil:
		return nil, nil, errNoSuchTx
	}
	e := tip.Ancestor(origin.Height)
	block, err := a.block(ctx, e)
	if err != nil {
		return nil, nil, err
	}
	return block.Transactions[origin.Position], e, nil
}

func (a *API) getRawTransaction(ctx context.Context, p struct {
	Txid      hash  `json:"txid"`
	Verbosity level `json:"verbosity,omitempty" alias:"verbose"`
	Block     *hash `json:"blockhash,omitempty"`
},
) (json.RawMessage, error) {
	tx, e, err := a.findTx(ctx, chainhash.Hash(p.Txid), p.Block)
	if err != nil {
		return nil, err
	}
	record := new(payload.Record)
	if p.Verbosity > 1 && e != nil && !blockchain.IsCoinBaseTx(tx) {
		records, err := a.records(ctx, e)
		if err != nil {
			return nil, err
		}
		record = records[slices.IndexFunc(records, func(r *payload.Record) bool { return *r.Tx.Hash() == chainhash.Hash(p.Txid) })]
	}
	return a.describeFound(tx, record.Spends, e, p.Verbosity, p.Block != nil)
}
