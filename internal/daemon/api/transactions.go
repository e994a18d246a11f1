package api

import (
	"context"
	"encoding/json"
	"errors"

	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/mempool"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/block/btcwire"
	"github.com/spar-node/spar/internal/daemon/rpc"
	"github.com/spar-node/spar/p2p"
)

func (a *API) addSending(m *rpc.Methods) {
	rpc.Add(m, "sendrawtransaction", "Broadcast a transaction. A light node hands it to its full peers.", a.sendRawTransaction)
}

func (a *API) addTransactions(m *rpc.Methods) {
	rpc.Add(m, "getrawtransaction", "A transaction of the mempool or the accepted chain.", a.getRawTransaction)
}

func parseTx(raw hexBytes) (*wire.MsgTx, error) {
	tx, err := btcwire.ParseTx(raw)
	if err != nil {
		return nil, rpc.Fail(rpc.CodeDeserialization, "TX decode failed: "+err.Error())
	}
	return tx, nil
}

func (a *API) sendRawTransaction(ctx context.Context, p struct {
	Raw     hexBytes  `json:"hexstring"`
	MaxRate *feeLimit `json:"maxfeerate,omitempty"` // a light node cannot know the fee
},
) (string, error) {
	tx, err := parseTx(p.Raw)
	if err != nil {
		return "", err
	}
	if a.Light != nil {
		err := a.Light.SendTx(ctx, tx)
		if errors.Is(err, p2p.ErrRefused) {
			err = rpc.Wrap(rpc.CodeRejected, err)
		}
		return tx.TxID(), err
	}
	fee, known := a.Full.Ledger.Fee(tx)
	if known && p.MaxRate.exceeded(fee, mempool.GetTxVirtualSize(btcutil.NewTx(tx))) {
		return "", rpc.Fail(rpc.CodeVerify, "Fee exceeds maximum configured by user (maxfeerate)")
	}
	err = a.Full.SendTx(tx)
	if _, refused := errors.AsType[mempool.RuleError](err); !refused {
		return tx.TxID(), err
	}
	if a.Full.Ledger.MempoolTx(tx.TxHash()) != nil {
		return tx.TxID(), nil
	}
	if origin, _ := a.Full.Ledger.Find(a.Index.Tip(), tx.TxHash()); origin != nil {
		return "", rpc.Fail(rpc.CodeAlreadyInChain, "Transaction already in block chain")
	}
	if !known {
		return "", rpc.Fail(rpc.CodeVerify, "bad-txns-inputs-missingorspent")
	}
	return "", rpc.Wrap(rpc.CodeRejected, err)
}

// findTx returns a transaction and, unless it is in the mempool, its block. Given a block,
// it looks only there.
func (a *API) findTx(txid chainhash.Hash, in *hash) (_ *wire.MsgTx, _ *chain.Entry, err error) {
	tip := a.Index.Tip()
	if in != nil {
		if tip, err = a.entry(*in); err != nil {
			return nil, nil, err
		}
	} else if tx := a.Full.Ledger.MempoolTx(txid); tx != nil {
		return tx.MsgTx(), nil, nil
	}
	origin, err := a.Full.Ledger.Find(tip, txid)
	if err != nil {
		return nil, nil, err
	}
	if origin == nil || in != nil && origin.Height != tip.Height {
		return nil, nil, rpc.Fail(rpc.CodeNotFound, "No such mempool or blockchain transaction")
	}
	e := tip.Ancestor(origin.Height)
	block, err := a.block(e)
	if err != nil {
		return nil, nil, err
	}
	return block.Transactions[origin.Position], e, nil
}

func (a *API) getRawTransaction(_ context.Context, p struct {
	Txid      hash  `json:"txid"`
	Verbosity level `json:"verbosity,omitempty"`
	Block     *hash `json:"blockhash,omitempty"`
},
) (json.RawMessage, error) {
	tx, e, err := a.findTx(chainhash.Hash(p.Txid), p.Block)
	if err != nil {
		return nil, err
	}
	t := a.describeTx(tx)
	if p.Verbosity == 0 {
		return json.Marshal(t.Hex)
	}
	if e != nil {
		t.BlockHash, t.Confirmations = e.Hash.String(), a.confirmations(e)
		t.Time, t.BlockTime = e.Bitcoin.Timestamp.Unix(), e.Bitcoin.Timestamp.Unix()
	}
	return json.Marshal(t)
}
