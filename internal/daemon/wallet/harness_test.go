package wallet_test

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"go.uber.org/zap"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/base/payto"
	"github.com/spar-node/spar/internal/daemon/wallet"
	"github.com/spar-node/spar/internal/test/chaintest"
	. "github.com/spar-node/spar/internal/test/testkit"
)

const coin = btcutil.SatoshiPerBitcoin

// elsewhere is a script of no wallet.
var elsewhere = chaintest.Keys[1].Script

// quirks are the ways in which a light node's view differs from a full node's.
type quirks struct {
	light    bool
	lag      int32
	noTip    bool
	revision uint64
	blind    bool          // its filters match nothing
	stall    chan struct{} // Match waits for it
	hearsay  []*wire.MsgTx
	sendErr  error
}

// A node is a real ledger with wallets, which see it as a wallet.Chain.
type node struct {
	*chaintest.Chain
	*wallet.Wallets
	t        testing.TB
	patience time.Duration
	stop     func()
	rewards  int32 // that have been spent

	mu sync.Mutex
	quirks
	asked, users int // blocks, and wallets
}

func newNode(t testing.TB) *node {
	n := &node{t: t, Chain: chaintest.New(t, config.Full)}
	n.Extend(n.Index.Tip(), 104)
	Check(n.start())
	return n
}

func (n *node) start() (err error) {
	n.Wallets, err = wallet.Open(wallet.Config{DB: n.DB, Index: n.Index, Chain: n, Log: zap.NewNop(), OnDemand: n.light, Patience: n.patience})
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	wallets := n.Wallets
	running.Go(func() { wallets.Run(ctx) })
	n.stop = func() { cancel(); running.Wait() }
	n.t.Cleanup(n.stop)
	return nil
}

func (n *node) restart() {
	n.stop()
	Check(n.start())
}

func (n *node) set(change func(*quirks)) quirks {
	n.mu.Lock()
	defer n.mu.Unlock()
	change(&n.quirks)
	return n.quirks
}

func (n *node) now() quirks { return n.set(func(*quirks) {}) }

func (n *node) count(counter *int, more int) int {
	n.mu.Lock()
	defer n.mu.Unlock()
	*counter += more
	return *counter
}

func (n *node) Use() func() {
	n.count(&n.users, 1)
	return func() { n.count(&n.users, -1) }
}

func (n *node) Tip() (*chain.Entry, uint64) {
	q, tip := n.now(), n.Index.Tip()
	if q.noTip {
		return nil, 0
	}
	return tip.Ancestor(tip.Height - q.lag), q.revision
}

func (n *node) Changed() <-chan struct{} { return n.Index.Changed.Next() }

func (n *node) Match(ctx context.Context, blocks []*chain.Entry, scripts [][32]byte) (int, []*wire.MsgTx, error) {
	q := n.now()
	if q.stall != nil {
		select {
		case <-q.stall:
		case <-ctx.Done():
			return 0, nil, ctx.Err()
		}
	}
	for i, e := range blocks {
		n.count(&n.asked, 1)
		txs := Must(n.Ledger.Block(e)).Transactions
		if !q.light || !q.blind && n.matches(e, txs, scripts) {
			return i, txs, nil
		}
	}
	return len(blocks), nil, nil
}

func (n *node) matches(e *chain.Entry, txs []*wire.MsgTx, scripts [][32]byte) (found bool) {
	for position, tx := range txs {
		outputs := slices.Clone(tx.TxOut)
		for _, in := range tx.TxIn {
			if position > 0 {
				outputs = append(outputs, &Must(n.Ledger.Output(e, in.PreviousOutPoint)).Output)
			}
		}
		found = found || slices.ContainsFunc(outputs, func(out *wire.TxOut) bool { return slices.Contains(scripts, sha256.Sum256(out.PkScript)) })
	}
	return found
}

