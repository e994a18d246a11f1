package e2e

import (
	"errors"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/blockchain/fullblocktests"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/block/btcwire"
	. "github.com/spar-node/spar/internal/test/nettest"
	. "github.com/spar-node/spar/internal/test/testkit"
)

// caughtBy reads the table of error codes in the docs.
func caughtBy() map[string]string {
	rows := map[string]string{}
	page := Must(os.ReadFile(filepath.Join(Root(), "docs", "fraud-proofs.md")))
	for _, row := range regexp.MustCompile("(?m)^\\| `(Err\\w+)` \\| ([^|]+) \\|").FindAllStringSubmatch(string(page), -1) {
		rows[row[1]] = row[2]
	}
	return rows
}

func TestEveryErrorCodeHasARow(t *testing.T) {
	inTurn(t)
	// The source is read because some codes have no name at run time.
	dir, _ := run(t, 0, Tool(t, "go"), "list", "-f", "{{.Dir}}", "github.com/btcsuite/btcd/blockchain")
	source := string(Must(os.ReadFile(filepath.Join(dir, "error.go"))))
	codes, rows := regexp.MustCompile(`(?m)^\t(Err\w+)( ErrorCode = iota)?$`).FindAllStringSubmatch(source, -1), caughtBy()
	for _, code := range codes {
		if rows[code[1]] == "" {
			t.Errorf("%s has no row", code[1])
		}
	}
	if len(codes) <= int(blockchain.ErrKnownInvalidBlock) || len(codes) != len(rows) {
		t.Errorf("%d codes and %d rows", len(codes), len(rows))
	}
}

// A trial feeds resealed blocks to a full node and its light node.
type trial struct {
	*resealer
	net                 *Net
	feeder, full, light *Node
	orphans             []*resealed
	early               []string // side-chain blocks rejected before btcd would check them
}

// offer announces a block and any orphans that waited for it, and waits for both nodes
// to settle. It returns the last block's entry, or why its header is refused.
func (r *trial) offer(b *resealed) (*chain.Entry, error) {
	e, err := r.feeder.Adversary.Offer(b.header, b.txs, b.tree)
	if err != nil {
		for _, n := range []*Node{r.full, r.light} {
			if _, _, own := n.Index.Add(b.header); own == nil {
				r.t.Fatalf("a %s node takes a header that fails with: %v", n.Settings.Role, err)
			}
		}
		return nil, err
	}
	// The full node claims a block only once it has audited it.
	Eventually(r.t, "both nodes have a verdict", func() bool {
		verdict, own := r.full.Verdict(e), r.light.Index.Lookup(e.Hash)
		settled := verdict == "fraud" || verdict == "available" && own != nil && r.light.Sync.Claims(r.full.Host.ID(), own)
		return settled && r.light.Verdict(e) == verdict
	})
	if len(r.orphans) > 0 && r.orphans[0].parent == b {
		b, r.orphans = r.orphans[0], r.orphans[1:]
		return r.offer(b)
	}
	return r.full.Index.Lookup(e.Hash), nil
}

func (r *trial) accept(step fullblocktests.AcceptedBlock) {
	b := r.seal(step.Block)
	e, err := r.offer(b)
	switch {
	case step.IsOrphan && errors.Is(err, chain.ErrUnknownParent):
		r.orphans = append(r.orphans, b)
	case err != nil || step.IsOrphan || (r.full.Index.Tip() == e) != step.IsMainChain || e.Height != step.Height:
		r.t.Fatalf("%s is not accepted as expected: %v", step.Name, err)
	case r.full.Verdict(e) != "available":
		r.early = append(r.early, step.Name)
	}
}

func (r *trial) reject(step fullblocktests.RejectedBlock, row string) {
	kind := "header"
	if e, err := r.offer(r.seal(step.Block)); err == nil {
		rejection := Must(r.light.Availability(r.light.Index.Lookup(e.Hash))).Rejection
		if rejection == nil {
			r.t.Fatalf("%s is not rejected", step.Name)
		}
		kind, _, _ = strings.Cut(rejection.Finding, ":")
	} else if errors.Is(err, chain.ErrUnknownParent) {
		r.t.Fatalf("%s is an orphan", step.Name)
	}
	if !strings.Contains(row, "`"+kind+"`") {
		r.t.Errorf("%s: %v is caught by %s, but the docs say %s", step.Name, step.RejectCode, kind, row)
	}
}

