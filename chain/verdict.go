package chain

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"
	"sort"
	"time"

	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/storage/store"
)

// Verdicts records what a node concludes about each block, and works out which chain
// that leaves it on. It is safe for concurrent use.
type Verdicts struct {
	index *Index

	// Guarded by the index's lock.
	bare     map[*Entry]bool // entries whose blocks are not available
	doubted  map[*Entry]bool
	rollback *Rollback
	final    *Entry // always accepted

	opened     time.Time
	floor      time.Time // no block counts as accepted before this
	distrusted bool      // the clock, in this run
}

// A Reason says why a block is rejected. It is also the kind of a proof.
type Reason byte

// The reasons. All but BadCode are final. Invalidated is the operator's word: no proof
// is of that kind, and no peer hears of it.
const (
	NotRejected Reason = iota
	BadCode
	IncorrectCoding
	Fraud
	Invalidated
)

func (r Reason) String() string {
	return [...]string{"", "bad-code", "incorrect-coding", "fraud", "invalidated"}[r]
}

// Final reports whether the reason rejects a block whatever peers send.
func (r Reason) Final() bool { return r > BadCode }

// A verdict is what a node has concluded about one block, taken alone.
type verdict struct {
	availableAt time.Time // when a full node stored it, or a light node had its samples
	reason      Reason
	answered    int  // how many of its bad-code proofs a light node has lifted
	doubted     bool // a light node had its samples, and then could not get it whole
	invalidated bool
}

// rejection puts a proof before the operator's word.
func (v verdict) rejection() Reason {
	if v.invalidated && !v.reason.Final() {
		return Invalidated
	}
	return v.reason
}

// A State is a snapshot of the verdict on a block.
type State struct {
	Available bool // this block is, whatever its ancestors are
	Accepted  bool // it and all its ancestors are available and neither rejected nor doubted
	Doubted   bool // this block is

	// Reason is why Fault, this block or an ancestor, is rejected.
	Reason Reason
	Fault  *Entry

	AcceptedAt time.Time
}

func (v verdict) available() bool { return !v.availableAt.IsZero() }

// A Status is a block's verdict as getavailability reports it.
type Status string

// The statuses.
const (
	Sampling  Status = "sampling"
	Pending   Status = "pending"
	Available Status = "available"
	Rejected  Status = "rejected"
)

// Status returns a block's status. A block that is neither accepted nor rejected
// is pending if the node is stuck on it or on an ancestor.
func (vs *Verdicts) Status(e *Entry, stuck func(*Entry) bool) Status {
	x := vs.index
	const reach = 1024 // beyond any role's lookahead
	switch state := x.State(e); {
	case state.Fault != nil:
		return Rejected
	case state.Accepted:
		return Available
	case slices.ContainsFunc(vs.Doubted(), e.Contains) || slices.ContainsFunc(vs.Wanted(e, reach), stuck):
		return Pending
	}
	return Sampling
}

// Wanted returns the blocks that must still be obtained or sampled before goal
// is accepted, oldest first. It looks at no more than limit blocks.
func (vs *Verdicts) Wanted(goal *Entry, limit int) []*Entry {
	x := vs.index
	x.mu.RLock()
	defer x.mu.RUnlock()
	return slices.DeleteFunc(goal.Path(goal.firstUnaccepted(), limit), func(e *Entry) bool {
		doomed := e.fault != nil && e.fault.verdict.rejection().Final()
		return doomed || x.forgotten(e) || e.verdict.available() && e.verdict.reason == NotRejected
	})
}

// firstUnaccepted returns a height of the chain that ends in e, or the next above it.
func (e *Entry) firstUnaccepted() int32 {
	if e.Parent != nil && e.Parent.accepted && !e.accepted {
		return e.Height
	}
	return int32(sort.Search(int(e.Height)+1, func(h int) bool { return !e.Ancestor(int32(h)).accepted }))
}

// MarkAvailable records that a full node holds a block, or that a light node has
// all its samples. The changes in batch are written along with it.
func (vs *Verdicts) MarkAvailable(batch *store.Batch, e *Entry) error {
	x := vs.index
	return vs.update(batch, e, func(v *verdict) {
		if !v.available() {
			v.availableAt = time.Now()
		}
		if x.role == config.Full && v.reason == BadCode {
			v.reason = NotRejected // it holds every symbol of every stopping set
		}
	})
}

func (vs *Verdicts) update(batch *store.Batch, e *Entry, change func(*verdict)) error {
	x := vs.index
	x.mu.Lock()
	defer x.mu.Unlock()
	if x.forgotten(e) {
		return ErrForgotten
	}
	v := e.verdict
	change(&v)
	x.putEntry(batch, e, v)
	write := x.db.Write
	if v.invalidated != e.verdict.invalidated {
		write = x.db.Commit // no peer would say it again
	}
	if err := write(batch); err != nil {
		return err
	}
	return vs.apply(e, v)
}

