package fraud_test

import (
	"bytes"
	"errors"
	"testing"

	"github.com/btcsuite/btcd/chainhash/v2"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/block/fraud"
	"github.com/spar-node/spar/internal/block/payload"
	. "github.com/spar-node/spar/internal/test/testkit"
)

// FuzzProofs gives any bytes to the parsers and verifiers of a light node that has a
// valid chain.
func FuzzProofs(f *testing.F) {
	s := newSpecimen(f)
	s.mine(s.txs...)
	x, e := s.light.Index, s.light.Index.Lookup(s.tip.Hash)
	for kind := range fraud.Padding + 1 {
		check := fraud.Check{Kind: kind, Position: 2, Level: 1, Other: fraud.Spender{Height: 111, Position: 1}}
		f.Add(Must(fraud.Prove(s.Index, s.Ledger.Tree, s.tip, check)).Bytes())
	}
	header := Must(x.HeaderBytes(e))
	f.Add(header)
	f.Add((&chain.Inclusion{Position: 1, Branch: make([]chainhash.Hash, 3)}).Bytes())
	f.Fuzz(func(t *testing.T, data []byte) {
		if p, err := chain.ParseProof(data); err == nil {
			if _, err := fraud.Verify(x, e, p.Body); !chain.IsRuleError(err) || !chain.IsRuleError(x.Proofs.VerifyCoding(e, p)) {
				t.Errorf("a proof against a valid block is not called false: %v", err)
			}
		}
		if h, err := chain.ParseHeader(data); err == nil {
			if added, _, _ := x.Add(h); !bytes.Equal(h.Bytes(), data) || added == e && !bytes.Equal(data, header) {
				t.Error("one header has two encodings")
			}
		}
		if p, err := chain.ParseInclusion(data); err == nil && e.Includes(chainhash.Hash{1}, p) {
			t.Error("a made-up transaction is included")
		}
	})
}

// FuzzPayload commits a block to any bytes. A proof must verify exactly when btcd refuses it.
func FuzzPayload(f *testing.F) {
	s := newSpecimen(f)
	records := s.records(s.txs[0], s.txs[2], s.txs[4])
	f.Add(payload.Build(records))
	f.Add(make([]byte, 300))
	f.Fuzz(func(t *testing.T, data []byte) {
		s.t = t
		d := s.draft(records)
		d.Payload = data[:min(len(data), 16<<10)]
		tree := Must(d.Encode(s.Index))
		if _, v, err := s.try(d, tree); s.valid(d.Header, tree) != (v == nil && err == nil) {
			t.Errorf("btcd disagrees with %v, %v", v, err)
		}
		if s.Index.Verdicts.Bare() > 1000 {
			Check(errors.Join(s.Index.Pruner.Forget(nil), s.light.Index.Pruner.Forget(map[*chain.Entry]int{s.light.Index.Lookup(s.tip.Hash): 1000})))
		}
	})
}
