package e2e

import (
	"bytes"
	"context"
	"encoding/json"
	"net/http/httptest"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/btcsuite/btcd/chainhash/v2"
	"go.uber.org/zap"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/base/codec"
	"github.com/spar-node/spar/internal/daemon/api"
	"github.com/spar-node/spar/internal/daemon/seams"
	"github.com/spar-node/spar/internal/peering/netsync"
	"github.com/spar-node/spar/internal/peering/samplemsg"
	"github.com/spar-node/spar/internal/storage/store"
	. "github.com/spar-node/spar/internal/test/nettest"
	. "github.com/spar-node/spar/internal/test/testkit"
	"github.com/spar-node/spar/node"
	"github.com/spar-node/spar/p2p"
)

var protocols = []p2p.Protocol{
	p2p.Sync, p2p.Headers, p2p.Proof, p2p.Blocks, p2p.Samples, p2p.Symbols, p2p.Forward, p2p.Mempool, p2p.Txs, p2p.Submit, p2p.Inclusion,
	p2p.Announce, p2p.Progress, p2p.Offer, p2p.LeanHeaders, p2p.Outline,
	netsync.HeaderPieces, netsync.ProofPieces, netsync.BlockPieces, netsync.OfferPieces,
}

// FuzzRequests sends any bytes to a full node, over a real connection and under every protocol.
func FuzzRequests(f *testing.F) {
	net := New(f, config.Regtest())
	net.Quiet = true
	full := net.Full()
	tip, dialer := full.Mine(3), p2p.NewAnonymous(net.Network, new(p2p.Route))
	answer := samplemsg.Answer{Request: samplemsg.Request{Block: tip.Hash, Query: cmt.Query{Index: 3}}, Sample: make([]byte, 256)}
	for i, seed := range [][]byte{
		{0, 0}, codec.AppendHashes(tip.Hash[:], tip.Locator()), {3}, codec.AppendHashes(nil, []chainhash.Hash{tip.Hash}), sampleRequest(tip),
		codec.AppendSet(append(tip.Hash[:], 0), []int{1, 300}), samplemsg.EncodeAnswers(answer), {0}, {0}, {2, 0, 0, 0}, tip.Bitcoin.MerkleRoot[:],
		codec.AppendHashes(nil, tip.Locator()), codec.AppendHashes(nil, tip.Locator()), append(tip.Hash[:], 1),
	} {
		f.Add(uint8(i), seed)
	}
	numbers := func(values ...int) (b []byte) {
		for _, v := range values {
			b = codec.AppendInt(b, v)
		}
		return b
	}
	for p, request := range map[p2p.Protocol][]byte{
		netsync.HeaderPieces: codec.AppendHashes(append(numbers(1000, 1, 0), tip.Hash[:]...), tip.Parent.Locator()),
		netsync.ProofPieces:  chain.Notice{}.Append(numbers(0, 100)),
		netsync.BlockPieces:  append(numbers(0, 100), tip.Hash[:]...),
		netsync.OfferPieces:  slices.Concat(tip.Hash[:], numbers(2, 1), []byte{1}),
	} {
		// The node has no proof to give, and refuses a stranger's offer once it has parsed it.
		if _, _, err := dialer.Request(f.Context(), serverOf(full), p, request); err != nil && p != netsync.ProofPieces && !strings.Contains(err.Error(), "only peers") {
			f.Errorf("a sound request for %s fails: %v", p.Name, err)
		}
		for _, seed := range [][]byte{request, nil, request[:len(request)-1], slices.Concat(request, []byte{0}), slices.Concat(numbers(1<<30), request[1:])} {
			f.Add(uint8(slices.Index(protocols, p)), seed)
		}
	}
	f.Fuzz(func(t *testing.T, protocol uint8, request []byte) {
		_, _ = samplemsg.ParseReply(request, 2)
		p := protocols[int(protocol)%len(protocols)]
		p.MaxRequest = len(request) // or it might not be sent
		_, _, _ = dialer.Request(t.Context(), serverOf(full), p, request)
		if full.Index.Tip() != tip || full.Index.Proofs.Count() > 0 {
			t.Error("a request changed the chain")
		}
	})
}

