// Package wallet is a small wallet for test networks. Its seed is stored
// unencrypted, and it finds its coins by reading the node's chain.
package wallet

import (
	"errors"
	"fmt"
	"sync"

	"github.com/btcsuite/btcd/btcutil/v2/hdkeychain"
	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/internal/chain"
	"github.com/spar-node/spar/internal/chain/store"
	"github.com/spar-node/spar/internal/codec"
	"github.com/spar-node/spar/internal/fullnode"
)

var walletKey = []byte("wallet")

// A Wallet is safe for concurrent use.
type Wallet struct {
	db     *store.DB
	node   *fullnode.Node
	params *chaincfg.Params

	mu      sync.Mutex
	seed    []byte
	issued  [2]int // keys of each Kind
	keys    map[string]*Key
	own     *Key // receives change and, by default, mining rewards
	scanned *chain.Entry
	coins   map[wire.OutPoint]Unspent // as of scanned
}

// Open loads the node's wallet, or creates it.
func Open(db *store.DB, node *fullnode.Node) (*Wallet, error) {
	w := &Wallet{db: db, node: node, params: node.Index.Network().Bitcoin(), keys: map[string]*Key{}}
	data, err := db.Get(store.Meta, walletKey)
	if errors.Is(err, store.ErrNotFound) {
		if w.seed, err = hdkeychain.GenerateSeed(hdkeychain.RecommendedSeedLen); err == nil {
			_, err = w.NewKey(Segwit)
		}
		return w, err
	} else if err != nil {
		return nil, err
	}
	r := codec.NewReader("wallet", data)
	w.seed, w.issued = r.Bytes(hdkeychain.MaxSeedBytes), [2]int{r.Index(), r.Index()}
	if err := r.Finish(); err != nil {
		return nil, store.Damaged(err)
	}
	for kind, count := range w.issued {
		for index := range count {
			if _, err := w.derive(Kind(kind), index); err != nil {
				return nil, err
			}
		}
	}
	return w, nil
}

// derive follows BIP84 for segwit keys and BIP86 for taproot keys.
func (w *Wallet) derive(kind Kind, index int) (*Key, error) {
	const hardened = hdkeychain.HardenedKeyStart
	extended, err := hdkeychain.NewMaster(w.seed, w.params)
	purpose := [...]uint32{Segwit: 84, Taproot: 86}[kind]
	for _, step := range []uint32{hardened + purpose, hardened + w.params.HDCoinType, hardened, 0, uint32(index)} {
		if err == nil {
			extended, err = extended.Derive(step)
		}
	}
	if err != nil {
		return nil, fmt.Errorf("derive a key: %w", err)
	}
	private, err := extended.ECPrivKey()
	if err != nil {
		return nil, err
	}
	key, err := NewKey(private, kind, w.params)
	if err != nil {
		return nil, err
	}
	if w.keys[string(key.Script)] = key; w.own == nil {
		w.own = key
	}
	return key, nil
}

// NewKey issues the next key of a kind. It is on disk when this returns.
func (w *Wallet) NewKey(kind Kind) (*Key, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	key, err := w.derive(kind, w.issued[kind])
	if err != nil {
		return nil, err
	}
	w.issued[kind]++
	record := codec.AppendInt(codec.AppendInt(codec.AppendBytes(nil, w.seed), w.issued[Segwit]), w.issued[Taproot])
	return key, w.db.Put(store.Meta, walletKey, record)
}

// MiningScript returns the script that rewards go to when no address is given.
func (w *Wallet) MiningScript() []byte { return w.own.Script }
