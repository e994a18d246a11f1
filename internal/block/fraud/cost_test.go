package fraud_test

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/block/btcwire"
	"github.com/spar-node/spar/internal/block/fraud"
	"github.com/spar-node/spar/internal/block/payload"
	"github.com/spar-node/spar/internal/daemon/wallet"
	"github.com/spar-node/spar/internal/test/chaintest"
	. "github.com/spar-node/spar/internal/test/testkit"
)

// fund mines outputs, and returns where they are.
func (c *court) fund(outs ...*wire.TxOut) (points []wire.OutPoint) {
	tx := Must(wallet.Spend([]wallet.Coin{c.reward(c.tip.Height - 105)}, outs...))
	c.mine(tx)
	for i := range outs {
		points = append(points, wire.OutPoint{Hash: tx.TxHash(), Index: uint32(i)})
	}
	return points
}

func (c *court) accuse(tx *wire.MsgTx, spent *wire.TxOut) (*chain.Entry, *chain.Proof) {
	e, proof := c.Accuse(c.tip, tx, spent)
	return c.light.Add(Must(c.Index.Header(e))), proof
}

var errRan = errors.New("the script has started")

func TestADearAnnexIsInvalidAndItsScriptNeverRuns(t *testing.T) {
	t.Parallel()
	c, out := newCourt(t), chaintest.RepeatedSignature(83_800)
	tx := out.SpendSigned(c.fund(out.Output)[0], 3_800_000)
	d := c.draft(c.records(tx))
	c.convict(d, fraud.Annex)
	if _, err := c.Ledger.Accept(c.Index.Lookup(d.Header.Hash()), d.Txs()); !chain.IsRuleError(err) {
		t.Errorf("the ledger says %v", err)
	}

	// A proof against the script becomes one that needs none.
	for annex, want := range map[int]fraud.Kind{3_800_000: fraud.Annex, 4_020_000: fraud.Totals, 12_000: fraud.Script} {
		e, proof := c.accuse(out.SpendSigned(wire.OutPoint{Index: 1}, annex), out.Output)
		kept, err := fraud.Adopt(c.light.Index, e, proof.Body, func() error { return errRan })
		if want == fraud.Script {
			if !errors.Is(err, errRan) {
				t.Errorf("the control: %v", err)
			}
		} else if err != nil || Must(fraud.Verify(c.light.Index, e, kept.Body)).Check.Kind != want {
			t.Errorf("an annex of %d bytes: %v", annex, err)
		}
	}
}

func TestTheAnnexRuleSparesWhatAnyMempoolTook(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		sigs, annex int
		valid       bool
	}{
		{7900, 383_000, true}, // a standard weight
		{7900, 384_000, false},
		{1024, 1 << 20, true},
		{1025, 1 << 20, false},
	} {
		out := chaintest.RepeatedSignature(c.sigs)
		r := &payload.Record{Tx: btcutil.NewTx(out.SpendSigned(wire.OutPoint{}, c.annex)), Spends: []payload.Spend{{Output: *out.Output}}}
		for _, r := range []*payload.Record{r, Must(payload.ParseRecord(r.Append(nil)))} {
			if err := fraud.CheckAnnexes([]*payload.Record{r}); (err == nil) != c.valid {
				t.Errorf("%+v, of weight %d: %v", c, r.Weight(), err)
			}
		}
	}
}

func TestAFatWitnessIsJudgedInLittleMemory(t *testing.T) {
	c, out := newCourt(t), chaintest.NewTapscript([]byte{txscript.OP_TRUE})
	tx := out.Spend(wire.OutPoint{Index: 1}, make([][]byte, 3_990_000)...)
	e, proof := c.accuse(tx, out.Output)
	encoded := btcwire.AppendTx(nil, tx)
	lean := Allocated(func() { Must(fraud.Adopt(c.light.Index, e, proof.Body, nil)) })
	if whole := Allocated(func() { Must(btcwire.ParseTx(encoded)) }); lean > 48<<20 || whole < 90<<20 {
		t.Errorf("the proof took %d MiB, and decoding its transaction takes %d", lean>>20, whole>>20)
	}
}

// The checks see only the end of a long witness, and must still agree with btcd.
func TestLongWitnessesAreJudgedAsBtcdDoes(t *testing.T) {
	t.Parallel()
	s, valid := &specimen{court: newCourt(t)}, 0
	const success = 0x50 // an OP_SUCCESS
	for _, items := range []int{4, 998, 1002, 2000, 2004, 5000} {
		drops := append(bytes.Repeat([]byte{txscript.OP_2DROP}, items/2), txscript.OP_TRUE)
		tap, open := chaintest.NewTapscript(drops), chaintest.NewTapscript([]byte{success})
		hash := sha256.Sum256(drops)
		points := s.fund(tap.Output, open.Output, wire.NewTxOut(1e8, append([]byte{0, 32}, hash[:]...)), wire.NewTxOut(1e8, []byte{txscript.OP_2, 2, 7, 7}))
		for i, spender := range []chaintest.Tapscript{tap, open, tap, tap} {
			tx := spender.Spend(points[i], make([][]byte, items)...)
			if i == 2 {
				tx.TxIn[0].Witness = tx.TxIn[0].Witness[:items+1]
			}
			d := s.draft(s.records(tx))
			tree := Must(d.Encode(s.Index))
			if proof, _, err := s.try(d, tree); err != nil || (proof == nil) != s.valid(d.Header, tree) {
				t.Errorf("%d items for output %d: %v, %v", items, i, proof != nil, err)
			} else if proof == nil {
				valid++
			}
		}
	}
	if valid != 15 {
		t.Errorf("%d of 24 are valid", valid)
	}
}

