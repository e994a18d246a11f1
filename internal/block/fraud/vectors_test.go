package fraud_test

import (
	"bytes"
	"compress/bzip2"
	"encoding/hex"
	"encoding/json"
	"io"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/btcec/v2"
	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/internal/base/codec"
	"github.com/spar-node/spar/internal/block/fraud"
	"github.com/spar-node/spar/internal/block/payload"
	. "github.com/spar-node/spar/internal/test/testkit"
)

// A loneBlock is a mainnet block without its ancestors, of which only the parent's
// time is known. It stands in for an index of headers.
type loneBlock struct {
	entry  *chain.Entry
	header *chain.Header
	tree   *cmt.Tree
}

func newLoneBlock(height int32, bitcoin wire.BlockHeader, coinbase *wire.MsgTx, records []*payload.Record) *loneBlock {
	tree := Must(cmt.Build(cmt.DefaultParams(), payload.Build(records)))
	h := &chain.Header{Bitcoin: bitcoin, Coinbase: coinbase, Branch: payload.CoinbaseBranch(records)}
	e := &chain.Entry{Height: height, TxCount: len(records) + 1, PayloadSize: len(tree.Data()), SymbolSize: cmt.DefaultParams().SymbolSize, Parent: &chain.Entry{Height: height - 1, Bitcoin: bitcoin}}
	return &loneBlock{e, h, tree}
}

func (*loneBlock) Bitcoin() *chaincfg.Params                    { return &chaincfg.MainNetParams }
func (b *loneBlock) Header(*chain.Entry) (*chain.Header, error) { return b.header, nil }
func (b *loneBlock) Commitment(*chain.Entry) (*cmt.Commitment, error) {
	return b.tree.Commitment(), nil
}

// provable reports whether a proof of any of the checks verifies.
func (b *loneBlock) provable(checks []fraud.Check) bool {
	return slices.ContainsFunc(checks, func(c fraud.Check) bool {
		proof := Must(fraud.Prove(b, func(*chain.Entry) (*cmt.Tree, error) { return b.tree, nil }, b.entry, c))
		_, err := fraud.Verify(b, b.entry, proof.Body)
		return err == nil
	})
}

// assemble reads the script notation of Bitcoin Core's test vectors.
func assemble(text string) (script []byte) {
	for word := range strings.FieldsSeq(text) {
		if digits, raw := strings.CutPrefix(word, "0x"); raw {
			script = append(script, Must(hex.DecodeString(digits))...)
		} else if number, err := strconv.ParseInt(word, 10, 64); err == nil {
			script = append(script, Must(txscript.NewScriptBuilder().AddInt64(number).Script())...)
		} else if opcode, known := txscript.OpcodeByName["OP_"+strings.TrimPrefix(word, "OP_")]; known {
			script = append(script, opcode)
		} else {
			panic("unknown word " + word)
		}
	}
	return script
}

type vector struct {
	record *payload.Record
	flags  string
}

func loadVectors(t *testing.T, name string) (vectors []vector) {
	var rows [][]json.RawMessage
	Check(json.Unmarshal(Must(os.ReadFile(BitcoinData(t, name))), &rows))
	for _, row := range slices.DeleteFunc(rows, func(row []json.RawMessage) bool { return len(row) != 3 }) {
		var inputs [][]json.RawMessage
		Check(json.Unmarshal(row[0], &inputs))
		text := func(raw json.RawMessage) string { return Must(strconv.Unquote(string(raw))) }
		number := func(raw json.RawMessage) int64 { return Must(strconv.ParseInt(string(raw), 10, 64)) }
		spent := map[wire.OutPoint]wire.TxOut{}
		for _, in := range inputs {
			out := wire.TxOut{PkScript: assemble(text(in[2]))}
			if len(in) > 3 {
				out.Value = number(in[3])
			}
			spent[wire.OutPoint{Hash: *Must(chainhash.NewHashFromStr(text(in[0]))), Index: uint32(number(in[1]))}] = out
		}
		record := &payload.Record{Tx: Must(btcutil.NewTxFromBytes(Must(hex.DecodeString(text(row[1])))))}
		for _, in := range record.Tx.MsgTx().TxIn {
			record.Spends = append(record.Spends, payload.Spend{Height: 1, Position: 1, Output: spent[in.PreviousOutPoint]})
		}
		vectors = append(vectors, vector{record, text(row[2])})
	}
	return vectors
}

// The vectors have no chain, so they are held to the checks that need none.
func (v vector) provable() bool {
	coinbase := unsigned(0, wire.OutPoint{Index: 1<<32 - 1})
	coinbase.AddTxOut(wire.NewTxOut(0, payload.WitnessScript(chainhash.Hash{})))
	checks := []fraud.Check{{Kind: fraud.Form, Position: 1}}
	for input := range v.record.Spends {
		checks = append(checks, fraud.Check{Kind: fraud.Script, Position: 1, Input: input})
	}
	return newLoneBlock(2, wire.BlockHeader{}, coinbase, []*payload.Record{v.record}).provable(checks)
}

