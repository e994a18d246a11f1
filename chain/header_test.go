package chain_test

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/test/chaintest"
	. "github.com/spar-node/spar/internal/test/testkit"
)

// The block hash must fix every byte. Regtest's proof of work passes half of all
// hashes, so a change within the 80 bytes may be a valid header, but of another block.
func TestNoChangedByteOfAHeaderVerifies(t *testing.T) {
	c := chaintest.New(t, config.Full)
	tip := c.Extend(c.Index.Tip(), 101)
	pay := chaintest.Split(c.Reward(tip.Ancestor(1)), 2)
	e := c.Mine(tip, pay, chaintest.Split(chaintest.Output(pay, 1), 2))
	data, random := Must(c.Index.HeaderBytes(e)), rand.New(rand.NewPCG(1, 1))
	verifies := func(data []byte) bool {
		h, err := chain.ParseHeader(data)
		if err != nil {
			return false
		}
		added, _, _ := c.Index.Add(h)
		return added == e
	}
	if !verifies(data) || !bytes.Equal(Must(chain.ParseHeader(data)).Bytes(), data) {
		t.Fatal("the unchanged header does not round-trip")
	}
	for i := range data {
		changed := bytes.Clone(data)
		changed[i] ^= byte(1 + random.IntN(255))
		if verifies(changed) || verifies(data[:i]) {
			t.Fatalf("verifies with byte %d changed or cut", i)
		}
	}
	if verifies(append(data, 0)) {
		t.Error("verifies with a byte added")
	}
}

func TestHeaderRules(t *testing.T) {
	c := chaintest.New(t, config.Light)
	tip := c.Extend(c.Index.Tip(), 12)
	roots := Must(cmt.Build(c.Index.Params(tip.Generations), nil)).Commitment().Roots()
	for cause, change := range map[string]func(h *chain.Header){
		"":                     func(*chain.Header) {},
		"not after expected":   func(h *chain.Header) { h.Bitcoin.Timestamp = tip.MedianTime() },
		"before BIP16":         func(h *chain.Header) { h.Bitcoin.Timestamp = time.Unix(1_300_000_000, 0) },
		"expected value":       func(h *chain.Header) { h.Bitcoin.Bits-- },
		"no longer valid":      func(h *chain.Header) { h.Bitcoin.Version = 3 },
		"does not fit 2":       func(h *chain.Header) { h.TxCount = 2 },
		"does not fit 0":       func(h *chain.Header) { h.TxCount = 0 },
		"1 bytes does not fit": func(h *chain.Header) { h.PayloadSize = 1 },
		"above the cap":        func(h *chain.Header) { h.TxCount, h.Branch, h.PayloadSize = 2, []chainhash.Hash{{}}, 4<<20+1 },
		"255 coded Merkle":     func(h *chain.Header) { h.Roots = h.Roots[1:] },
		"not a coinbase":       func(h *chain.Header) { h.Coinbase.TxIn[0].PreviousOutPoint.Index = 0 },
		"has a witness":        func(h *chain.Header) { h.Coinbase.TxIn[0].Witness = wire.TxWitness{{1}} },
		"above 8192 bytes":     func(h *chain.Header) { h.Coinbase.TxOut[0].PkScript = make([]byte, 8192) },
		"negative value":       func(h *chain.Header) { h.Coinbase.TxOut[0].Value = -1 },
		"13 was expected":      func(h *chain.Header) { h.Coinbase.TxIn[0].SignatureScript[0]++ },
		"not final":            func(h *chain.Header) { h.Coinbase.LockTime, h.Coinbase.TxIn[0].Sequence = 13, 0 },
		"the updates give":     func(h *chain.Header) { h.Generations[0]++ },
		"ascending stopping":   func(h *chain.Header) { h.Generations[0], h.Updates = 1, []chain.CodeUpdate{{StoppingSet: []int{1}}} },
		"distinct layer sizes": func(h *chain.Header) { h.Updates = []chain.CodeUpdate{{Class: 15}} },
	} {
		d := c.Draft(tip)
		h := d.Header
		h.Roots = roots
		change(h)
		h.Coinbase.AddTxOut(h.CommitmentOutput())
		h.Bitcoin.MerkleRoot = h.MerkleRoot()
		Check(d.Solve(t.Context()))
		_, _, err := c.Index.Add(h)
		if cause == "" && err != nil || cause != "" && (!chain.IsRuleError(err) || !strings.Contains(err.Error(), cause)) {
			t.Errorf("want %q, got %v", cause, err)
		}
	}
}

func TestHeadersThatMayYetBeValidAreNotRuleErrors(t *testing.T) {
	c := chaintest.New(t, config.Light)
	for want, change := range map[error]func(*wire.BlockHeader){
		chain.ErrTooNew:        func(h *wire.BlockHeader) { h.Timestamp = h.Timestamp.Add(3 * time.Hour) },
		chain.ErrUnknownParent: func(h *wire.BlockHeader) { h.PrevBlock[0]++ },
	} {
		d := c.Draft(c.Index.Tip())
		change(&d.Header.Bitcoin)
		c.Seal(d)
		if _, _, err := c.Index.Add(d.Header); !errors.Is(err, want) || chain.IsRuleError(err) {
			t.Errorf("got %v, want %v", err, want)
		}
	}
}

func TestOneBlockHashCannotStandForTwoHeaders(t *testing.T) {
	c := chaintest.New(t, config.Light)
	d := c.Draft(c.Index.Tip())
	decoy := d.Header.Extension
	decoy.Roots = make([]cmt.Hash, chain.Roots)
	d.Header.Coinbase.AddTxOut(decoy.CommitmentOutput())
	c.Seal(d)
	twin := *d.Header
	twin.Extension = decoy
	if _, _, err := c.Index.Add(&twin); !chain.IsRuleError(err) {
		t.Errorf("the coinbase's first commitment counted: %v", err)
	}
	c.Add(d.Header)
}