func (n *node) Unconfirmed(context.Context) ([]*btcutil.Tx, bool, error) {
	q := n.now()
	return chaintest.Wrap(slices.Concat(q.hearsay, n.pool())), !q.light, nil
}

func (n *node) Send(_ context.Context, tx *wire.MsgTx) error {
	if err := n.now().sendErr; err != nil {
		return err
	}
	if _, err := n.Ledger.SubmitTx(tx, false); err != nil && !n.holds(tx) {
		return fmt.Errorf("%w: %w", wallet.ErrRefused, err)
	}
	return nil
}

func (n *node) pool() (txs []*wire.MsgTx) {
	for _, record := range Must(n.Ledger.Template(true)).Records {
		txs = append(txs, record.Tx.MsgTx())
	}
	return txs
}

func (n *node) holds(tx *wire.MsgTx) bool { return n.Ledger.MempoolTx(tx.TxHash()) != nil }

// mine confirms the mempool.
func (n *node) mine() *chain.Entry { return n.Mine(n.Index.Tip(), n.pool()...) }

// undo takes the chain off a block, to a longer branch.
func (n *node) undo(e *chain.Entry) {
	n.Extend(n.Mine(e.Parent), int(n.Index.Tip().Height-e.Height)+1)
}

// gift returns a payment from outside of a value to each script.
func (n *node) gift(value int64, scripts ...[]byte) *wire.MsgTx {
	n.rewards++
	reward := n.Reward(n.Index.Tip().Ancestor(n.rewards))
	var outs []*wire.TxOut
	for _, script := range scripts {
		outs = append(outs, wire.NewTxOut(value, script))
	}
	rest := reward.Value - int64(len(scripts))*(value+100) - 1000
	return Must(wallet.Spend([]wallet.Coin{reward}, append(outs, wire.NewTxOut(rest, elsewhere))...))
}

func (n *node) script(w *wallet.Wallet, kind wallet.Kind) []byte {
	return Must(payto.Script(Must(w.NewAddress(n.t.Context(), kind, "")), n.Index.Bitcoin()))
}

// funded makes a wallet with a confirmed bitcoin on each kind of address.
func (n *node) funded(name string) *wallet.Wallet {
	Check(n.Create(name, wallet.Options{OnStartup: true}))
	w := n.wallet(name)
	n.Mine(n.Index.Tip(), n.gift(coin, n.script(w, wallet.Segwit), n.script(w, wallet.Taproot)))
	return w
}

func (n *node) wallet(name string) *wallet.Wallet { return Must(n.Find(name, true)) }

func paying(values ...int64) wallet.Request {
	tx := wire.NewMsgTx(2)
	for _, value := range values {
		tx.AddTxOut(wire.NewTxOut(value, elsewhere))
	}
	return wallet.Request{Tx: tx}
}

func (n *node) pay(w *wallet.Wallet, value int64) *wallet.Funded {
	return Must(w.Pay(n.t.Context(), paying(value), wallet.Note{}))
}

func (n *node) record(w *wallet.Wallet, tx *wire.MsgTx) *wallet.Transaction {
	return Must(w.Transaction(n.t.Context(), tx.TxHash(), true))
}

func (n *node) wantBalance(w *wallet.Wallet, trusted, pending int64) {
	n.t.Helper()
	if b := Must(w.Balances(n.t.Context())).Mine; b.Trusted != trusted || b.Pending != pending {
		n.t.Fatalf("the balance is %+v, want %d and %d pending", b, trusted, pending)
	}
}

func (n *node) awaitOffer(tx *wire.MsgTx) {
	n.t.Helper()
	Eventually(n.t, "the payment is in the mempool", func() bool { return n.holds(tx) })
}

func wantError(t testing.TB, err error, words ...string) {
	t.Helper()
	for _, word := range words {
		if err == nil || !strings.Contains(err.Error(), word) {
			t.Fatalf("got %v, want %q", err, word)
		}
	}
}

func errorOf[T any](_ T, err error) error { return err }

var errNoPeers = errors.New("no peers")
