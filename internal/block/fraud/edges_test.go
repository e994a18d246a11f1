package fraud_test

import (
	"bytes"
	"crypto/sha256"
	"slices"
	"testing"
	"time"

	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/btcsuite/btcd/address/v2"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/internal/base/codec"
	"github.com/spar-node/spar/internal/block/fraud"
	"github.com/spar-node/spar/internal/block/payload"
	"github.com/spar-node/spar/internal/daemon/wallet"
	"github.com/spar-node/spar/internal/test/chaintest"
	. "github.com/spar-node/spar/internal/test/testkit"
	"github.com/spar-node/spar/producer"
)

func pt(tx *wire.MsgTx, i int) wire.OutPoint {
	return wire.OutPoint{Hash: tx.TxHash(), Index: uint32(i)}
}

// btcd and the audit must agree, and nothing may verify against a valid one.
func TestBlocksAtTheEdgeOfEachRule(t *testing.T) {
	t.Parallel()
	s := &specimen{court: newCourt(t)}
	sigops := func(n int) []byte { // n accurate sigops that never run
		return slices.Concat([]byte{txscript.OP_0, txscript.OP_IF}, bytes.Repeat([]byte{txscript.OP_CHECKSIG}, n), []byte{txscript.OP_ENDIF, txscript.OP_1})
	}
	wsh := func(b []byte) []byte { h := sha256.Sum256(b); return append([]byte{0, 32}, h[:]...) }
	sh := func(b []byte) []byte {
		return slices.Concat([]byte{txscript.OP_HASH160, 20}, address.Hash160(b), []byte{txscript.OP_EQUAL})
	}
	outs := slices.Repeat([]*wire.TxOut{wire.NewTxOut(1e8, anyone)}, 10)
	for _, script := range [][]byte{chaintest.Keys[1].Script, chaintest.Keys[0].Script, wsh(sigops(80)), wsh(sigops(81)), sh(sigops(20)), sh(sigops(21)), {txscript.OP_RETURN}, {txscript.OP_1, txscript.OP_PUSHDATA1}, {}} {
		outs = append(outs, wire.NewTxOut(1e8, script)) // 10 to 18
	}
	fund := Must(wallet.Spend([]wallet.Coin{s.reward(1)}, outs...))
	s.mine(fund)
	fundAt := s.tip
	old := unsigned(1e8, pt(fund, 9))
	oldSpent := unsigned(1e8, pt(fund, 8))
	s.mine(old, oldSpent, unsigned(1e8, pt(oldSpent, 0)))
	// Move the median time on by exactly 1024 s beyond that of the funding block's parent.
	base := fundAt.Parent.MedianTime()
	for i := range 6 {
		d := s.draft(nil)
		d.Header.Bitcoin.Timestamp = base.Add(time.Duration(1024+i) * time.Second)
		s.Seal(d)
		s.tip = s.Add(d.Header)
		Must(s.Ledger.Accept(s.tip, nil))
		s.light.Add(d.Header)
		_, _, err := s.judge.ProcessBlock(btcutil.NewBlock(d.Header.Block(nil)), 0)
		Check(err)
	}
	if age := s.tip.MedianTime().Sub(base); age != 1024*time.Second {
		t.Fatal(age)
	}
	judge := func(name, want string, d *producer.Draft, tree *cmt.Tree) {
		if tree == nil {
			tree = Must(d.Encode(s.Index))
		}
		proof, v, headerErr := s.try(d, tree)
		got, size := "valid", 0
		if v != nil {
			got, size = v.Check.Kind.String(), len(proof.Bytes())
		} else if headerErr != nil {
			got = "header"
		}
		if s.valid(d.Header, tree) != (got == "valid") || (want == "valid") != (got == "valid") || size > chain.MaxProofSize {
			t.Errorf("%s: got %s, want %s, btcd valid=%v (%v %v)", name, got, want, s.valid(d.Header, tree), v, headerErr)
		}
		if got != "valid" {
			return
		}
		e := s.Index.Lookup(d.Header.Hash())
		trees := map[*chain.Entry]*cmt.Tree{e: tree}
		var others []fraud.Spender
		for _, h := range []int32{fundAt.Height, fundAt.Height + 1, e.Height} {
			for p := range 4 {
				others = append(others, fraud.Spender{Height: h, Position: p})
			}
		}
		for _, c := range everyCheck(e, 2, others) {
			p := Must(fraud.Prove(s.Index, func(e *chain.Entry) (*cmt.Tree, error) {
				if trees[e] == nil {
					trees[e] = Must(s.Ledger.Tree(e))
				}
				return trees[e], nil
			}, e, c))
			if _, err := fraud.Verify(s.light.Index, s.light.Index.Lookup(e.Hash), p.Body); !chain.IsRuleError(err) {
				t.Errorf("%s: %+v: %v", name, c, err)
			}
		}
	}
	of := func(txs ...*wire.MsgTx) *producer.Draft { return s.draft(s.records(txs...)) }
	try := func(name, want string, txs ...*wire.MsgTx) { judge(name, want, of(txs...), nil) }
	with := func(tx *wire.MsgTx, f func(*wire.MsgTx)) *wire.MsgTx { tx = tx.Copy(); f(tx); return tx }
	a, b, c := unsigned(1e8, pt(fund, 0)), unsigned(1e8, pt(fund, 1)), unsigned(1e8, pt(fund, 2))

	try("a b", "valid", a, b)
	try("CVE-2012-2459: a b b", "invalid", a, b, b)
	d := of(a, b)
	d.Header.Branch = of(a, b, c).Header.Branch
	judge("count 3, Merkle root of 4", "invalid", d, nil)
	d = of(a, b)
	d.Header.TxCount = 4
	judge("count 4, payload of 3", "invalid", d, nil)
	tx64 := with(a, func(tx *wire.MsgTx) { tx.TxOut[0].PkScript = []byte{1, 1, 0x75, 0x51} })
	if tx64.SerializeSize() != 64 {
		t.Fatal(tx64.SerializeSize())
	}
	try("64-byte transaction", "valid", tx64, b)
	d = of(a, b, c)
	d.Header.TxCount, d.Header.Branch = 2, d.Header.Branch[1:]
	judge("an inner node passed off as a leaf", "invalid", d, nil)

	genesis := s.Index.Bitcoin().GenesisBlock.Transactions[0]
	for _, h := range []int32{0, 1} {
		r := []*payload.Record{{Tx: btcutil.NewTx(unsigned(1, pt(genesis, 0))), Spends: []payload.Spend{{Height: h, Output: *genesis.TxOut[0]}}}}
		judge("genesis spent", "invalid", s.draft(r), nil)
	}
	next := s.tip.Height + 1
	try("reward at 100", "valid", chaintest.Split(s.reward(next-100), 1))
	try("reward at 99", "invalid", chaintest.Split(s.reward(next-99), 1))
	r := s.records(chaintest.Split(s.reward(next-99), 1))
	r[0].Spends[0].Position = 1
	judge("reward at 99, described as position 1", "invalid", s.draft(r), nil)
	r = s.records(chaintest.Split(s.reward(next-99), 1))
	r[0].Spends[0].Height--
	judge("reward at 99, described as older", "invalid", s.draft(r), nil)
	r = s.records(a)
	r[0].Spends[0].Height, r[0].Spends[0].Position = next, 0
	judge("said to be from the own coinbase", "invalid", s.draft(r), nil)
	child := unsigned(1e8, pt(a, 0))
	try("same block", "valid", a, child)
	try("same block, child first", "invalid", child, a)
	r = s.records(a, child)
	judge("same block, child first, truly described", "invalid", s.draft([]*payload.Record{{Tx: r[1].Tx, Spends: []payload.Spend{{Height: next, Position: 2, Output: *a.TxOut[0]}}}, r[0]}), nil)
	try("same block, spent twice", "invalid", a, child, unsigned(5, pt(a, 0)))
	try("BIP30, unspent", "invalid", old)
	try("BIP30, spent", "invalid", oldSpent)
	try("OP_RETURN spent", "invalid", unsigned(1, pt(fund, 16)))
	try("unparsable script spent", "invalid", unsigned(1, pt(fund, 17)))
	try("empty script spent", "valid", with(unsigned(1, pt(fund, 18)), func(tx *wire.MsgTx) { tx.TxIn[0].SignatureScript = anyone }))
	try("index 2^32-1", "invalid", unsigned(1, wire.OutPoint{Hash: fund.TxHash(), Index: 1<<32 - 1}))

	seq := func(tx *wire.MsgTx, v int32, q uint32) *wire.MsgTx {
		return with(tx, func(tx *wire.MsgTx) { tx.Version, tx.TxIn[0].Sequence = v, q })
	}
	const secs = wire.SequenceLockTimeIsSeconds
	try("BIP68 1024 s of 1024", "valid", seq(a, 2, secs|2))
	try("BIP68 1536 s of 1024", "invalid", seq(a, 2, secs|3))
	try("BIP68 1536 s, version 1", "valid", seq(a, 1, secs|3))
	try("BIP68 1536 s, version -1", "invalid", seq(a, -1, secs|3))
	try("BIP68 blocks, at the edge", "valid", seq(a, 2, uint32(next-fundAt.Height)))
	try("BIP68 blocks, one more", "invalid", seq(a, 2, uint32(next-fundAt.Height)+1))
	try("BIP68 0 s in the same block", "valid", a, seq(child, 2, secs))
	try("BIP68 512 s in the same block", "invalid", a, seq(child, 2, secs|1))
	for over, want := range []string{"valid", "invalid"} {
		try("lock time at the median time", want, with(seq(a, 1, 0), func(tx *wire.MsgTx) { tx.LockTime = uint32(s.tip.MedianTime().Unix()) - 1 + uint32(over) }))
	}

	both := Must(wallet.Spend([]wallet.Coin{chaintest.Output(fund, 10), chaintest.Output(fund, 11)}, wire.NewTxOut(1e8, anyone)))
	try("taproot beside segwit", "valid", both)
	r = s.records(both)
	r[0].Spends[1].Output.PkScript = anyone
	judge("taproot, the other prevout falsified", "invalid", s.draft(r), nil)

	// 999 bare CHECKMULTISIGs cost 79,920.
	fill := with(a, func(tx *wire.MsgTx) { tx.TxOut[0].PkScript = bytes.Repeat([]byte{txscript.OP_CHECKMULTISIG}, 999) })
	for over, want := range []string{"valid", "invalid"} {
		try("witness sigops at the limit", want, fill, with(unsigned(1, pt(fund, 12+over)), func(tx *wire.MsgTx) { tx.TxIn[0].Witness = wire.TxWitness{sigops(80 + over)} }))
		try("P2SH sigops at the limit", want, fill, with(unsigned(1, pt(fund, 14+over)), func(tx *wire.MsgTx) {
			tx.TxIn[0].SignatureScript = Must(txscript.NewScriptBuilder().AddData(sigops(20 + over)).Script())
		}))
		d = of(fill)
		d.Header.Coinbase.TxOut[0].PkScript = bytes.Repeat([]byte{txscript.OP_CHECKSIG}, 20+over)
		judge("coinbase sigops at the limit", want, d, nil)
	}
	try("sigops wrap the u24", "invalid", with(a, func(tx *wire.MsgTx) {
		tx.TxOut[0].PkScript = bytes.Repeat([]byte{txscript.OP_CHECKMULTISIG}, 1<<24/80+1)
	}))
	for _, value := range []int64{-1, 1 << 56, 1<<63 - 1, btcutil.MaxSatoshi} {
		r = s.records(unsigned(1, pt(fund, 0), pt(fund, 1)))
		r[0].Spends[0].Output.Value = value
		d = of(unsigned(1, pt(fund, 0), pt(fund, 1)))
		d.Payload = payload.Build(r)
		judge("described value out of range", "invalid", d, nil)
	}
	try("outputs overflow", "invalid", with(a, func(tx *wire.MsgTx) { tx.TxOut = []*wire.TxOut{{Value: 1<<63 - 1}, {Value: 1<<63 - 1}, {Value: 3}} }))

	// Raw records, with a true index.
	raw := func(name string, edit func(records [][]byte, ends []int) ([][]byte, []int)) {
		d := of(a, b, c)
		layout := d.Header.Layout()
		var records [][]byte
		for _, r := range d.Records {
			records = append(records, r.Append(nil))
		}
		records, ends := edit(records, nil)
		out, end := slices.Clone(d.Payload[:layout.Entry(1)]), 0
		for i := range 3 {
			entry := payload.ParseEntry(d.Payload[layout.Entry(i+1):])
			if end += len(records[i]); ends != nil {
				end = ends[i]
			}
			entry.End = end
			out = entry.Append(out)
		}
		d.Payload = slices.Concat(append([][]byte{out}, records...)...)
		want := "invalid"
		if name == "raw control" {
			want = "valid"
		}
		judge(name, want, d, nil)
	}
	size, txSize := len(of(a).Records[0].Append(nil)), a.SerializeSize()
	one := func(name string, f func([]byte) []byte) {
		raw(name, func(r [][]byte, _ []int) ([][]byte, []int) { r[1] = f(r[1]); return r, nil })
	}
	one("raw control", func(b []byte) []byte { return b })
	one("gap after a record", func(b []byte) []byte { return append(b, 0) })
	one("empty record", func([]byte) []byte { return nil })
	one("long CompactSize", func(b []byte) []byte { return slices.Concat(b[:4], []byte{0xfd, 1, 0}, b[5:]) })
	one("long LEB128", func(b []byte) []byte { return slices.Concat(b[:txSize], []byte{b[txSize] | 0x80, 0}, b[txSize+1:]) })
	one("segwit flag without witness", func(b []byte) []byte {
		return slices.Concat(b[:4], []byte{0, 1}, b[4:txSize-4], []byte{0}, b[txSize-4:])
	})
	one("height 2^32 + true", func(b []byte) []byte {
		return slices.Concat(b[:txSize], codec.AppendInt(nil, 1<<32+int(fundAt.Height)), b[txSize+1:])
	})
	for name, ends := range map[string][]int{"overlap": {2 * size, size, 3 * size}, "beyond the end": {size, 1<<24 - 1, 3 * size}, "shifted": {size - 1, 2 * size, 3 * size}, "short": {size, 2 * size, 3*size - 1}} {
		raw("index: "+name, func(r [][]byte, _ []int) ([][]byte, []int) { return r, ends })
	}
	for _, delta := range []int{-1, 1, 20000} {
		d = of(a, b)
		d.Payload = append(d.Payload, make([]byte, 20000)...)[:len(d.Payload)+delta]
		judge("payload size lies", "invalid", d, nil)
	}
	d = of(a)
	d.Payload = make([]byte, d.Header.Layout().Records())
	judge("no room for records", "invalid", d, nil)
	d = of(a)
	d.Payload = nil
	judge("two transactions, empty payload", "invalid", d, nil)
	try("empty", "valid")
	for _, txs := range [][]*wire.MsgTx{nil, {a}} {
		for _, at := range []int{0, 64*256 - 1} {
			d = of(txs...)
			p, long := s.Index.Params(d.Header.Generations), make([]byte, 64*256)
			long[max(at, copy(long, d.Payload))] = 1
			judge("dirty padding", "invalid", d, resize(p, Must(cmt.Build(p, long)), len(d.Payload)))
		}
	}
	d = of()
	d.Header.Coinbase.TxOut = slices.Insert(d.Header.Coinbase.TxOut, 1, wire.NewTxOut(0, payload.WitnessScript(chainhash.Hash{1})))
	judge("false witness commitment before the true one", "valid", d, nil)
	d = of()
	d.Header.Coinbase.AddTxOut(wire.NewTxOut(0, payload.WitnessScript(chainhash.Hash{1})))
	judge("false witness commitment after the true one", "invalid", d, nil)
	d = of(a)
	junk := make([]byte, 4<<20)
	copy(junk[32:], payload.Entry{End: len(junk) - 48}.Append(nil))
	d.Payload = junk
	judge("4 MiB junk record", "invalid", d, nil)
}
