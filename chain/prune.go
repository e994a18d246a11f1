package chain

import (
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/btcsuite/btcd/chainhash/v2"
	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/spar-node/spar/internal/storage/store"
)

const (
	// keptHeaders is how many of its latest blocks a light node has whole headers of.
	keptHeaders = 128

	// restoredHeaders is how many pruned headers it holds after fetching them again.
	restoredHeaders = 256
)

// A Pruner drops the headers that a node can do without. It is safe for concurrent use.
type Pruner struct {
	index    *Index
	restored *lru.Cache[chainhash.Hash, []byte]
	holding  sync.RWMutex // taken before the index's lock
}

func newPruner(x *Index) *Pruner {
	restored, _ := lru.New[chainhash.Hash, []byte](restoredHeaders) // fails only for a size below 1
	return &Pruner{index: x, restored: restored}
}

// ErrForgotten reports a block whose header the index has dropped to make room.
var ErrForgotten = errors.New("the header has been dropped")

// A PrunedError names a block of which a light node has kept only Bitcoin's header.
// The block hash fixes the rest, so any peer can supply it.
type PrunedError struct{ Entry *Entry }

func (e PrunedError) Error() string {
	return fmt.Sprintf("the header of block %v is pruned", e.Entry.Hash)
}

// Prune deletes the roots and coinbases of old accepted blocks, up to last at most,
// and returns how many.
func (pr *Pruner) Prune(last *Entry) (int, error) {
	x := pr.index
	x.mu.Lock()
	defer x.mu.Unlock()
	var batch store.Batch
	count := 0
	for e := x.tip.Ancestor(min(x.tip.Fork(last).Height, x.tip.Height-keptHeaders)); e != nil && e.Parent != nil; e = e.Parent {
		if x.Proofs.byBlock[e] != nil {
			continue
		}
		if pr.Pruned(e) {
			break
		}
		batch.Delete(store.Headers, e.Hash[:])
		x.commitments.Remove(e)
		count++
	}
	return count, x.db.Write(&batch)
}

// Restore takes back a pruned header: for a while, or for good if its block has a proof.
func (pr *Pruner) Restore(h *Header) error {
	x := pr.index
	if err := x.checkAlone(h); err != nil {
		return err
	}
	pr.restored.Add(h.Hash(), h.Bytes())
	defer x.Changed.Fire()
	x.mu.RLock()
	defer x.mu.RUnlock()
	if hash := h.Hash(); x.Proofs.byBlock[x.entries[hash]] != nil {
		return x.db.Put(store.Headers, hash[:], h.Bytes())
	}
	return nil
}

// Pruned reports whether a block's header is not on disk.
func (pr *Pruner) Pruned(e *Entry) bool {
	_, err := pr.index.db.Get(store.Headers, e.Hash[:])
	return errors.Is(err, store.ErrNotFound)
}

// Unprune puts a pruned header back on disk.
func (pr *Pruner) Unprune(h *Header) error {
	if err := pr.index.checkAlone(h); err != nil {
		return err
	}
	var batch store.Batch
	hash := h.Hash()
	batch.Put(store.Headers, hash[:], h.Bytes())
	return pr.index.db.Write(&batch)
}

// Hold keeps Forget from running until the returned function is called.
func (pr *Pruner) Hold(e *Entry) (release func(), err error) {
	x := pr.index
	pr.holding.RLock()
	if x.Lookup(e.Hash) != e {
		pr.holding.RUnlock()
		return nil, ErrForgotten
	}
	return pr.holding.RUnlock, nil
}

// Forget drops the headers of blocks that are not available, except on the way to a
// goal, and to a block that is available, invalidated or has a proof. Each goal comes with
// the lead up to which its chain is kept.
func (pr *Pruner) Forget(goals map[*Entry]int) error {
	x := pr.index
	pr.holding.Lock()
	defer pr.holding.Unlock()
	x.mu.Lock()
	defer x.mu.Unlock()
	kept := make(map[*Entry]bool)
	keep := func(e *Entry) {
		for ; !e.accepted && !kept[e]; e = e.Parent {
			kept[e] = true
		}
	}
	for goal, lead := range goals {
		keep(goal.Ancestor(min(goal.Height, goal.firstUnaccepted()-1+int32(lead))))
	}
	for e := range x.Verdicts.bare {
		if x.Proofs.byBlock[e] != nil || e.verdict.invalidated || slices.ContainsFunc(e.children, func(child *Entry) bool { return child.verdict.available() }) {
			keep(e)
		}
	}
	var batch store.Batch
	var dropped []*Entry
	for e := range x.Verdicts.bare {
		if !kept[e] {
			dropped = append(dropped, e)
			batch.Delete(store.Headers, e.Hash[:])
			batch.Delete(store.Entries, e.Hash[:])
		}
	}
	if err := x.db.Write(&batch); err != nil {
		return err
	}
	parents := make(map[*Entry]bool)
	for _, e := range dropped {
		delete(x.entries, e.Hash)
		delete(x.leaves, e)
		delete(x.Verdicts.bare, e)
		x.commitments.Remove(e)
		parents[e.Parent] = true
	}
	for parent := range parents {
		if parent.children = slices.DeleteFunc(parent.children, x.forgotten); len(parent.children) == 0 && !x.forgotten(parent) {
			x.leaves[parent] = true
		}
	}
	if x.forgotten(x.bestHeader) {
		x.bestHeader = x.mostWork(func(e *Entry) bool { return e.fault == nil })
	}
	x.Changed.Fire()
	return nil
}

func (x *Index) forgotten(e *Entry) bool { return x.entries[e.Hash] != e }
