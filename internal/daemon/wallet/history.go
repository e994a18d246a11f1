package wallet

import (
	"context"
	"maps"
	"slices"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/mempool"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/chain"
)

// A Transaction is one that concerns the wallet. Its amounts are in satoshis.
type Transaction struct {
	Tx   *wire.MsgTx
	ID   chainhash.Hash
	Time int64
	Note Note

	Confirmations int32 // below 0, the depth of a block that it conflicts with
	Block         *chain.Entry
	Position      int
	AsOf          *chain.Entry

	Amount  int64  // what the wallet gains, apart from the fee
	Fee     *int64 // known if all the inputs are the wallet's
	Details []Detail

	Trusted, Unverified, Abandoned, Replaceable bool

	Conflicts, PoolConflicts []chainhash.Hash
	Replaces, ReplacedBy     *chainhash.Hash
	OfferFailure             error // why the last attempt to send it failed
}

// A Detail is an output that leaves or reaches the wallet. Change does neither.
type Detail struct {
	Category string // send or receive; or for a reward generate, immature or orphan
	Address  Address
	Output   int
	Amount   int64
	Watched  bool
}

func signalsReplacement(tx *wire.MsgTx) bool {
	return slices.ContainsFunc(tx.TxIn, func(in *wire.TxIn) bool { return in.Sequence <= mempool.MaxRBFSequence })
}

// replaceable counts the signals of unconfirmed ancestors too, as BIP125 does.
func (b *book) replaceable(r *record) bool {
	seen := map[*record]bool{r: true}
	for queue := []*record{r}; len(queue) > 0; queue = queue[1:] {
		if queue[0] == nil || queue[0].confirmed {
			continue
		} else if signalsReplacement(queue[0].tx) {
			return true
		}
		for _, point := range spent(queue[0]) {
			if parent := b.txs[point.Hash]; !seen[parent] {
				seen[parent], queue = true, append(queue, parent)
			}
		}
	}
	return false
}

// rivals lists the other transactions that spend any of the same outputs.
func (b *book) rivals(r *record) (list []*record) {
	for _, point := range spent(r) {
		for _, other := range b.spenders[point] {
			if other != r && !slices.Contains(list, other) {
				list = append(list, other)
			}
		}
	}
	return list
}

func (b *book) replacement(r *record) *record {
	for _, rival := range b.rivals(r) {
		if rival.replaces != nil && *rival.replaces == r.id && !rival.abandoned {
			return rival
		}
	}
	return nil
}

func (w *Wallet) transaction(o outlook, r *record, watched bool) *Transaction {
	s := o.standing(r)
	t := &Transaction{
		Tx: r.tx, ID: r.id, Time: r.time, Note: w.file.Notes[r.id.String()], AsOf: w.lastBlock(),
		Confirmations: w.confirmations(r) - s.depth, Trusted: s.trusted, Unverified: w.hearsay(r),
		Abandoned: r.abandoned, Replaceable: w.replaceable(r), Replaces: r.replaces, OfferFailure: r.offer.failure,
	}
	if r.confirmed {
		t.Block, t.Position = r.block, r.position
	}
	for _, rival := range w.rivals(r) {
		if t.Conflicts = append(t.Conflicts, rival.id); !rival.confirmed && rival.held() {
			t.PoolConflicts = append(t.PoolConflicts, rival.id)
		}
	}
	if next := w.replacement(r); next != nil {
		t.ReplacedBy = &next.id
	}
	w.account(t, r, watched)
	return t
}

// account works out a transaction's amount, fee and details.
func (w *Wallet) account(t *Transaction, r *record, watched bool) {
	var debit, paid int64
	inputs, fromWatched := 0, false
	for _, point := range spent(r) {
		if o := w.ownerOf(point); o != nil && (watched || o.key != nil) {
			debit, inputs, fromWatched = debit+w.output(point).Value, inputs+1, fromWatched || o.key == nil
		}
	}
	category := "receive"
	switch {
	case !blockchain.IsCoinBaseTx(r.tx):
	case !r.confirmed:
		category = "orphan"
	case w.immature(r):
		category = "immature"
	default:
		category = "generate"
	}
	var received []Detail
	for i, out := range r.tx.TxOut {
		paid += out.Value
		a := w.describe(out.PkScript)
		ours := a.Mine || a.Watched && watched
		if ours && !w.immature(r) {
			t.Amount += out.Value
		}
		if inputs > 0 && a.Change {
			continue
		}
		if inputs > 0 {
			t.Details = append(t.Details, Detail{"send", a, i, -out.Value, fromWatched || a.Watched})
		}
		if ours {
			received = append(received, Detail{category, a, i, out.Value, a.Watched})
		}
	}
	t.Details, t.Amount = append(t.Details, received...), t.Amount-debit
	if inputs == len(r.tx.TxIn) {
		t.Fee = new(debit - paid)
		t.Amount += *t.Fee
	}
}

// Transaction returns one of the wallet's transactions. With watched, the scripts that it watches
// count as its own.
func (w *Wallet) Transaction(ctx context.Context, id chainhash.Hash, watched bool) (*Transaction, error) {
	if err := w.read(ctx); err != nil {
		return nil, err
	}
	defer w.mu.Unlock()
	r := w.txs[id]
	if r == nil || !r.sent && !w.concerns(r.tx) {
		return nil, errUnknownTx
	}
	return w.transaction(w.outlook(), r, watched), nil
}

// History visits the wallet's transactions, the newest first, until visit returns false. It must
// not call the wallet.
func (w *Wallet) History(ctx context.Context, watched bool, visit func(*Transaction) bool) error {
	if err := w.read(ctx); err != nil {
		return err
	}
	defer w.mu.Unlock()
	o := w.outlook()
	for _, r := range slices.SortedFunc(maps.Values(w.txs), func(a, b *record) int { return b.order - a.order }) {
		if !visit(w.transaction(o, r, watched)) {
			break
		}
	}
	return nil
}

// Received sums what a script of the wallet has been paid, by transactions with some confirmations.
func (w *Wallet) Received(ctx context.Context, script []byte, confirmations int32, immature bool) (sum int64, err error) {
	if err := w.read(ctx); err != nil {
		return 0, err
	}
	defer w.mu.Unlock()
	if w.ring.owners[string(script)] == nil {
		return 0, fail(errState, "Address not found in wallet")
	}
	o := w.outlook()
	for _, r := range w.txs {
		if o.standing(r).fate != waiting || w.confirmations(r) < confirmations || w.immature(r) && !immature {
			continue
		}
		for _, out := range r.tx.TxOut {
			if slices.Equal(out.PkScript, script) {
				sum += out.Value
			}
		}
	}
	return sum, nil
}
