package api

import (
	"errors"
	"slices"
	"strings"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/mempool"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/daemon/rpc"
	"github.com/spar-node/spar/internal/storage/ledger"
	"github.com/spar-node/spar/p2p"
	"github.com/spar-node/spar/producer"
)

// The reasons that have a code or a message of their own.
const (
	reasonMissing   = "missing-inputs"
	reasonConfirmed = "txn-already-known"
	reasonScript    = "mandatory-script-verify-flag-failed"
)

// txReasons gives Bitcoin Core's reason for the words of a refusal; the first match counts.
// Words are all that a light node gets from its peers, of any version.
var txReasons = []struct{ words, reason string }{
	{"already have transaction", "txn-already-in-mempool"},
	{"already exists in blockchain", reasonConfirmed},
	{"orphan transaction", reasonMissing},
	{"already spent in mempool", "txn-mempool-conflict"},
	{"has an insufficient", "insufficient fee"},
	{"evicts more transactions", "too many potential replacements"},
	{"conflicts in too many inputs", "too many potential replacements"},
	{"too many unconfirmed ancestors", "too-long-mempool-chain"},
	{"spends parent transaction", "bad-txns-spends-conflicting-tx"},
	{"spends new unconfirmed input", "replacement-adds-unconfirmed"},
	{"mempool full", "mempool min fee not met"},
	{"under the required amount", "min relay fee not met"},
	{"due to low fees", "min relay fee not met"},
	{"failed to validate input", reasonScript},
	{"failed to parse input", reasonScript},
	{"has no inputs", "bad-txns-vin-empty"},
	{"has no outputs", "bad-txns-vout-empty"},
	{"serialized transaction is too big", "bad-txns-oversize"},
	{"output has negative value", "bad-txns-vout-negative"},
	{"output value is higher", "bad-txns-vout-toolarge"},
	{"total value of all transaction outputs", "bad-txns-txouttotal-toolarge"},
	{"duplicate inputs", "bad-txns-inputs-duplicate"},
	{"previous output that is null", "bad-txns-prevout-null"},
	{"less than the amount spent", "bad-txns-in-belowout"},
	{"before required maturity", "bad-txns-premature-spend-of-coinbase"},
	{"individual coinbase", "coinbase"},
	{"coinbase transaction script length", "bad-cb-length"},
	{"is too small", "tx-size-small"},
	{"weight of transaction", "tx-size"},
	{"has room for", "tx-size"},
	{"transaction version", "version"},
	{"is not finalized", "non-final"},
	{"sequence locks", "non-BIP68-final"},
	{"signature script size", "scriptsig-size"},
	{"is not push only", "scriptsig-not-pushonly"},
	{"non-standard input", "bad-txns-nonstandard-inputs"},
	{"non-standard script form", "scriptpubkey"},
	{"multi-signature script", "scriptpubkey"},
	{"is dust", "dust"},
	{"in a nulldata script", "multi-op-return"},
	{"sigop cost", "bad-txns-too-many-sigops"},
	{"annexes", "bad-witness-nonstandard"},
}

// policyFaults are btcd's words for the failures of a script that a block may still hold.
var policyFaults = []string{
	"high S", "encoded with opcode", "not minimally encoded", "stack must contain exactly one item", "reserved for soft-fork", "minimal if is active",
	"only compressed keys", "unsupported public key type", "invalid hash type", "OP_CODESEPARATOR used", "OP_SUCCESS", "new witness program versions",
}

// txReason returns nothing for an error that is no refusal of a transaction.
func txReason(err error) string {
	if _, refused := errors.AsType[mempool.RuleError](err); !refused && !errors.Is(err, p2p.ErrRefused) {
		return ""
	}
	says := func(words string) bool { return strings.Contains(err.Error(), words) }
	for _, row := range txReasons {
		if row.reason == reasonScript && says(row.words) && slices.ContainsFunc(policyFaults, says) {
			return "non-mandatory-script-verify-flag"
		} else if says(row.words) {
			return row.reason
		}
	}
	return "rejected"
}

var errMissingInputs = rpc.Fail(rpc.CodeVerify, "bad-txns-inputs-missingorspent")

// errConfirmed has Bitcoin Core's words from before version 28 and since.
var errConfirmed = rpc.Fail(rpc.CodeAlreadyInChain, "Transaction already in block chain: Transaction outputs already in utxo set")

// refusalError gives a mempool's refusal, here or at a peer, Bitcoin Core's code and words. Any
// other error stays as it is.
func refusalError(err error) error {
	switch reason := txReason(err); reason {
	case "":
		return err
	case reasonMissing:
		return errMissingInputs
	case reasonConfirmed:
		return errConfirmed
	default:
		return rpc.Fail(rpc.CodeRejected, reason+", "+err.Error())
	}
}

var blockReasons = map[blockchain.ErrorCode]string{
	blockchain.ErrHighHash: "high-hash", blockchain.ErrUnexpectedDifficulty: "bad-diffbits", blockchain.ErrTimeTooOld: "time-too-old",
	blockchain.ErrBlockVersionTooOld: "bad-version", blockchain.ErrBadMerkleRoot: "bad-txnmrklroot", blockchain.ErrDuplicateTx: "bad-txns-duplicate",
	blockchain.ErrBlockTooBig: "bad-blk-length", blockchain.ErrBlockWeightTooHigh: "bad-blk-weight", blockchain.ErrTooManySigOps: "bad-blk-sigops",
	blockchain.ErrFirstTxNotCoinbase: "bad-cb-missing", blockchain.ErrMultipleCoinbases: "bad-cb-multiple",
	blockchain.ErrBadCoinbaseScriptLen: "bad-cb-length", blockchain.ErrBadCoinbaseValue: "bad-cb-amount",
	blockchain.ErrMissingCoinbaseHeight: "bad-cb-height", blockchain.ErrBadCoinbaseHeight: "bad-cb-height",
	blockchain.ErrUnfinalizedTx: "bad-txns-nonfinal", blockchain.ErrOverwriteTx: "bad-txns-BIP30", blockchain.ErrMissingTxOut: "bad-txns-inputs-missingorspent",
	blockchain.ErrUnexpectedWitness: "unexpected-witness", blockchain.ErrInvalidWitnessCommitment: "bad-witness-nonce-size",
	blockchain.ErrWitnessCommitmentMismatch: "bad-witness-merkle-match",
	blockchain.ErrInvalidAncestorBlock:      "bad-prevblk",
}

// blockReason returns the reason of BIP22 for which a block is refused, or nothing for an error
// that is not the block's.
func blockReason(err error) string {
	if violation, ok := errors.AsType[blockchain.RuleError](err); ok {
		if reason := blockReasons[violation.ErrorCode]; reason != "" {
			return reason
		} else if reason := txReason(mempool.RuleError{Err: violation}); reason != "rejected" {
			return reason
		}
	}
	switch {
	case errors.Is(err, chain.ErrTooNew):
		return "time-too-new"
	case errors.Is(err, chain.ErrUnknownParent):
		return "prev-blk-not-found"
	case errors.Is(err, ledger.ErrStale):
		return "inconclusive-not-best-prevblk"
	case errors.Is(err, ledger.ErrUnknownOutput) || errors.Is(err, ledger.ErrSpent):
		return "bad-txns-inputs-missingorspent"
	case chain.IsRuleError(err) || errors.Is(err, producer.ErrNoCommitment) || errors.Is(err, producer.ErrWitnessNonce):
		return "rejected: " + err.Error()
	}
	return ""
}