func TestAProofHasOneEncoding(t *testing.T) {
	t.Parallel()
	c := newCourt(t)
	d := c.draft(c.records(unsigned(1)))
	proof := c.convict(d, fraud.Form)
	e := c.light.Index.Lookup(d.Header.Hash())
	const fields = 7
	variants := [][]byte{
		slices.Concat(proof.Body[:fields], []byte{2}, proof.Body[fields+1:], []byte{5, 2, 1, 0}),
		slices.Concat(proof.Body[:fields], []byte{2, byte(e.Height), 2, 1, 0}, proof.Body[fields+1:]),
	}
	for field := 2; field < fields; field++ {
		variants = append(variants, slices.Concat(proof.Body[:field], []byte{99}, proof.Body[field+1:]))
	}
	for i, body := range variants {
		if _, err := fraud.Verify(c.light.Index, e, body); !chain.IsRuleError(err) || !bytes.Equal(Must(fraud.Canonical(e, body)), proof.Body) {
			t.Errorf("variant %d: %v, or it is not mended", i, err)
		}
	}
}

// BenchmarkDearestProof verifies false proofs against the dearest inputs, and gives btcd valid
// blocks without an annex. The ratio is of the dearest of each.
func BenchmarkDearestProof(b *testing.B) {
	c := newCourt(b)
	const room = 3_990_000
	filled := func(bytesFor int, ops ...byte) []byte { return bytes.Repeat(ops, bytesFor/len(ops)) }
	deep := func(size int) []byte { // rolls a stack of 998 items
		return slices.Concat(filled(size, 2, 0xe5, 3, txscript.OP_ROLL), filled(499, txscript.OP_2DROP), []byte{txscript.OP_TRUE})
	}
	hashes := append(filled(room, txscript.OP_3DUP, txscript.OP_RIPEMD160, txscript.OP_DROP, txscript.OP_RIPEMD160, txscript.OP_DROP, txscript.OP_RIPEMD160, txscript.OP_DROP), txscript.OP_2DROP)
	wide := bytes.Repeat([]byte{1}, txscript.MaxScriptElementSize)
	const sigs = 79_000
	signed := chaintest.RepeatedSignature(sigs).Leaf.Script
	type input struct {
		out   chaintest.Tapscript
		args  [][]byte
		annex int
	}
	inputs := map[string]input{
		"rolls":          {out: chaintest.NewTapscript(deep(room)), args: make([][]byte, 998)},
		"hashes":         {out: chaintest.NewTapscript(hashes), args: [][]byte{wide, wide, wide}},
		"standard-annex": {out: chaintest.RepeatedSignature(7900), annex: 383_000},
		"annex-and-rolls": {annex: 1 << 30 / sigs, out: chaintest.NewTapscript(slices.Concat(
			signed[:len(signed)-1], []byte{txscript.OP_CHECKSIGVERIFY}, filled(998, txscript.OP_0), deep(room-2*sigs-20_000)))},
	}
	for b.Loop() {
		var proofs, blocks time.Duration
		for name, in := range inputs {
			point := c.fund(in.out.Output)[0]
			tx := in.out.Spend(point, in.args...)
			if in.annex > 0 {
				tx = in.out.SpendSigned(point, in.annex)
			}
			e, proof := c.accuse(tx, in.out.Output)
			start := time.Now()
			if _, err := fraud.Adopt(c.light.Index, e, proof.Body, nil); err == nil || !strings.Contains(err.Error(), "passes") {
				b.Fatalf("%s: %v", name, err)
			}
			proofs = max(proofs, time.Since(start))
			b.ReportMetric(time.Since(start).Seconds(), name+"-proof-s")
			if in.annex == 0 {
				d := c.Draft(c.tip, tx)
				c.Seal(d)
				start = time.Now()
				Check(c.judge.CheckConnectBlockTemplate(btcutil.NewBlock(d.Header.Block(d.Txs()))))
				blocks = max(blocks, time.Since(start))
				b.ReportMetric(time.Since(start).Seconds(), name+"-block-s")
			}
		}
		b.ReportMetric(float64(proofs)/float64(blocks), "ratio")
	}
}
