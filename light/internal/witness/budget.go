package witness

import (
	"maps"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
)

const (
	// DailyBudget is the bytes that the discovered witnesses of one address group may have the
	// node download and upload. It goes by group because keys are free.
	DailyBudget = 64 << 20

	// leastCost stands for the requests and handshakes around a small block.
	leastCost = 16 << 10

	day = 24 * time.Hour
)

type budget struct {
	since time.Time
	spent int
}

// A Charge is the cost of moving a block, for a witness's sake.
type Charge struct {
	budget *budget // nil if it was free
	bytes  int
}

// Charge reports whether a witness can pay for moves of the block that it disputes, each of some bytes.
// If it cannot, the node owes it nothing, and time outvotes it.
func (p *Panel) Charge(id peer.ID, now time.Time, moves ...int) (Charge, bool) {
	w := p.find(id)
	if w == nil || w.Named {
		return Charge{}, w != nil
	}
	if p.budgets[w.Group] == nil {
		p.budgets[w.Group] = &budget{since: now}
	}
	c := Charge{budget: p.budgets[w.Group]}
	for _, size := range moves {
		c.bytes += max(size, leastCost)
	}
	if w.overdrawn = c.budget.spent+c.bytes > DailyBudget; w.overdrawn {
		return Charge{}, false
	}
	c.budget.spent += c.bytes
	return c, true
}

// Refund undoes a charge, once the witness has been proved right.
func (c Charge) Refund() {
	if c.budget != nil {
		c.budget.spent -= c.bytes
	}
}

func (p *Panel) expireBudgets(now time.Time) {
	maps.DeleteFunc(p.budgets, func(_ string, b *budget) bool { return now.Sub(b.since).Abs() >= day })
}
