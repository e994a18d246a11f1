package fraud_test

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/internal/block/fraud"
	"github.com/spar-node/spar/internal/block/payload"
	"github.com/spar-node/spar/internal/daemon/wallet"
	"github.com/spar-node/spar/internal/test/chaintest"
	. "github.com/spar-node/spar/internal/test/testkit"
	"github.com/spar-node/spar/producer"
)

var anyone = []byte{txscript.OP_TRUE}

// unsigned spends outputs that anyone can, so that a change to it breaks no signature
// and reaches the other rules.
func unsigned(value int64, points ...wire.OutPoint) *wire.MsgTx {
	tx := wire.NewMsgTx(2)
	for _, point := range points {
		tx.AddTxIn(wire.NewTxIn(&point, nil, nil))
	}
	tx.AddTxOut(wire.NewTxOut(value, anyone))
	return tx
}

// A specimen is a valid block's transactions, and outputs to tempt mutations with.
type specimen struct {
	*court
	txs    []*wire.MsgTx
	points []wire.OutPoint
}

func newSpecimen(t testing.TB) *specimen { return newSpecimenIn(newCourt(t)) }

func newSpecimenIn(c *court) *specimen {
	s := &specimen{court: c}
	outputs := slices.Repeat([]*wire.TxOut{wire.NewTxOut(1e8, anyone)}, 6)
	outputs = append(outputs, wire.NewTxOut(1e8, chaintest.Keys[1].Script), wire.NewTxOut(0, []byte{txscript.OP_RETURN}))
	fund := Must(wallet.Spend([]wallet.Coin{s.reward(1)}, outputs...))
	point := func(tx *wire.MsgTx, index uint32) wire.OutPoint {
		return wire.OutPoint{Hash: tx.TxHash(), Index: index}
	}
	s.mine(fund)
	s.mine()
	s.mine(unsigned(1e8, point(fund, 0)))

	first := unsigned(2e8-500, point(fund, 1), point(fund, 2))
	s.txs = []*wire.MsgTx{
		first, chaintest.Split(s.reward(2), 2), unsigned(1e8, point(first, 0)),
		chaintest.Split(chaintest.Output(fund, 6), 1), unsigned(1e8-1, point(fund, 3)),
	}
	for index := range uint32(9) {
		s.points = append(s.points, point(fund, index))
	}
	genesis := s.Index.Bitcoin().GenesisBlock.Transactions[0]
	s.points = append(s.points, point(first, 0), point(s.txs[4], 0), point(genesis, 0), s.reward(100).Point, s.reward(1).Point, wire.OutPoint{Index: 1<<32 - 1})
	return s
}

func oneOf[T any](random *rand.Rand, values ...T) T { return values[random.IntN(len(values))] }

func flip(random *rand.Rand, data []byte) {
	if len(data) > 0 {
		data[random.IntN(len(data))] ^= 1 << random.IntN(8)
	}
}

// mutateTxs aims at the edges of the rules, so that many results are valid.
func (s *specimen) mutateTxs(random *rand.Rand, txs []*wire.MsgTx) []*wire.MsgTx {
	if len(txs) == 0 {
		return txs
	}
	i, j := random.IntN(len(txs)), random.IntN(len(txs))
	tx := txs[i]
	if len(tx.TxIn) == 0 || len(tx.TxOut) == 0 {
		return txs
	}
	in, out := oneOf(random, tx.TxIn...), oneOf(random, tx.TxOut...)
	near := func(v int64) uint32 { return uint32(v + int64(random.IntN(3)) - 1) }
	switch random.IntN(16) {
	case 0:
		txs[i], txs[j] = txs[j], txs[i]
	case 1:
		return slices.Insert(txs, j, tx.Copy())
	case 2:
		return slices.Delete(txs, i, i+1)
	case 3:
		return txs[:i]
	case 4:
		out.Value += oneOf[int64](random, -1, 1, 2, 501, -out.Value-1, btcutil.MaxSatoshi)
	case 5, 6:
		in.PreviousOutPoint = oneOf(random, s.points...)
	case 7:
		tx.LockTime, in.Sequence = near(oneOf(random, int64(s.tip.Height+1), s.tip.MedianTime().Unix())), oneOf[uint32](random, 0, 1<<32-1)
	case 8:
		tx.Version, in.Sequence = oneOf[int32](random, 1, 2, -1), near(oneOf[int64](random, 0, 3, wire.SequenceLockTimeIsSeconds))
	case 9:
		in.SignatureScript = oneOf(random, []byte{txscript.OP_0}, []byte{txscript.OP_RETURN}, []byte{txscript.OP_PUSHDATA1})
	case 10:
		if len(in.Witness) > 0 {
			flip(random, oneOf(random, in.Witness...))
		} else {
			in.Witness = wire.TxWitness{{1}}
		}
	case 11:
		tx.AddTxOut(wire.NewTxOut(0, bytes.Repeat([]byte{txscript.OP_CHECKMULTISIG}, int(near(1000)))))
	case 12:
		tx.AddTxIn(wire.NewTxIn(new(oneOf(random, s.points...)), nil, nil))
	case 13:
		tx.TxOut = nil
	case 14:
		tx.TxIn = nil
	case 15:
		out.PkScript = oneOf(random, nil, []byte{txscript.OP_RETURN}, []byte{txscript.OP_PUSHDATA1}, []byte{txscript.OP_2})
	}
	return txs
}

