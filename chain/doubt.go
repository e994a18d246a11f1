package chain

import (
	"maps"
	"slices"
	"time"

	"github.com/spar-node/spar/internal/storage/store"
)

// Doubt takes a block that a light node has accepted, and its descendants, back to
// pending. No sample undoes that: only Dispel does.
func (vs *Verdicts) Doubt(e *Entry) error {
	var batch store.Batch
	batch.Put(store.Doubts, e.Hash[:], nil)
	return vs.update(&batch, e, func(v *verdict) { v.doubted = true })
}

// Dispel records that a light node has had a block whole. If it was in doubt, it counts
// as accepted from now on, so that its challenge window starts again.
func (vs *Verdicts) Dispel(e *Entry) error {
	var batch store.Batch
	batch.Delete(store.Doubts, e.Hash[:])
	return vs.update(&batch, e, func(v *verdict) {
		if v.doubted {
			v.doubted, v.availableAt = false, time.Now()
		}
	})
}

// Doubted returns the blocks that are in doubt.
func (vs *Verdicts) Doubted() []*Entry {
	vs.index.mu.RLock()
	defer vs.index.mu.RUnlock()
	return slices.Collect(maps.Keys(vs.doubted))
}
