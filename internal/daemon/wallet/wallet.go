// Package wallet is a small wallet for test networks. Its seed is stored
// unencrypted, and it finds its coins by reading the node's chain.
package wallet

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"sync"

	"github.com/btcsuite/btcd/btcutil/v2/hdkeychain"
	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/fullnode"
	"github.com/spar-node/spar/internal/base/atomicfile"
	"github.com/spar-node/spar/internal/storage/store"
)

// A file is what the wallet stores.
type file struct {
	Seed   []byte `json:"seed"`
	Issued [2]int `json:"issued"` // keys of each Kind
}

// A Wallet is safe for concurrent use.
type Wallet struct {
	path   string
	node   *fullnode.Node
	params *chaincfg.Params

	mu sync.Mutex
	file
	keys    map[string]*Key
	own     *Key // receives change and, by default, mining rewards
	scanned *chain.Entry
	coins   map[wire.OutPoint]Unspent // as of scanned
}

// Open loads the node's wallet, or creates it.
func Open(db *store.DB, node *fullnode.Node) (*Wallet, error) {
	w := &Wallet{path: db.KeyFile("wallet.json"), node: node, params: node.Index.Bitcoin(), keys: map[string]*Key{}}
	data, err := os.ReadFile(w.path)
	if errors.Is(err, fs.ErrNotExist) {
		if w.Seed, err = hdkeychain.GenerateSeed(hdkeychain.RecommendedSeedLen); err == nil {
			_, err = w.NewKey(Segwit)
		}
		return w, err
	} else if err != nil {
		return nil, err
	}
	if err := json.Unmarshal(data, &w.file); err != nil || w.Issued[Segwit] < 1 || len(w.Seed) != hdkeychain.RecommendedSeedLen {
		return nil, fmt.Errorf("%s is damaged; restore it from a backup, or move it away to get an empty wallet", w.path)
	}
	for kind, count := range w.Issued {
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
	extended, err := hdkeychain.NewMaster(w.Seed, w.params)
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
	key, err := w.derive(kind, w.Issued[kind])
	if err != nil {
		return nil, err
	}
	w.Issued[kind]++
	data, err := json.Marshal(w.file)
	if err != nil {
		return nil, err
	}
	return key, atomicfile.Write(w.path, data, 0o600)
}

// MiningScript returns the script that rewards go to when no address is given.
func (w *Wallet) MiningScript() []byte { return w.own.Script }