func TestBitcoinCoreVectors(t *testing.T) {
	t.Parallel()
	counts := map[string]int{}
	for i, v := range loadVectors(t, "tx_invalid.json") {
		// Some vectors break only a relay policy, and may be in a block.
		policy := strings.Contains(v.flags, "CONST_SCRIPTCODE") || strings.Contains(v.flags, "DISCOURAGE")
		switch {
		case policy && blockchain.ValidateTransactionScripts(v.record.Tx, v.record.View(), fraud.ScriptFlags, nil, txscript.NewHashCache(1)) == nil:
			if counts["invalid by policy only"]++; v.provable() {
				t.Errorf("invalid vector %d is valid by consensus, but provable", i)
			}
		case v.provable():
			counts["invalid, proved"]++
		default:
			t.Errorf("invalid vector %d (%s) has no proof", i, v.flags)
		}
	}
	for i, v := range loadVectors(t, "tx_valid.json") {
		// Here the flags are those under which the vector is not valid.
		kind, want := "valid", false
		if strings.Contains(v.flags, "DERSIG") || strings.Contains(v.flags, "NULLDUMMY") {
			kind, want = "valid only before BIP66 or BIP147, proved", true
		} else if blockchain.IsCoinBase(v.record.Tx) {
			kind, want = "valid only as the coinbase, proved", true
		}
		if counts[kind]++; v.provable() != want {
			t.Errorf("valid vector %d (%s): provable is not %v", i, v.flags, want)
		}
	}
	if t.Log(counts); counts["valid"] < 100 || counts["invalid, proved"] < 75 {
		t.Error("too few vectors")
	}
}

func unzip(t *testing.T, name string) []byte {
	return Must(io.ReadAll(bzip2.NewReader(bytes.NewReader(Must(os.ReadFile(BitcoinData(t, name)))))))
}

// readCoin reads a coin in Bitcoin Core's compressed form, which btcd also stores.
func readCoin(r *codec.Reader) payload.Spend {
	number := func() (n int64) {
		for b := r.Byte(); ; b = r.Byte() {
			if n = n<<7 | int64(b&0x7f); b < 0x80 {
				return n
			}
			n++
		}
	}
	code, packed, form := number(), number(), number()
	spend := payload.Spend{Height: int32(code >> 1), Position: int(1 - code&1)}
	if packed > 0 {
		zeros, digits := (packed-1)%10, (packed-1)/10
		if spend.Output.Value = digits + 1; zeros < 9 {
			spend.Output.Value = digits/9*10 + digits%9 + 1
		}
		for range zeros {
			spend.Output.Value *= 10
		}
	}
	switch form {
	case 0:
		spend.Output.PkScript = assemble("DUP HASH160 0x14" + hex.EncodeToString(r.Take(20)) + " EQUALVERIFY CHECKSIG")
	case 1:
		spend.Output.PkScript = assemble("HASH160 0x14" + hex.EncodeToString(r.Take(20)) + " EQUAL")
	case 2, 3, 4, 5:
		key := append([]byte{2 + byte(form&1)}, r.Take(32)...)
		if form > 3 {
			key = Must(btcec.ParsePubKey(key)).SerializeUncompressed()
		}
		spend.Output.PkScript = slices.Concat([]byte{byte(len(key))}, key, []byte{txscript.OP_CHECKSIG})
	default:
		spend.Output.PkScript = r.Take(int(form - 6))
	}
	return spend
}

func TestMainnetBlock277647(t *testing.T) {
	t.Parallel()
	const height = 277647
	block := Must(btcutil.NewBlockFromBytes(unzip(t, "277647.dat.bz2")[8:]))
	coins := map[wire.OutPoint]payload.Spend{}
	for r := codec.NewReader("coins", unzip(t, "277647.utxostore.bz2")); r.Len() > 0; {
		point := wire.OutPoint{Hash: r.Hash(), Index: uint32(r.Fixed(4))}
		coins[point] = readCoin(codec.NewReader("coin", r.Take(int(r.Fixed(4)))))
	}
	var records []*payload.Record
	var checks []fraud.Check
	for i, tx := range block.Transactions()[1:] {
		record := &payload.Record{Tx: tx}
		for input, in := range tx.MsgTx().TxIn {
			record.Spends = append(record.Spends, coins[in.PreviousOutPoint])
			checks = append(checks, fraud.Check{Kind: fraud.Script, Position: i + 1, Input: input},
				fraud.Check{Kind: fraud.DoubleSpend, Position: i + 1, Input: input, Other: fraud.Spender{Height: height, Position: i}})
			if record.Spends[input].Height == height { // the other origins need the ancestors
				checks = append(checks, fraud.Check{Kind: fraud.Origin, Position: i + 1, Input: input})
			}
		}
		for index, out := range tx.MsgTx().TxOut {
			coins[wire.OutPoint{Hash: *tx.Hash(), Index: uint32(index)}] = payload.Spend{Height: height, Position: i + 1, Output: *out}
		}
		records = append(records, record)
	}
	lone := func() *loneBlock {
		return newLoneBlock(height, block.MsgBlock().Header, block.MsgBlock().Transactions[0], records)
	}
	b := lone()
	checks = append(checks, slices.DeleteFunc(everyCheck(b.entry, 0, nil), func(c fraud.Check) bool { return c.Kind == fraud.Origin })...)
	if t.Logf("%d checks; the payload is %d bytes", len(checks), b.entry.PayloadSize); b.header.MerkleRoot() != b.header.Bitcoin.MerkleRoot || b.provable(checks) {
		t.Error("the block does not fit its header, or a proof against it verifies")
	}
	records[100].Spends[0].Output.PkScript[5]++
	if !lone().provable(checks) {
		t.Error("the control, with one spent script changed, has no proof")
	}
}
