package fullnode_test

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/btcsuite/btcd/btcec/v2"
	"github.com/btcsuite/btcd/btcutil/v2/hdkeychain"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/block/btcwire"
	"github.com/spar-node/spar/internal/daemon/rpc"
	"github.com/spar-node/spar/internal/test/chaintest"
	. "github.com/spar-node/spar/internal/test/nettest"
	. "github.com/spar-node/spar/internal/test/testkit"
)

// call is Call with parameters of any type, which are given as JSON.
func call[Result any](t testing.TB, n *Node, method, params string, args ...any) (Result, error) {
	request := fmt.Sprintf(`{"id": 1, "method": %q, "params": [%s]}`, method, fmt.Sprintf(params, args...))
	answer := httptest.NewRecorder()
	n.Methods().ServeHTTP(answer, httptest.NewRequestWithContext(t.Context(), http.MethodPost, "/", strings.NewReader(request)))
	var reply struct {
		Result Result
		Error  *rpc.Error
	}
	if Check(json.Unmarshal(answer.Body.Bytes(), &reply)); reply.Error != nil {
		return reply.Result, reply.Error
	}
	return reply.Result, nil
}

func fails(t testing.TB, n *Node, code rpc.Code, words, method, params string, args ...any) {
	t.Helper()
	_, err := call[json.RawMessage](t, n, method, params, args...)
	if coded, ok := errors.AsType[*rpc.Error](err); !ok || coded.Code != code || !strings.Contains(coded.Message, words) {
		t.Errorf("%s gave %v, want %q with code %d", method, err, words, code)
	}
}

func warns(n *Node, words string) bool {
	return slices.ContainsFunc(n.Warnings(), func(w string) bool { return strings.Contains(w, words) })
}

// reward mines a block, and returns a spend of its reward into some outputs.
func reward(t testing.TB, n *Node) func(outputs int) *wire.MsgTx {
	e := Must(n.Producer.Mine(t.Context(), chaintest.Keys[0].Script))
	coin := chaintest.Output(Must(n.Index.Header(e)).Coinbase, 0)
	return func(outputs int) *wire.MsgTx { return chaintest.Split(coin, outputs) }
}

type tipInfo struct {
	Hash, Status, Hex string
	Height            int32
}

func TestAnInvalidationIsLocal(t *testing.T) {
	Virtual(t, QuickRegtest(t), func(n *Net) {
		t, full := n.T, n.Full()
		other := n.Full(To(full))
		light := n.Light(To(full, other))
		tx := reward(t, full)(2)
		Check(full.Full.SendTx(tx))
		left := full.Mine(1)
		end := full.Mine(1)
		n.AwaitTip(end, other, light)

		Must(Call[*rpc.Null](full, "invalidateblock", left.Hash.String()))
		full = full.Restart()
		time.Sleep(2 * n.Network.ChallengeWindow)
		want := []tipInfo{{Hash: end.Hash.String(), Status: "invalid", Height: 3}, {Hash: left.Parent.Hash.String(), Status: "active", Height: 1}}
		if tips := Must(Call[[]tipInfo](full, "getchaintips")); !slices.Equal(tips, want) || full.Verdict(end) != "invalidated" {
			t.Errorf("the tips are %v", tips)
		}
		if full.Full.Ledger.MempoolTx(tx.TxHash()) == nil || !warns(full, "reconsiderblock "+left.Hash.String()) || !full.Role.Synced() {
			t.Errorf("the payment is gone, or the warnings are %q", full.Warnings())
		}
		// The light node keeps a block that it can have whole, but its witness does not vouch for it.
		if other.Index.Tip().Hash != end.Hash || light.Index.Tip().Hash != end.Hash || light.Light.Final(light.Index.Lookup(left.Hash)) {
			t.Errorf("the peers' verdicts are %s and %s", other.Verdict(end), light.Verdict(end))
		}

		tip := full.Mine(3)
		if again := tip.Ancestor(left.Height); again.Hash == left.Hash || again.TxCount != 2 {
			t.Error("the same block is mined again, or the payment is not")
		}
		n.AwaitTip(tip, other, light)
		for _, node := range []*Node{full, other, light} {
			if node.Index.Proofs.Count() > 0 || node.Host.BanCount.Load() > 0 {
				t.Error("there is a proof or a ban")
			}
		}
		Must(Call[*rpc.Null](full, "reconsiderblock", end.Hash.String()))
		if full.Verdict(end) != "available" || full.Index.Tip() != tip {
			t.Errorf("reconsidered, the block is %s", full.Verdict(end))
		}
		fails(t, full, rpc.CodeNotFound, "Block not found", "invalidateblock", `"%064x"`, 1)
		fails(t, full, rpc.CodeNotFound, "Block not found", "reconsiderblock", `"%064x"`, 1)
		fails(t, full, rpc.CodeInvalidParameter, "genesis", "invalidateblock", `"%v"`, tip.Ancestor(0).Hash)
		fails(t, light, rpc.CodeMethodNotFound, "needs a full node", "invalidateblock", `"%v"`, tip.Hash)
	})
}

