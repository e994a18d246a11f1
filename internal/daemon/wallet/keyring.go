package wallet

import (
	"crypto/sha256"
	"fmt"

	"github.com/btcsuite/btcd/address/v2"
	"github.com/btcsuite/btcd/btcutil/v2/hdkeychain"
	"github.com/btcsuite/btcd/chaincfg/v2"
)

// How many keys beyond the last one in use a wallet looks for. Keys for change are used in
// order, so a restored wallet needs fewer of those.
const (
	lookAhead               = 100
	restoredLookAhead       = 1000
	restoredChangeLookAhead = 200
)

// A branch is a sequence of keys: those of each Kind for receiving, and then for change.
type branch int

const branches = 4

func changeBranch(kind Kind) branch { return branch(kind) + 2 }

func (b branch) kind() Kind   { return Kind(b % 2) }
func (b branch) change() bool { return b >= 2 }

// An owner is why a script concerns the wallet. A script that is only watched has no key.
type owner struct {
	key    *Key
	branch branch
	index  int
}

// A keyring is the scripts that a wallet looks for.
type keyring struct {
	params  *chaincfg.Params
	seed    []byte
	keyless bool

	issued   [branches]int // or seen in use
	paid     [branches]int // up to the last seen in a block
	restored bool          // another copy of the seed may have issued more

	parents [branches]*hdkeychain.ExtendedKey
	keys    [branches][]*Key
	owners  map[string]*owner // by script
	hashes  [][32]byte        // of those scripts; it only grows, so a copy of the slice is safe to read
}

func (k *keyring) gap(b branch) int {
	switch {
	case !k.restored:
		return lookAhead
	case b.change():
		return restoredChangeLookAhead
	}
	return restoredLookAhead
}

// nextChange returns the index of the key for a transaction's change. Those that no block
// ever holds must not take it beyond what an older copy of the wallet looks for.
func (k *keyring) nextChange(b branch) int { return min(k.issued[b], k.paid[b]+lookAhead-1) }

// path follows BIP84 for segwit keys and BIP86 for taproot keys. Its first three steps are hardened.
func (k *keyring) path(b branch) [4]uint32 {
	return [4]uint32{[...]uint32{Segwit: 84, Taproot: 86}[b.kind()], k.params.HDCoinType, 0, uint32(b / 2)}
}

func (k *keyring) parent(b branch) (*hdkeychain.ExtendedKey, error) {
	if k.parents[b] != nil {
		return k.parents[b], nil
	}
	extended, err := hdkeychain.NewMaster(k.seed, k.params)
	for depth, step := range k.path(b) {
		if depth < 3 {
			step += hdkeychain.HardenedKeyStart
		}
		if err == nil {
			extended, err = extended.Derive(step)
		}
	}
	k.parents[b] = extended
	return extended, err
}

// fingerprint is BIP32's, of the master key.
func (k *keyring) fingerprint() ([]byte, error) {
	master, err := hdkeychain.NewMaster(k.seed, k.params)
	if err != nil {
		return nil, err
	}
	public, err := master.ECPubKey()
	if err != nil {
		return nil, err
	}
	return address.Hash160(public.SerializeCompressed())[:4], nil
}

// key derives a branch as far as an index.
func (k *keyring) key(b branch, index int) (*Key, error) {
	if k.keyless {
		return nil, errNoKeys
	}
	for next := len(k.keys[b]); next <= index; next++ {
		extended, err := k.parent(b)
		if err == nil {
			extended, err = extended.Derive(uint32(next))
		}
		if err != nil {
			return nil, fmt.Errorf("derive a key: %w", err)
		}
		private, err := extended.ECPrivKey()
		if err != nil {
			return nil, err
		}
		key, err := NewKey(private, b.kind(), k.params)
		if err != nil {
			return nil, err
		}
		k.keys[b] = append(k.keys[b], key)
		k.add(key.Script, &owner{key, b, next})
	}
	return k.keys[b][index], nil
}

func (k *keyring) add(script []byte, o *owner) {
	known := k.owners[string(script)]
	if known == nil {
		k.hashes = append(k.hashes, sha256.Sum256(script))
	}
	if known == nil || o.key != nil {
		k.owners[string(script)] = o
	}
}

// fill derives the keys to look ahead for. It is put off until the wallet is used.
func (k *keyring) fill() error {
	for b := branch(0); b < branches && !k.keyless; b++ {
		if _, err := k.key(b, k.issued[b]+k.gap(b)-1); err != nil {
			return err
		}
	}
	return nil
}

// use notes that a script has been paid, so that its key is not issued again.
func (k *keyring) use(o *owner, confirmed bool) {
	if o.key == nil {
		return
	}
	if k.issued[o.branch] = max(k.issued[o.branch], o.index+1); confirmed {
		k.paid[o.branch] = max(k.paid[o.branch], o.index+1)
	}
}
