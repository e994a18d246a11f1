package api

import (
	"bytes"
	"context"
	"encoding/hex"
	"errors"
	"fmt"

	"github.com/btcsuite/btcd/btcutil/v2/hdkeychain"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/base/descriptor"
	"github.com/spar-node/spar/internal/block/btcwire"
	"github.com/spar-node/spar/internal/daemon/rpc"
	"github.com/spar-node/spar/producer"
)

type generatedBlock struct {
	Hash chainhash.Hash `json:"hash"`
	Hex  hexBytes       `json:"hex,omitempty"`
}

func (a *API) generateBlock(ctx context.Context, p struct {
	Output string   `json:"output"`
	Txs    []string `json:"transactions"`
	Submit *bool    `json:"submit,omitempty"`
},
) (*generatedBlock, error) {
	payTo, err := a.rewardScript(p.Output)
	if err != nil {
		return nil, err
	}
	txs := make([]*wire.MsgTx, len(p.Txs))
	for i, text := range p.Txs {
		if txs[i], err = a.rawOrPooled(text); err != nil {
			return nil, err
		}
	}
	submit := orDefault(p.Submit, true)
	block, err := a.Producer.Assemble(ctx, payTo, txs, submit)
	reason := blockReason(err)
	if errors.Is(err, producer.ErrTooLarge) {
		reason = "bad-blk-length"
	}
	if reason != "" {
		return nil, rpc.Fail(rpc.CodeVerify, fmt.Sprintf("TestBlockValidity failed: %s, %v", reason, err))
	} else if err != nil {
		return nil, err
	}
	var raw bytes.Buffer
	if !submit {
		err = block.Serialize(&raw)
	}
	return &generatedBlock{block.BlockHash(), raw.Bytes()}, err
}

// rewardScript takes an address or a descriptor.
func (a *API) rewardScript(output string) ([]byte, error) {
	if script, err := a.script(output); err == nil {
		return script, nil
	}
	d, err := descriptor.Parse(output, a.bitcoin)
	switch {
	case errors.Is(err, hdkeychain.ErrDeriveHardFromPublic):
		return nil, rpc.Fail(rpc.CodeNotFound, "Cannot derive script without private keys")
	case err != nil:
		return nil, rpc.Fail(rpc.CodeNotFound, "Error: Invalid address or descriptor")
	case d.Ranged():
		return nil, rpc.Fail(rpc.CodeInvalidParameter, "Ranged descriptor not accepted. Maybe pass through deriveaddresses first?")
	}
	outputs, err := d.Expand(0)
	if err != nil {
		return nil, rpc.Wrap(rpc.CodeNotFound, err)
	}
	// Of combo()'s outputs the third is P2WPKH, and an uncompressed key's last is P2PKH.
	return outputs[min(2, len(outputs)-1)].Script, nil
}

func (a *API) rawOrPooled(text string) (*wire.MsgTx, error) {
	if txid, err := config.ParseHash(text); err == nil {
		if tx := a.Full.Ledger.MempoolTx(txid); tx != nil {
			return tx.MsgTx(), nil
		}
		return nil, rpc.Fail(rpc.CodeNotFound, fmt.Sprintf("Transaction %s not in mempool.", text))
	}
	if raw, err := hex.DecodeString(text); err == nil {
		if tx, err := btcwire.ParseTx(raw); err == nil {
			return tx, nil
		}
	}
	return nil, rpc.Fail(rpc.CodeDeserialization, fmt.Sprintf("Transaction decode failed for %.200s. Make sure the tx has at least one input.", text))
}
