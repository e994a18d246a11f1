package chain

import (
	"github.com/spar-node/spar/internal/storage/store"
)

// MarkFinal tells the index a light node's last final block, which it does not store. No bad-code
// proof touches that block or its ancestors, and the tip stays on its chain, whatever the work of
// others. To let the tip leave, mark an earlier block.
func (vs *Verdicts) MarkFinal(e *Entry) {
	x := vs.index
	x.mu.Lock()
	defer x.mu.Unlock()
	before, earlier := x.tip, vs.final
	if vs.final = e.lastAccepted(); vs.final.Contains(earlier) && x.tip.Contains(vs.final) {
		return
	}
	if x.heaviest = x.mostWork(isAccepted); !vs.followable(x.tip) || x.heaviest.outworks(x.tip) {
		x.tip = x.mostWork(vs.followable)
	}
	if x.tip != before {
		_ = x.saveTip() // a store that fails stops the node
		x.Changed.Fire()
	}
}

// Heaviest returns the end of the accepted chain with the most work. That is the tip, unless the
// chain lacks a light node's last final block.
func (x *Index) Heaviest() *Entry {
	x.mu.RLock()
	defer x.mu.RUnlock()
	if x.heaviest.outworks(x.tip) {
		return x.heaviest
	}
	return x.tip
}

// followable reports whether a block may be the tip. It needs the index's lock.
func (vs *Verdicts) followable(e *Entry) bool { return e.accepted && e.Contains(vs.final) }

func isAccepted(e *Entry) bool { return e.accepted }

func (e *Entry) lastAccepted() *Entry {
	if e.accepted {
		return e
	}
	return e.Ancestor(e.firstUnaccepted() - 1)
}

func (x *Index) saveTip() error {
	var batch store.Batch
	batch.Put(store.Meta, tipKey, x.tip.Hash[:])
	return x.db.Write(&batch)
}