func TestReconsideringLiftsNoProof(t *testing.T) {
	Virtual(t, QuickRegtest(t), func(n *Net) {
		full := n.Full()
		rogue := n.Rogue(full)
		b := rogue.Mine(Must(full.Producer.Mine(n.T.Context(), chaintest.Keys[0].Script)), Missigned)
		e, _, err := full.Index.Add(b.Header)
		Check(errors.Join(err, full.Full.Invalidate(e), full.Full.Reconsider(e)))
		if _, err := full.Full.Submit(b.Header, b.Txs); !chain.IsRuleError(err) {
			n.T.Fatalf("got %v", err)
		}
		Check(errors.Join(full.Full.Invalidate(e), full.Full.Reconsider(e)))
		if _, served := full.Index.Proofs.First(e); full.Verdict(e) != "fraud" || !served {
			n.T.Errorf("the block is %s", full.Verdict(e))
		}
	})
}

func TestGenerateBlock(t *testing.T) {
	Virtual(t, QuickRegtest(t), func(n *Net) {
		t, full := n.T, n.Full()
		spend, unmined := reward(t, full), reward(t, full)(2)
		parent := spend(2)
		child := chaintest.Split(chaintest.Output(parent, 0), 2)
		Check(errors.Join(full.Full.SendTx(parent), full.Full.SendTx(unmined)))
		raw := func(tx *wire.MsgTx) string { return hex.EncodeToString(btcwire.AppendTx(nil, tx)) }
		address := Must(Must(txscript.ParsePkScript(chaintest.Keys[0].Script)).Address(full.Index.Bitcoin())).String()
		missigned := spend(1)
		missigned.TxIn[0].Witness[0][10] ^= 1

		const missing = "TestBlockValidity failed: bad-txns-inputs-missingorspent"
		fails(t, full, rpc.CodeVerify, missing, "generateblock", `%q, [%q, %q]`, address, raw(child), raw(parent))
		fails(t, full, rpc.CodeVerify, missing, "generateblock", `%q, [%q, %q]`, address, raw(parent), raw(spend(3)))
		fails(t, full, rpc.CodeVerify, "script-verify-flag-failed", "generateblock", `%q, [%q]`, address, raw(missigned))
		fails(t, full, rpc.CodeNotFound, child.TxID()+" not in mempool.", "generateblock", `%q, [%q]`, address, child.TxID())
		fails(t, full, rpc.CodeDeserialization, "Transaction decode failed for 0000", "generateblock", `%q, ["0000"]`, address)
		fails(t, full, rpc.CodeNotFound, "Invalid address or descriptor", "generateblock", `"1234", []`)
		if full.Index.BestHeader().Height != 2 || full.Index.Proofs.Count() > 0 {
			t.Fatal("a refused block has left a trace")
		}

		made := Must(call[tipInfo](t, full, "generateblock", `%q, [%q, %q]`, address, parent.TxID(), raw(child)))
		block := Must(full.Full.Ledger.Block(full.Index.Tip()))
		if txs := block.Transactions; made != (tipInfo{Hash: block.BlockHash().String()}) || len(txs) != 3 || txs[2].TxHash() != child.TxHash() ||
			txs[0].TxOut[0].Value != 50e8 || !bytes.Equal(txs[0].TxOut[0].PkScript, chaintest.Keys[0].Script) || full.Full.Ledger.MempoolCount() != 1 {
			t.Errorf("got %+v with %d transactions", made, len(txs))
		}
		made = Must(call[tipInfo](t, full, "generateblock", `"addr(%s)", [%q], false`, address, unmined.TxID()))
		if full.Index.BestHeader().Height != 3 || Must(Call[*string](full, "submitblock", made.Hex)) != nil || full.Index.Tip().Hash.String() != made.Hash {
			t.Error("a block that was not to be submitted was, or cannot be")
		}
		_, key := btcec.PrivKeyFromBytes([]byte{1})
		for class, encoded := range map[txscript.ScriptClass][]byte{txscript.WitnessV0PubKeyHashTy: key.SerializeCompressed(), txscript.PubKeyHashTy: key.SerializeUncompressed()} {
			Must(call[tipInfo](t, full, "generateblock", `"combo(%x)", []`, encoded))
			if got := txscript.GetScriptClass(Must(full.Index.Header(full.Index.Tip())).Coinbase.TxOut[0].PkScript); got != class {
				t.Errorf("combo() pays %v, want %v", got, class)
			}
		}
		public := Must(Must(hdkeychain.NewMaster(make([]byte, 32), full.Index.Bitcoin())).Neuter())
		fails(t, full, rpc.CodeInvalidParameter, "Ranged descriptor not accepted", "generateblock", `"pkh(%v/0/*)", []`, public)
		fails(t, full, rpc.CodeNotFound, "without private keys", "generateblock", `"pkh(%v/0h)", []`, public)
	})
}

