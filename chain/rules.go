package chain

import (
	"errors"
	"fmt"
	"slices"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/txscript/v2"
)

var (
	// ErrUnknownParent reports a header that does not link to a known one.
	ErrUnknownParent = errors.New("the header's parent is unknown")

	// ErrTooNew reports a timestamp that may become valid as the clock advances.
	ErrTooNew = errors.New("the header's timestamp is more than two hours ahead")
)

// A RuleError says that a header, block or proof is wrong for good, as opposed
// to a failure of this node. No honest peer sends what causes one.
type RuleError struct{ Err error }

func (e RuleError) Error() string { return e.Err.Error() }

func (e RuleError) Unwrap() error { return e.Err }

// IsRuleError reports whether err is a RuleError.
func IsRuleError(err error) bool {
	_, ok := errors.AsType[RuleError](err)
	return ok
}

// FromBitcoin turns a violation that btcd reports into a RuleError.
func FromBitcoin(err error) error {
	if _, ok := errors.AsType[blockchain.RuleError](err); ok {
		return RuleError{err}
	}
	return err
}

// checkAlone applies the rules that need neither another header nor a clock.
func (x *Index) checkAlone(h *Header) error {
	if err := blockchain.CheckBlockHeaderSanity(&h.Bitcoin, x.bitcoin.PowLimit, Timeless(), blockchain.BFNone); err != nil {
		return FromBitcoin(err)
	}
	switch {
	case h.Bitcoin.Timestamp.Before(txscript.Bip16Activation):
		// btcd would check such a block under other script rules.
		return RuleError{errors.New("the timestamp is from before BIP16")}
	case h.TxCount < 1 || len(h.Branch) != h.Layout().Depth():
		return RuleError{fmt.Errorf("a branch of %d hashes does not fit %d transactions", len(h.Branch), h.TxCount)}
	case h.PayloadSize > x.network.MaxPayload:
		return RuleError{fmt.Errorf("the payload of %d bytes is above the cap of %d", h.PayloadSize, x.network.MaxPayload)}
	case h.PayloadSize < h.Layout().Records() || h.TxCount == 1 && h.PayloadSize > 0:
		return RuleError{fmt.Errorf("a payload of %d bytes does not fit %d transactions", h.PayloadSize, h.TxCount)}
	case len(h.Roots) != Roots:
		return RuleError{fmt.Errorf("%d coded Merkle roots instead of %d", len(h.Roots), Roots)}
	case !blockchain.IsCoinBaseTx(h.Coinbase):
		return RuleError{errors.New("the first transaction is not a coinbase")}
	case h.Coinbase.HasWitness() || h.Coinbase.SerializeSize() > MaxCoinbaseSize:
		return RuleError{fmt.Errorf("the coinbase has a witness or is above %d bytes", MaxCoinbaseSize)}
	case h.MerkleRoot() != h.Bitcoin.MerkleRoot:
		return RuleError{errors.New("the coinbase's branch does not lead to the Merkle root")}
	case !h.Committed():
		return RuleError{errors.New("the coinbase does not commit to the header's fields")}
	}
	return FromBitcoin(blockchain.CheckTransactionSanity(btcutil.NewTx(h.Coinbase)))
}

// checkAfter applies the rules that depend on the header's ancestors.
func (x *Index) checkAfter(h *Header, parent *Entry) error {
	err := blockchain.CheckBlockHeaderContext(&h.Bitcoin, headerContext{parent}, blockchain.BFNone, chainContext{x.bitcoin}, true)
	if err != nil {
		return FromBitcoin(err)
	}
	coinbase, height := btcutil.NewTx(h.Coinbase), parent.Height+1
	if err := blockchain.CheckSerializedHeight(coinbase, height); err != nil {
		return RuleError{err}
	}
	if !blockchain.IsFinalizedTransaction(coinbase, height, parent.MedianTime()) {
		return RuleError{errors.New("the coinbase is not final")}
	}
	return x.checkCodeUpdates(h, parent)
}

func (x *Index) checkCodeUpdates(h *Header, parent *Entry) error {
	want := slices.Clone(parent.Generations)
	for i, u := range h.Updates {
		if u.Class < 0 || u.Class >= len(want) || i > 0 && u.Class <= h.Updates[i-1].Class {
			return RuleError{errors.New("code updates are not for distinct layer sizes in order")}
		}
		if err := x.codes.Params(parent.Generations).VerifyStoppingSet(classSize(u.Class), u.StoppingSet); err != nil {
			return RuleError{fmt.Errorf("code update: %w", err)}
		}
		want[u.Class]++
	}
	if !slices.Equal(h.Generations, want) {
		return RuleError{fmt.Errorf("code generations are %v, but the updates give %v", h.Generations, want)}
	}
	return nil
}

// headerContext and chainContext let btcd check headers without a chain of its own.
type headerContext struct{ e *Entry }

func (c headerContext) Height() int32                { return c.e.Height }
func (c headerContext) Bits() uint32                 { return c.e.Bitcoin.Bits }
func (c headerContext) Timestamp() int64             { return c.e.Bitcoin.Timestamp.Unix() }
func (c headerContext) Parent() blockchain.HeaderCtx { return c.RelativeAncestorCtx(1) }

func (c headerContext) RelativeAncestorCtx(distance int32) blockchain.HeaderCtx {
	if ancestor := c.e.Ancestor(c.e.Height - distance); ancestor != nil {
		return headerContext{ancestor}
	}
	return nil
}

type chainContext struct{ p *chaincfg.Params }

func (c chainContext) ChainParams() *chaincfg.Params { return c.p }

func (c chainContext) BlocksPerRetarget() int32 {
	return int32(c.p.TargetTimespan / c.p.TargetTimePerBlock)
}

func (c chainContext) MinRetargetTimespan() int64 {
	return int64(c.p.TargetTimespan.Seconds()) / c.p.RetargetAdjustmentFactor
}

func (c chainContext) MaxRetargetTimespan() int64 {
	return int64(c.p.TargetTimespan.Seconds()) * c.p.RetargetAdjustmentFactor
}

func (chainContext) VerifyCheckpoint(int32, *chainhash.Hash) bool { return true }

func (chainContext) FindPreviousCheckpoint() (blockchain.HeaderCtx, error) { return nil, nil }