func TestBtcdFullBlocks(t *testing.T) {
	inTurn(t)
	playFullBlocks(t, config.Regtest())
}

func TestBtcdFullBlocksWithLargerSymbols(t *testing.T) {
	inTurn(t)
	if Scale(0, 1) == 0 {
		t.Skip("it runs with SPAR_LONG=1")
	}
	network := config.Regtest()
	network.SymbolSize = cmt.TunedParams().SymbolSize
	playFullBlocks(t, network)
}

func playFullBlocks(t *testing.T, network *config.Network) {
	network.SampleWindow /= 5
	r := &trial{net: New(t, network)}
	r.net.Quiet = true
	r.feeder = r.net.Full(Misbehaving, NoTopUp)
	r.full = r.net.Full(To(r.feeder))
	r.light = r.net.Light(To(r.feeder, r.full))
	r.resealer = &resealer{
		t: t, index: r.full.Index, blocks: map[chainhash.Hash]*wire.MsgBlock{}, txs: map[chainhash.Hash]*wire.MsgTx{},
		sealed: map[*wire.MsgBlock]*resealed{}, renamed: map[chainhash.Hash]*wire.MsgTx{},
	}
	steps := slices.Concat(Must(fullblocktests.Generate(false))...)
	for _, step := range steps {
		switch step := step.(type) {
		case fullblocktests.AcceptedBlock:
			r.learn(step.Block, true)
		case fullblocktests.RejectedBlock:
			r.learn(step.Block, false)
		}
	}

	accepted, rejected, rows := 0, 0, caughtBy()
	for _, step := range steps {
		switch step := step.(type) {
		case fullblocktests.AcceptedBlock:
			accepted++
			r.accept(step)
		case fullblocktests.RejectedBlock:
			rejected++
			r.reject(step, rows[step.RejectCode.String()])
		case fullblocktests.OrphanOrRejectedBlock:
			if e, err := r.offer(r.seal(step.Block)); err == nil && r.full.Verdict(e) != "fraud" {
				t.Fatalf("%s is accepted", step.Name)
			}
		case fullblocktests.ExpectedTip:
			if r.full.Index.Tip().Hash != r.seal(step.Block).header.Hash() {
				t.Fatalf("the tip is not %s", step.Name)
			}
		case fullblocktests.RejectedNonCanonicalBlock:
			body := btcwire.AppendTxs(nil, r.seal(r.blocks[chainhash.DoubleHashH(step.RawBlock[:80])]).txs)
			Must(btcwire.ParseTxs(body))
			if _, err := btcwire.ParseTxs(withLongCount(body)); err == nil {
				t.Fatalf("%s parses", step.Name)
			}
		case fullblocktests.BlockDisconnectExpectUTXO:
			// Each names an output that the abandoned branch spent. It is unspent
			// afterwards only if a coinbase below the fork made it.
			point := wire.OutPoint{Hash: r.rename(step.OutPoint.Hash), Index: step.OutPoint.Index}
			defer func() {
				if unspent := Must(r.full.Full.Ledger.Unspent(point)) != nil; unspent != blockchain.IsCoinBaseTx(r.txs[step.OutPoint.Hash]) {
					t.Errorf("%s: unspent is %v", step.Name, unspent)
				}
			}()
		default:
			t.Fatalf("unknown step %T", step)
		}
		if light, full := r.light.Index.Tip(), r.full.Index.Tip(); light.Hash != full.Hash {
			t.Fatalf("after %d accepted and %d rejected blocks the tips are at %d and %d", accepted, rejected, light.Height, full.Height)
		}
	}
	if accepted != 143 || rejected != 43 || !slices.Equal(r.early, []string{"b7", "b18"}) {
		t.Errorf("%d accepted and %d rejected blocks, and %v rejected early", accepted, rejected, r.early)
	}
}
