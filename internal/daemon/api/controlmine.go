package api

import (
	"bytes"
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/block/btcwire"
	"github.com/spar-node/spar/internal/daemon/rpc"
	"github.com/spar-node/spar/internal/storage/ledger"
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
		return nil, rpc.Fail(rpc.CodeNotFound, "Error: Invalid address or descriptor")
	}
	txs := make([]*wire.MsgTx, len(p.Txs))
	for i, text := range p.Txs {
		if txs[i], err = a.rawOrPooled(text); err != nil {
			return nil, err
		}
	}
	submit := orDefault(p.Submit, true)
	block, err := a.Producer.Assemble(ctx, payTo, txs, submit)
	if word := invalidityWord(err); word != "" {
		return nil, rpc.Fail(rpc.CodeVerify, fmt.Sprintf("TestBlockValidity failed: %s, %v", word, err))
	} else if err != nil {
		return nil, err
	}
	var raw bytes.Buffer
	if !submit {
		err = block.Serialize(&raw)
	}
	return &generatedBlock{block.BlockHash(), raw.Bytes()}, err
}

// rewardScript takes an address, or an addr() or raw() descriptor.
func (a *API) rewardScript(output string) ([]byte, error) {
	switch function, argument, _ := strings.Cut(strings.TrimSuffix(output, ")"), "("); {
	case function == "addr" && strings.HasSuffix(output, ")"):
		return a.script(argument)
	case function == "raw" && strings.HasSuffix(output, ")"):
		return hex.DecodeString(argument)
	}
	return a.script(output)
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

// invalidityWords are Bitcoin Core's names for what btcd finds wrong with a block's transactions.
var invalidityWords = map[blockchain.ErrorCode]string{
	blockchain.ErrMissingTxOut:       "bad-txns-inputs-missingorspent",
	blockchain.ErrImmatureSpend:      "bad-txns-premature-spend-of-coinbase",
	blockchain.ErrSpendTooHigh:       "bad-txns-in-belowout",
	blockchain.ErrUnfinalizedTx:      "bad-txns-nonfinal",
	blockchain.ErrNoTxOutputs:        "bad-txns-vout-empty",
	blockchain.ErrScriptValidation:   "block-script-verify-flag-failed",
	blockchain.ErrScriptMalformed:    "block-script-verify-flag-failed",
	blockchain.ErrTooManySigOps:      "bad-blk-sigops",
	blockchain.ErrBlockTooBig:        "bad-blk-length",
	blockchain.ErrBlockWeightTooHigh: "bad-blk-weight",
}

// invalidityWord returns "" for an error that does not fault the block.
func invalidityWord(err error) string {
	violation, ok := errors.AsType[blockchain.RuleError](err)
	switch {
	case ok && invalidityWords[violation.ErrorCode] != "":
		return invalidityWords[violation.ErrorCode]
	case errors.Is(err, ledger.ErrUnknownOutput) || errors.Is(err, ledger.ErrSpent):
		return invalidityWords[blockchain.ErrMissingTxOut]
	case errors.Is(err, producer.ErrTooLarge):
		return invalidityWords[blockchain.ErrBlockTooBig]
	case errors.Is(err, chain.ErrTooNew):
		return "time-too-new"
	case chain.IsRuleError(err):
		return "bad-block"
	}
	return ""
}