func mutateDescription(random *rand.Rand, records []*payload.Record) {
	if len(records) == 0 {
		return
	}
	r := oneOf(random, records...)
	if len(r.Spends) == 0 {
		return
	}
	switch spend := &r.Spends[random.IntN(len(r.Spends))]; random.IntN(4) {
	case 0:
		spend.Height = max(0, spend.Height+oneOf[int32](random, -1, 1, 2, -200, 200))
	case 1:
		spend.Position = max(0, spend.Position+oneOf(random, -1, 1, 9))
	case 2:
		spend.Output.Value += oneOf[int64](random, -1, 1, 1<<62)
	case 3:
		spend.Output.PkScript = oneOf(random, anyone, nil, []byte{txscript.OP_2})
	}
}

func mutateDraft(random *rand.Rand, d *producer.Draft) {
	h := d.Header
	switch random.IntN(12) {
	case 0:
		h.Coinbase.TxOut[0].Value += oneOf[int64](random, -1, 1, -h.Coinbase.TxOut[0].Value-1)
	case 1:
		flip(random, h.Coinbase.TxOut[1].PkScript)
	case 2:
		h.Coinbase.TxOut = h.Coinbase.TxOut[:1]
	case 3:
		flip(random, h.Coinbase.TxIn[0].SignatureScript)
	case 4:
		h.Coinbase.TxOut[0].PkScript = bytes.Repeat([]byte{txscript.OP_CHECKMULTISIG}, 999+random.IntN(3))
	case 5:
		if len(h.Branch) > 0 {
			flip(random, h.Branch[random.IntN(len(h.Branch))][:])
		}
	case 6:
		h.TxCount += oneOf(random, -1, 1)
	case 7:
		d.Payload = append(d.Payload, 0)[:max(0, len(d.Payload)+oneOf(random, -1, 1))]
	case 8:
		for i := range d.Payload {
			d.Payload[i] = byte(random.Uint32())
		}
	default:
		flip(random, d.Payload)
	}
}

// padded returns a tree that may have a byte set beyond its data.
func padded(p cmt.Params, data []byte, random *rand.Rand) *cmt.Tree {
	longer := append(slices.Clone(data), make([]byte, 1+random.IntN(2000))...)
	longer[len(longer)-1] = byte(random.IntN(2))
	return resize(p, Must(cmt.Build(p, longer)), len(data))
}

func resize(p cmt.Params, tree *cmt.Tree, size int) *cmt.Tree {
	decoder := Must(cmt.NewCommitment(p, size, tree.Commitment().Roots())).NewDecoder()
	for layer, shape := range slices.Backward(tree.Commitment().Layers()) {
		for index := range shape.N {
			decoder.AddSymbols(layer, []int{index}, [][]byte{tree.Symbol(layer, index)})
		}
	}
	return Must(decoder.Decode())
}

// valid is the judgement: the tree must be the one tree of some block, and btcd must
// accept that block.
func (s *specimen) valid(h *chain.Header, tree *cmt.Tree) bool {
	if h.TxCount < 1 {
		return false
	}
	txs, err := payload.Transactions(h.Layout(), tree.Data())
	if err != nil || s.judge.CheckConnectBlockTemplate(btcutil.NewBlock(h.Block(txs))) != nil {
		return false
	}
	honest := Must(s.draft(Must(s.Ledger.Records(s.tip, chaintest.Wrap(txs)))).Encode(s.Index)).Commitment()
	return honest.Size() == h.PayloadSize && slices.Equal(honest.Roots(), h.Roots)
}