// apply sets a verdict that is already stored, and works out what follows from it.
func (vs *Verdicts) apply(e *Entry, v verdict) error {
	x := vs.index
	defer x.Changed.Fire()
	before := x.tip
	e.verdict = v
	for stack := []*Entry{e}; len(stack) > 0; {
		next := stack[len(stack)-1]
		stack = stack[:len(stack)-1]
		if vs.derive(next) || next == e {
			stack = append(stack, next.children...)
		}
		// No tip is left for an equal one, but of those that become accepted together one is first.
		if x.tip != before && vs.followable(next) && vs.rank(next, x.tip) < 0 {
			x.tip = next
		}
	}
	if vs.final = vs.final.lastAccepted(); !x.heaviest.accepted {
		x.heaviest = x.mostWork(isAccepted)
	}
	if !x.tip.accepted {
		x.tip = x.mostWork(vs.followable)
		if v.rejection() != Invalidated {
			vs.rollback = &Rollback{From: before, Fault: e, Reason: v.reason, At: time.Now()}
		} else if !x.tip.outworks(e.Parent) {
			x.tip = e.Parent
		}
	}
	if x.bestHeader.fault != nil {
		x.bestHeader = x.mostWork(func(e *Entry) bool { return e.fault == nil })
	}
	if x.tip == before {
		return nil
	}
	return x.saveTip()
}

// A Rollback is the undoing of accepted blocks by a proof, or by a doubt.
type Rollback struct {
	From   *Entry // the tip before
	Fault  *Entry
	Reason Reason
	At     time.Time
}

func (r *Rollback) String() string {
	cause := fmt.Sprint("is rejected for ", r.Reason)
	if r.Reason == NotRejected {
		cause = "cannot be had whole"
	}
	return fmt.Sprintf("rolled back the accepted blocks from height %d to %d: block %v %s", r.Fault.Height, r.From.Height, r.Fault.Hash, cause)
}

// LastRollback returns the latest rollback since the node started, or nil if there
// was none or its cause has been lifted.
func (vs *Verdicts) LastRollback() *Rollback {
	x := vs.index
	x.mu.RLock()
	defer x.mu.RUnlock()
	if vs.rollback == nil || vs.rollback.Fault.fault == nil && !vs.doubted[vs.rollback.Fault] {
		return nil
	}
	return vs.rollback
}

// derive works out an entry's state from its verdict and its parent's state, and
// reports whether its descendants may be affected.
func (vs *Verdicts) derive(e *Entry) bool {
	x := vs.index
	if vs.bare[e] = true; e.verdict.available() {
		delete(vs.bare, e)
	}
	if vs.doubted[e] = true; !e.verdict.doubted {
		delete(vs.doubted, e)
	}
	fault := e.Parent.fault
	if own := e.verdict.rejection(); own.Final() || own != NotRejected && fault == nil {
		fault = e
	}
	accepted := fault == nil && e.Parent.accepted && e.verdict.available() && !e.verdict.doubted
	affects := fault != nil || fault != e.fault || accepted != e.accepted
	e.fault, e.accepted, e.since = fault, accepted, e.verdict.availableAt
	if e.Parent.since.After(e.since) {
		e.since = e.Parent.since
	}
	if accepted && e.outworks(x.heaviest) {
		x.heaviest = e
	}
	if e.outworks(x.tip) && vs.followable(e) {
		x.tip = e
	}
	if fault == nil && e.outworks(x.bestHeader) {
		x.bestHeader = e
	}
	return affects
}

// rank puts the chain with more work first. Of equal ones it prefers that which the node had
// first. So a node that has followed a bad block returns to the tip of the peers that never did.
func (vs *Verdicts) rank(a, b *Entry) int {
	switch order := b.Work.Cmp(a.Work); {
	case order != 0:
		return order
	case a.accepted != b.accepted:
		return firstIf(a.accepted)
	case !a.accepted:
		return 0
	}
	return cmp.Or(a.since.Compare(b.since), a.verdict.availableAt.Compare(b.verdict.availableAt))
}

func firstIf(first bool) int {
	if first {
		return -1
	}
	return 1
}

func (x *Index) mostWork(eligible func(*Entry) bool) *Entry {
	best := x.genesis
	for _, e := range x.entries {
		if eligible(e) && cmp.Or(x.Verdicts.rank(e, best), bytes.Compare(e.Hash[:], best.Hash[:])) < 0 {
			best = e
		}
	}
	return best
}

// Lead returns how far a block is beyond its last accepted ancestor.
func (vs *Verdicts) Lead(e *Entry) int {
	x := vs.index
	x.mu.RLock()
	defer x.mu.RUnlock()
	return int(e.Height-e.firstUnaccepted()) + 1
}

// Bare returns the number of headers whose blocks are not available.
func (vs *Verdicts) Bare() int {
	x := vs.index
	x.mu.RLock()
	defer x.mu.RUnlock()
	return len(vs.bare)
}