// FuzzRPC sends any bytes to every method that ends by itself.
func FuzzRPC(f *testing.F) {
	net := New(f, config.Regtest())
	net.Quiet = true
	full := net.Full()
	tip, api := full.Mine(101), full.API
	methods := api.Methods()
	for _, seed := range []string{
		`{"method":"getblock","params":["` + tip.Hash.String() + `",2]}`,
		`[{"jsonrpc":"2.0","id":1,"method":"createrawtransaction","params":{"inputs":[],"outputs":[{"data":"00"}]}}]`,
		`{"method":"gettxoutproof","params":[["` + tip.Bitcoin.MerkleRoot.String() + `"]]}`,
		`{"method":"sendtoaddress","params":["bcrt1qw508d6qejxtdg4y5r3zarvary0c5xw7kygt080",1e-9]}`,
		`{"method":"testmempoolaccept","params":[["02000000"],false]}`,
		`{"method":"submitblock","params":["00"]}`,
		`{"method":"decodescript","params":["5121"]}`,
		`{"method":"getblocktemplate","params":[{"rules":["segwit"]}]}`,
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		// These would end the node, or dial out. Escapes could spell them too.
		for _, word := range []string{"stop", "addnode", `\`} {
			if strings.Contains(string(body), word) {
				return
			}
		}
		ctx, cancel := context.WithCancel(t.Context())
		cancel() // which ends mining and long polls
		reply := httptest.NewRecorder()
		if methods.ServeHTTP(reply, httptest.NewRequestWithContext(ctx, "POST", "/", bytes.NewReader(body))); reply.Code != 204 && !json.Valid(reply.Body.Bytes()) {
			t.Errorf("the reply is not JSON: %s", reply.Body)
		}
	})
}

// FuzzDataDirectory edits one record of a real data directory, and then has a node read
// all that it stores. If the node stops, it must say that the store is damaged.
func FuzzDataDirectory(f *testing.F) {
	targets := []struct {
		role  config.Role
		table store.Table
	}{
		{config.Full, store.Meta}, {config.Full, store.Entries}, {config.Full, store.Headers}, {config.Full, store.Proofs},
		{config.Full, store.Bodies}, {config.Full, store.Journal}, {config.Full, store.Outputs}, {config.Full, store.Spends},
		{config.Light, store.Entries}, {config.Light, store.Headers}, {config.Light, store.Proofs}, {config.Light, store.Receipts},
	}
	for i := range targets {
		f.Add(uint8(i), uint8(0), uint16(0), uint16(1), []byte{})
	}
	f.Fuzz(func(t *testing.T, which, record uint8, at, drop uint16, insert []byte) {
		dir, _ := unpack(t, "testdata/format-1.zip")
		target := targets[int(which)%len(targets)]
		s := config.Defaults(target.role)
		s.DataDir, s.Listen, s.RPCListen = filepath.Join(dir, string(s.Role)), nil, "127.0.0.1:0"

		db := Must(store.Open(s.DataDir, string(s.Role), s.Network.ID()))
		var keys [][]byte
		Check(db.Each(target.table, nil, func(key, _ []byte) error {
			keys = append(keys, bytes.Clone(key))
			return nil
		}))
		key := keys[int(record)%len(keys)]
		value := Must(db.Get(target.table, key))
		from := int(at) % (len(value) + 1)
		Check(db.Put(target.table, key, slices.Replace(value, from, min(from+int(drop), len(value)), insert...)))
		Check(db.Close())

		var parts *api.API
		n, err := node.Start(seams.With(t.Context(), seams.Seams{Opened: func(a *api.API) { parts = a }}), s, zap.NewNop())
		if err == nil {
			readEverything(t.Context(), parts)
			n.Stop()
			err = n.Wait()
		}
		if err != nil && !strings.Contains(err.Error(), "damaged") {
			t.Error(err)
		}
	})
}

func readEverything(ctx context.Context, n *api.API) {
	for _, leaf := range n.Index.Leaves() {
		for e := leaf; e.Parent != nil; e = e.Parent {
			_, _ = n.Index.Header(e)
			_, _ = n.Availability(e)
		}
	}
	if n.Full == nil {
		return
	}
	ledger, tip := n.Full.Ledger, n.Index.Tip()
	for e := tip; e.Parent != nil; e = e.Parent {
		if block, err := ledger.Block(e); err == nil {
			for _, tx := range block.Transactions {
				_, _ = ledger.Find(tip, tx.TxHash())
				_, _ = ledger.Spender(tip, tx.TxIn[0].PreviousOutPoint)
			}
		}
	}
	_, _ = ledger.Tree(tip)
	_, _ = n.Producer.Mine(ctx, n.Wallet.MiningScript())
}