func TestAgreementWithBtcd(t *testing.T) {
	t.Parallel()
	if outcomes := newSpecimen(t).mutate(t, Scale(10_000, 100_000)); len(outcomes) != 14 || outcomes["valid"] < 1000 {
		t.Error("the mutations miss a kind of proof, or valid blocks")
	}
}

// mutate requires that btcd and the proofs agree on mutations of the block, and counts their outcomes.
func (s *specimen) mutate(t *testing.T, trials int) map[string]int {
	random, outcomes := rand.New(rand.NewPCG(5, 0)), map[string]int{}
	for trial := range trials {
		var txs []*wire.MsgTx
		for _, tx := range s.txs {
			txs = append(txs, tx.Copy())
		}
		stage := random.IntN(20)
		for range []int{1, 1, 2, 0}[stage/5] {
			txs = s.mutateTxs(random, txs)
		}
		records := s.records(txs...)
		if stage == 14 || stage == 15 {
			mutateDescription(random, records)
		}
		d := s.draft(records)
		if stage == 13 || stage > 15 {
			mutateDraft(random, d)
		}
		tree := Must(d.Encode(s.Index))
		if stage == 0 {
			tree = padded(s.Index.Params(d.Header.Generations), d.Payload, random)
		}

		_, violation, headerErr := s.try(d, tree)
		outcome := "valid"
		if violation != nil {
			outcome = violation.Check.Kind.String()
		} else if headerErr != nil {
			outcome = "header"
		}
		if outcomes[outcome]++; s.valid(d.Header, tree) != (outcome == "valid") {
			t.Fatalf("trial %d: btcd disagrees with %s (%v, %v)", trial, outcome, violation, headerErr)
		}
	}
	t.Log(outcomes)
	return outcomes
}

func TestNoProofAgainstAValidBlockVerifies(t *testing.T) {
	t.Parallel()
	s := newSpecimen(t)
	s.mine(s.txs...)
	var others []fraud.Spender
	for _, height := range []int32{0, 1, 111, 113, 114, 115} {
		for position := range 7 {
			others = append(others, fraud.Spender{Height: height, Position: position}, fraud.Spender{Height: height, Position: position, Input: 1})
		}
	}
	trees := map[*chain.Entry]*cmt.Tree{}
	for _, e := range s.tip.Path(1, 200) {
		trees[e] = Must(s.Ledger.Tree(e))
	}
	for _, e := range []*chain.Entry{s.tip, s.tip.Parent, s.tip.Parent.Parent} {
		for _, check := range everyCheck(e, 2, others) {
			proof := Must(fraud.Prove(s.Index, func(e *chain.Entry) (*cmt.Tree, error) { return trees[e], nil }, e, check))
			if v, err := fraud.Verify(s.light.Index, s.light.Index.Lookup(e.Hash), proof.Body); !chain.IsRuleError(err) {
				t.Fatalf("%+v: %v, %v", check, v, err)
			}
		}
	}
}

func TestAProofHoldsOnlyForItsOwnBlockAndBranch(t *testing.T) {
	t.Parallel()
	s := newSpecimen(t)
	fork, again := s.tip.Parent, unsigned(5, s.points[0])
	d := s.draft(s.records(again))
	proof := s.convict(d, fraud.DoubleSpend)
	guilty := s.light.Index.Lookup(d.Header.Hash())

	// The same transaction is valid on a branch without the first spender.
	innocent := s.Mine(s.Mine(fork), again)
	s.light.Add(Must(s.Index.Header(innocent.Parent)))
	if _, err := fraud.Verify(s.light.Index, s.light.Add(Must(s.Index.Header(innocent))), proof.Body); !chain.IsRuleError(err) {
		t.Errorf("it verifies on another branch: %v", err)
	}
	if other := Must(fraud.Audit(s.Index, s.Ledger, innocent, Must(s.Ledger.Tree(innocent)))); other != nil {
		t.Error(other.Finding)
	}
	const checkBytes = 7 // of which a check may leave some unused
	for i := checkBytes; i < len(proof.Body); i++ {
		changed := slices.Clone(proof.Body)
		changed[i] ^= 0x10
		if _, err := fraud.Verify(s.light.Index, guilty, changed); !chain.IsRuleError(err) {
			t.Fatalf("with byte %d changed: %v", i, err)
		}
	}
}
