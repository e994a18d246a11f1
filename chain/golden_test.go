package chain_test

import (
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/block/filter"
	"github.com/spar-node/spar/internal/block/fraud"
	"github.com/spar-node/spar/internal/block/payload"
	"github.com/spar-node/spar/internal/storage/ledger"
	"github.com/spar-node/spar/internal/test/chaintest"
	. "github.com/spar-node/spar/internal/test/testkit"
	"github.com/spar-node/spar/producer"
)

// vectors computes what a file of vectors holds. docs/protocol.md gives the inputs.
func vectors(t *testing.T, symbolSize int) map[string]string {
	network := config.Regtest()
	network.SymbolSize = symbolSize
	c, text := chaintest.Open(t, t.TempDir(), config.Light, network), hex.EncodeToString
	genesis := c.Index.Tip()
	v := map[string]string{"network_id": network.ID()}
	for _, id := range [][2]int{{256, 0}, {256, 1}, {1024, 0}, {2048, 0}, {65536, 0}} {
		n := id[0]
		code := Must(c.Index.Params(slices.Repeat(chain.Generations{uint32(id[1])}, 9)).Codes(n, n/4))
		v[fmt.Sprintf("code_%d_%d_first_and_last_equation", n, id[1])] = fmt.Sprint(code.Equation(0), code.Equation(n*3/4-1))
	}

	data, params := make([]byte, 100_000*symbolSize/256), c.Index.Params(genesis.Generations)
	for i := range data {
		data[i] = byte(i % 251)
	}
	tree, roots := Must(cmt.Build(params, data)), sha256.New()
	for _, root := range tree.Commitment().Roots() {
		roots.Write(root[:])
	}
	q := cmt.Query{Index: 777, Parity: []int{cmt.NoParity, 195, 99}}
	v["roots_sha256"], v["query"], v["sample"] = text(roots.Sum(nil)), text(q.Bytes()), text(Must(tree.Sample(q)))
	v["opening"] = text(Must(tree.Open([]int{5, 6, 700})))

	miscoded := Must(cmt.BuildMiscoded(params, data, 2, 300))
	decoder := miscoded.Commitment().NewDecoder()
	for layer, shape := range miscoded.Commitment().Layers() {
		Check(decoder.AddLayer(layer, miscoded.Layer(layer), slices.Repeat([]bool{true}, shape.N)))
	}
	_, err := decoder.Decode()
	found, _ := errors.AsType[*cmt.IncorrectCodingError](err)
	v["incorrect_coding_proof"] = text(found.Proof.Bytes())
	v["bad_code_proof"] = text((&cmt.BadCodeProof{Layer: 3, StoppingSet: []int{0, 1, 200}}).Bytes())

	template := ledger.EmptyTemplate(genesis)
	template.Bitcoin.Timestamp = time.Unix(1_700_000_000, 0)
	for i := range uint32(2) {
		tx := wire.NewMsgTx(2)
		tx.AddTxIn(wire.NewTxIn(&wire.OutPoint{Index: i}, nil, [][]byte{{7}}[:i]))
		tx.AddTxOut(wire.NewTxOut(900, []byte{0xac}))
		template.Records = append(template.Records, &payload.Record{Tx: btcutil.NewTx(tx), Spends: []payload.Spend{{Position: 1, Output: *wire.NewTxOut(1000, []byte{0x51})}}})
	}
	d := producer.NewDraft(c.Index, template, []byte{0x51})
	d.Header.Coinbase.TxIn[0].SignatureScript = []byte{0x51, 0}
	tree = c.Seal(d)
	e := c.Add(d.Header)
	proof := Must(fraud.Prove(c.Index, func(*chain.Entry) (*cmt.Tree, error) { return tree, nil }, e, fraud.Check{Kind: fraud.Form, Position: 1}))
	_ = Must(fraud.Verify(c.Index, e, proof.Body))
	v["payload"], v["header"], v["block_hash"], v["fraud_proof"] = text(d.Payload), text(d.Header.Bytes()), e.Hash.String(), text(proof.Bytes())

	f := filter.Build(e.Hash, append(d.Records, &payload.Record{Tx: btcutil.NewTx(d.Header.Coinbase)}))
	link := filter.Link{}.Next(f.Hash())
	v["filter"], v["filter_link"] = text(f), text(link[:])
	if symbolSize == 256 {
		v["update_header"], v["update_code_first_and_last_equation"] = updateVectors(t)
	}
	return v
}

// updateVectors is on the network whose α* is high enough for a bad code to be found.
func updateVectors(t *testing.T) (header, equations string) {
	c := chaintest.Open(t, t.TempDir(), config.Light, config.RegtestWeak())
	template := ledger.EmptyTemplate(c.Index.Tip())
	template.Bitcoin.Timestamp = time.Unix(1_700_000_000, 0)
	d := producer.NewDraft(c.Index, template, []byte{0x51})
	d.Header.Coinbase.TxIn[0].SignatureScript = []byte{0x51, 0}
	d.Header.Generations[0], d.Header.Updates = 1, []chain.CodeUpdate{{StoppingSet: []int{
		1, 4, 7, 9, 17, 27, 29, 32, 33, 39, 40, 41, 45, 53, 61, 62, 63, 66, 70, 83, 86, 88, 92, 94, 98, 99, 101, 105, 107,
		112, 113, 123, 130, 132, 133, 143, 146, 147, 148, 149, 160, 173, 177, 185, 186, 206, 219, 220, 222, 233, 238, 239,
		248, 251, 253,
	}}}
	c.Seal(d)
	code := Must(c.Index.Params(c.Add(d.Header).Generations).Codes(256, 64))
	return hex.EncodeToString(d.Header.Bytes()), fmt.Sprint(code.Equation(0), code.Equation(191))
}

// A failure here is a change of consensus or of the wire. Do not mend it in the file.
func TestGoldenVectors(t *testing.T) {
	for file, symbolSize := range map[string]int{"vectors.json": 256, "vectors-1k.json": 1024} {
		var want map[string]string
		Check(json.Unmarshal(Must(os.ReadFile(filepath.Join(Root(), "docs", file))), &want))
		got := vectors(t, symbolSize)
		for name := range got {
			if got[name] != want[name] || len(got) != len(want) {
				t.Errorf("%s: %s is %.200s", file, name, got[name])
			}
		}
	}
}
