package api_test

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/block/btcwire"
	"github.com/spar-node/spar/internal/daemon/rpc"
	. "github.com/spar-node/spar/internal/test/nettest"
	. "github.com/spar-node/spar/internal/test/testkit"
)

// Coins that need no signature keep sizes and txids the same in every run.
var (
	anyone        = []byte{txscript.OP_TRUE}
	anyoneHash    = sha256.Sum256(anyone)
	toAnyone      = append([]byte{0, 32}, anyoneHash[:]...)
	anyoneAddress = "bcrt1qft5p2uhsdcdc3l2ua4ap5qqfg4pjaqlp250x7us7a8qqhrxrxfsqseac85"
)

// A caller asks one node.
type caller struct {
	*Node
	t      *testing.T
	client *rpc.Client
}

func newCaller(t *testing.T, n *Node) caller {
	return caller{n, t, Must(rpc.Discover(n.Settings.DataDir))}
}

// ask returns the result, or the error as "(code) message".
func (c caller) ask(method, params string) string {
	results, err := rpc.Batch[json.RawMessage](c.t.Context(), c.client, method, []json.RawMessage{json.RawMessage(params)})
	if failure, ok := errors.AsType[*rpc.Error](err); ok {
		return fmt.Sprintf("(%d) %s", failure.Code, failure.Message)
	}
	return string(Must(results, err)[0])
}

// expect plays a table. Each line is "METHOD PARAMS => FACT … FACT", whose answer must hold every
// fact, and none that starts with "not ". The names are replaced by their values first.
func (c caller) expect(table string, namesAndValues ...string) {
	c.t.Helper()
	for line := range strings.Lines(strings.TrimSpace(table)) {
		if strings.TrimSpace(line) == "" {
			continue
		}
		call, facts, _ := strings.Cut(strings.NewReplacer(namesAndValues...).Replace(strings.TrimSpace(line)), " => ")
		method, params, _ := strings.Cut(call, " ")
		answer := c.ask(method, cmp.Or(params, "[]"))
		for fact := range strings.SplitSeq(facts, " … ") {
			if words, absent := strings.CutPrefix(fact, "not "); strings.Contains(answer, words) == absent || fact == "" {
				c.t.Errorf("%s\nwant %s\n got %.1500s", strings.TrimSpace(line), fact, answer)
			}
		}
	}
}

func (c caller) mine(blocks int) (tip *chain.Entry) {
	for range blocks {
		tip = Must(c.Producer.Mine(c.t.Context(), toAnyone))
	}
	return tip
}

func (c caller) coinbase(height int32) *wire.MsgTx {
	return Must(c.Index.Header(c.Index.Tip().Ancestor(height))).Coinbase
}

// spend is a replaceable transaction that splits an output evenly. With one output it has 96 virtual bytes.
func spend(parent *wire.MsgTx, index uint32, fee int64, outputs int) *wire.MsgTx {
	in := &wire.TxIn{PreviousOutPoint: wire.OutPoint{Hash: parent.TxHash(), Index: index}, Witness: wire.TxWitness{anyone}}
	out := wire.NewTxOut((parent.TxOut[index].Value-fee)/int64(outputs), toAnyone)
	return &wire.MsgTx{Version: 2, TxIn: []*wire.TxIn{in}, TxOut: slices.Repeat([]*wire.TxOut{out}, outputs)}
}

func raw(tx *wire.MsgTx) string { return hex.EncodeToString(btcwire.AppendTx(nil, tx)) }
