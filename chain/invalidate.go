package chain

import (
	"errors"
	"slices"

	"github.com/spar-node/spar/internal/storage/store"
)

// ErrGenesis reports an attempt to invalidate the genesis block.
var ErrGenesis = errors.New("the genesis block cannot be invalidated")

// Invalidate rejects a block and its descendants on the operator's word, until Reconsider.
// On a full node it is the ledger's to call.
func (vs *Verdicts) Invalidate(e *Entry) error {
	if e.Parent == nil {
		return ErrGenesis
	}
	var batch store.Batch
	batch.Put(store.Invalidated, e.Hash[:], nil)
	return vs.update(&batch, e, func(v *verdict) { v.invalidated = true })
}

// Reconsider undoes Invalidate for a block, its ancestors and its descendants, and returns
// those that it was called for, the lowest first. What a proof rejects stays rejected.
func (vs *Verdicts) Reconsider(e *Entry) ([]*Entry, error) {
	var kin []*Entry
	vs.index.mu.RLock()
	for _, other := range vs.index.entries {
		if other.verdict.invalidated && (other.Contains(e) || e.Contains(other)) {
			kin = append(kin, other)
		}
	}
	vs.index.mu.RUnlock()
	slices.SortFunc(kin, func(a, b *Entry) int { return int(a.Height - b.Height) })
	// The highest go first, so that the tip does not stop on the way.
	for _, other := range slices.Backward(kin) {
		var batch store.Batch
		batch.Delete(store.Invalidated, other.Hash[:])
		if err := vs.update(&batch, other, func(v *verdict) { v.invalidated = false }); err != nil {
			return nil, err
		}
	}
	return kin, nil
}