func TestMockTime(t *testing.T) {
	Virtual(t, QuickRegtest(t), func(n *Net) {
		t, full := n.T, n.Full()
		light, later := n.Light(To(full)), time.Now().Add(24*time.Hour).Unix()
		for _, node := range []*Node{full, light} {
			Must(call[*rpc.Null](t, node, "setmocktime", "%d", later))
		}
		time.Sleep(time.Minute)
		tip := full.Mine(1)
		if n.AwaitTip(tip, light); tip.Bitcoin.Timestamp.Unix() != later || !light.Role.Synced() {
			t.Errorf("the block's time is %v, and the warnings are %q", tip.Bitcoin.Timestamp, light.Warnings())
		}
		Must(call[*rpc.Null](t, full, "setmocktime", "0"))
		if _, err := full.Producer.Mine(t.Context(), nil); !errors.Is(err, chain.ErrTooNew) {
			t.Errorf("back in the present, mining gave %v", err)
		}
		fails(t, full, rpc.CodeInvalidParameter, "Mocktime must be in the range [0, 4294967295], not -1.", "setmocktime", "-1")
		public := *n.Network
		public.Regtest, public.PrivateAddresses = false, true
		n.Network = &public
		fails(t, n.Light(), rpc.CodeMisc, "-regtest mode", "setmocktime", "1")
	})
}

func TestWaitingForATip(t *testing.T) {
	Virtual(t, QuickRegtest(t), func(n *Net) {
		t, full := n.T, n.Full()
		for _, node := range []*Node{full, n.Light(To(full))} {
			old := full.Mine(1)
			n.AwaitTip(old, node)
			// Each call is made a minute before each of two blocks.
			wait := func(blocks int32, after time.Duration, method, params string, args ...any) {
				began, from, done := time.Now(), full.Index.Tip(), make(chan tipInfo)
				go func() {
					got := Must(call[tipInfo](t, node, method, params, args...))
					if took := time.Since(began).Truncate(30 * time.Second); took != after {
						t.Errorf("%s took %v, want %v", method, took, after)
					}
					done <- got
				}()
				for range 2 {
					time.Sleep(time.Minute)
					full.Mine(1)
				}
				want := full.Index.Tip().Ancestor(from.Height + blocks)
				if got := <-done; got != (tipInfo{Hash: want.Hash.String(), Height: want.Height}) {
					t.Errorf("%s gave %+v, want height %d", method, got, want.Height)
				}
				n.AwaitTip(full.Index.Tip(), node)
			}
			wait(1, time.Minute, "waitfornewblock", "")
			wait(0, 30*time.Second, "waitfornewblock", "30000")
			wait(0, 0, "waitfornewblock", `0, "%v"`, old.Hash)
			wait(2, 2*time.Minute, "waitforblockheight", "%d", full.Index.Tip().Height+2)
			wait(0, 0, "waitforblockheight", "1")
			wait(0, 0, "waitforblock", `"%v"`, full.Index.Tip().Hash)
			wait(1, 90*time.Second, "waitforblock", `"%v", 90000`, old.Hash)
			fails(t, node, rpc.CodeMisc, "Negative timeout", "waitforblockheight", "1, -1")
		}
	})
}
