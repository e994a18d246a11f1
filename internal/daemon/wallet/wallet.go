// Package wallet is a node's wallets. Each has a file with its seed, unencrypted, and the
// payments that are not settled, and an index of its transactions in the node's database.
// It follows the chain through the Chain interface, on either role.
package wallet

import (
	"context"
	"crypto/sha256"
	"sync"
	"time"

	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"go.uber.org/zap"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/base/notify"
	"github.com/spar-node/spar/internal/storage/store"
)

// Config is what wallets need.
type Config struct {
	DB    *store.DB
	Index *chain.Index
	Chain Chain
	Log   *zap.Logger

	// OnDemand leaves it to the first call to make the default wallet.
	OnDemand bool

	// Patience is how long calls wait for a scan, or 0 for no limit. After it, those that read
	// answer from what is known, and those that spend are refused.
	Patience time.Duration
}

// A Wallet is safe for concurrent use.
type Wallet struct {
	Config
	name, fileName string
	prefix         []byte // of its keys in the database
	params         *chaincfg.Params
	miningScript   []byte

	// spending is held from choosing coins until the node has answered, which may take long.
	spending chan struct{}

	poked, rounds notify.Signal
	stopped       chan struct{}
	stop          func() // nil until it runs; guarded by the lock of its Wallets

	mu     sync.Mutex
	closed bool
	file   file
	onDisk []byte
	filed  []*record // the payments in the file
	ring   keyring
	book
	scanState
	pool     []*btcutil.Tx
	verified bool    // the pool is
	sending  *record // a payment that is on disk, and that the node has yet to answer for
	sends    int
	feeRate  int64
	locked   map[wire.OutPoint]bool
}

// open reads a wallet's file and its index. A fresh one has just been made.
func open(cfg Config, name string, fresh bool) (*Wallet, error) {
	w := &Wallet{
		Config: cfg, name: name, fileName: fileName(name), params: cfg.Index.Bitcoin(), book: newBook(),
		spending: make(chan struct{}, 1), stopped: make(chan struct{}), locked: map[wire.OutPoint]bool{},
	}
	w.Log = cfg.Log.With(zap.String("wallet", name))
	var err error
	if w.onDisk, err = cfg.DB.ReadKey(w.fileName); err != nil {
		return nil, err
	}
	if w.file, err = parseFile(w.onDisk); err != nil {
		return nil, cfg.DB.DamagedKey(w.fileName, err.Error())
	}
	f := &w.file
	id := sha256.Sum256(append([]byte("index of wallet "+name), f.Seed...))
	w.prefix = id[:8]
	w.ring = keyring{
		params: w.params, seed: f.Seed, keyless: f.Keyless, owners: map[string]*owner{},
		issued: [branches]int{f.Issued[Segwit], f.Issued[Taproot], f.Change[Segwit], f.Change[Taproot]},
	}
	for _, script := range f.Watched {
		w.ring.add(script, &owner{})
	}
	if !f.Keyless {
		first, err := w.ring.key(branch(Segwit), 0)
		if err != nil {
			return nil, err
		}
		w.miningScript = first.Script
	}
	return w, w.loadIndex(fresh)
}

// Name is empty for the default wallet.
func (w *Wallet) Name() string { return w.name }

// Keyless reports whether the wallet only watches.
func (w *Wallet) Keyless() bool { return w.ring.keyless }

// MiningScript returns the script that rewards go to when no address is given.
func (w *Wallet) MiningScript() []byte { return w.miningScript }

// used reports whether the wallet has more than the one key that the default wallet starts with.
// It needs the lock.
func (w *Wallet) used() bool {
	return w.ring.issued != [branches]int{1} || len(w.txs)+len(w.file.Watched)+len(w.file.Labels) > 0
}

// Info is a wallet's state.
type Info struct {
	Balances
	Transactions               int
	LookAhead, ChangeLookAhead int
	FeeRate                    int64
	Scan                       *Scan // nil unless the wallet is behind the chain
}

// A Scan is the progress of reading the chain.
type Scan struct {
	Duration time.Duration
	Progress float64 // from 0 to 1
	Failure  error   // of the last attempt
}

// Info waits only briefly for a scan.
func (w *Wallet) Info(ctx context.Context) (Info, error) {
	if err := w.catchUp(ctx, infoPatience); ctx.Err() != nil {
		return Info{}, err
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	info := Info{Balances: w.balances(0), FeeRate: w.feeRate, Scan: w.progress()}
	for _, r := range w.txs {
		if w.concerns(r.tx) {
			info.Transactions++
		}
	}
	if !w.Keyless() {
		info.LookAhead, info.ChangeLookAhead = w.ring.gap(branch(Segwit)), w.ring.gap(changeBranch(Segwit))
	}
	return info, nil
}
