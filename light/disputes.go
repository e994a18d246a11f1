package light

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"go.uber.org/zap"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/peering/transfer"
	"github.com/spar-node/spar/internal/storage/pool"
	"github.com/spar-node/spar/light/internal/whole"
	"github.com/spar-node/spar/light/internal/witness"
	"github.com/spar-node/spar/p2p"
)

const (
	// heldBytes bounds the disputed blocks that the node has in memory.
	heldBytes = 32 << 20

	// lastOffer is the longest pause before a witness is offered a block again.
	lastOffer = time.Hour

	// smallOffer crosses any link in time, so if it fails the witness has had its chance.
	smallOffer = 256 << 10
)

// A court settles disputes: it gets the block whole and hands it to the witness, or takes
// it back to pending. One loop owns its state. Fetches and offers run in goroutines of their
// own, and hand back the step that follows.
type court struct {
	*witnesses
	kept   *pool.Pool
	totals *Totals

	steps   chan func() error
	workers sync.WaitGroup

	cases    map[peer.ID]*dispute
	held     map[*chain.Entry]*heldBlock
	doubts   map[*chain.Entry]*doubt
	fetching map[transfer.Class]bool // for a dispute
	retrying bool                    // for a block in doubt
	lastGood peer.ID                 // the source of the last block
}

// A dispute is one witness's, about one block.
type dispute struct {
	witness  peer.ID
	block    *chain.Entry
	opened   time.Time
	due      time.Time // of the next fetch or offer
	pause    time.Duration
	offering bool
	fetched  bool
	prepaid  bool // a download is charged together with the offer after it
	charges  []witness.Charge
}

type heldBlock struct {
	data []byte
	used time.Time
}

func newCourt(w *witnesses, kept *pool.Pool, totals *Totals) *court {
	return &court{
		witnesses: w, kept: kept, totals: totals, steps: make(chan func() error),
		cases: map[peer.ID]*dispute{}, held: map[*chain.Entry]*heldBlock{}, doubts: map[*chain.Entry]*doubt{}, fetching: map[transfer.Class]bool{},
	}
}

func (c *court) run(ctx context.Context) error {
	ctx, cancel := context.WithCancel(ctx)
	defer c.workers.Wait()
	defer cancel()
	ticker := time.NewTicker(min(c.rules.Delay/10, time.Second))
	defer ticker.Stop()
	for {
		peers := c.Host.PeersChanged.Next()
		if err := c.tick(); err != nil {
			return err
		}
		c.review()
		c.pursue(ctx)
		c.retryDoubts(ctx)
		select {
		case <-ctx.Done():
			return nil
		case <-peers:
		case <-ticker.C:
		case step := <-c.steps:
			if err := step(); err != nil {
				c.Log.Error("cannot settle a dispute", zap.Error(err)) // it stays open
			}
		}
	}
}

// spawn does work beside the loop, and then runs the step that it returns in the loop.
func (c *court) spawn(ctx context.Context, work func() (step func() error)) {
	c.workers.Go(func() {
		step := work()
		if ctx.Err() != nil {
			return // being stopped is no evidence against a block
		}
		select {
		case c.steps <- step:
		case <-ctx.Done():
		}
	})
}

// review opens and closes cases as the witnesses stand, and drops the blocks that none needs.
func (c *court) review() {
	now, disputed := time.Now(), make(map[peer.ID]*chain.Entry)
	for _, s := range c.standings() {
		if s.Disputed != nil {
			disputed[s.ID] = s.Disputed
		}
	}
	for id, d := range c.cases {
		if disputed[id] == d.block {
			continue
		}
		if state := c.Index.State(d.block); state.Doubted || state.Fault != nil {
			c.refund(d)
		}
		delete(c.cases, id)
	}
	for id, e := range disputed {
		if c.cases[id] == nil {
			c.cases[id] = &dispute{witness: id, block: e, opened: now, due: now, pause: c.rules.Delay}
			c.totals.Disputes.Add(1)
			c.Log.Warn("block disputed: a dialled peer lacks it", zap.Stringer("block", e.Hash), zap.Int32("height", e.Height), zap.Stringer("peer", id))
		}
	}
	room := heldBytes
	for _, e := range slices.SortedFunc(maps.Keys(c.held), func(a, b *chain.Entry) int { return c.held[b].used.Compare(c.held[a].used) }) {
		if room -= len(c.held[e].data); room < 0 || now.Sub(c.held[e].used) > 5*c.rules.Delay {
			delete(c.held, e)
		}
	}
}

// pursue takes the next step in each case that is due, the longest due first.
func (c *court) pursue(ctx context.Context) {
	now := time.Now()
	for _, d := range slices.SortedFunc(maps.Values(c.cases), func(a, b *dispute) int { return a.due.Compare(b.due) }) {
		switch held := c.held[d.block]; {
		case d.offering || d.due.After(now):
		case held != nil && c.Host.IsPeer(d.witness):
			if d.prepaid || c.charge(d, c.Sync.OfferSize(d.witness, d.block)) {
				held.used, d.fetched, d.prepaid = now, true, false
				c.offer(ctx, d, held.data)
			}
		// A witness that has left since is still owed the verdict, but not a second download.
		case held == nil && !c.fetching[c.class(d)] && (c.Host.IsPeer(d.witness) || !d.fetched):
			if c.charge(d, d.block.PayloadSize, c.Sync.OfferSize(d.witness, d.block)) {
				c.fetch(ctx, d)
			}
		}
	}
}

// class puts a named witness's dispute before all others.
func (c *court) class(d *dispute) transfer.Class {
	if c.Host.Chosen(d.witness) {
		return transfer.NamedDisputes
	}
	return transfer.Rest
}

func (c *court) charge(d *dispute, moves ...int) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	charge, paid := c.panel.Charge(d.witness, time.Now(), moves...)
	if paid {
		d.charges = append(d.charges, charge)
	}
	return paid
}

func (c *court) refund(d *dispute) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, charge := range d.charges {
		charge.Refund()
	}
	d.charges = nil
}

func (c *court) fetch(ctx context.Context, d *dispute) {
	e, first, class := d.block, c.lastGood, c.class(d)
	c.fetching[class] = true
	c.spawn(ctx, func() func() error {
		result, err := c.fetchWhole(ctx, e, first, class)
		return func() error {
			c.fetching[class], d.due = false, time.Now()
			if err == nil {
				d.fetched, d.prepaid = true, true
				return c.settle(e, result)
			}
			return c.failed(d)
		}
	})
}

// failed takes a block that could not be had back to pending.
func (c *court) failed(d *dispute) error {
	e := d.block
	// The case may have closed only because the chain has changed, which an attacker can arrange.
	if state := c.Index.State(e); !state.Accepted || c.cases[d.witness] != d && c.holds(d.witness, e) {
		return nil
	}
	// All witnesses have held a final block, so one that now lacks it takes nothing back.
	if c.final(e) {
		c.mu.Lock()
		defer c.mu.Unlock()
		if last := len(d.charges) - 1; last >= 0 {
			d.charges[last].Refund()
			d.charges = d.charges[:last]
		}
		d.due = time.Now().Add(c.rules.Patience() / 8)
		return nil
	}
	c.refund(d)
	before := c.Index.Verdicts.LastRollback()
	err := c.Index.Verdicts.Doubt(e)
	c.Log.Warn("block pending: it is disputed, and cannot be had whole", zap.Stringer("block", e.Hash), zap.Int32("height", e.Height))
	if rollback := c.Index.Verdicts.LastRollback(); rollback != nil && rollback != before {
		c.Log.Warn(rollback.String())
	}
	return err
}

// settle takes in what a fetch has brought.
func (c *court) settle(e *chain.Entry, result whole.Result) error {
	if result.Miscoded != nil {
		return c.Sync.Consider(e, result.Miscoded)
	}
	c.held[e], c.lastGood = &heldBlock{result.Data, time.Now()}, result.From
	if !c.Index.State(e).Doubted {
		return nil
	}
	c.Log.Info("block available again: it was had whole", zap.Stringer("block", e.Hash), zap.Int32("height", e.Height))
	return c.Index.Verdicts.Dispel(e)
}

// offer hands a block to a witness. Its next answer says what came of that.
func (c *court) offer(ctx context.Context, d *dispute, data []byte) {
	e := d.block
	d.offering = true
	c.spawn(ctx, func() func() error {
		// The witness may have to ask for the header.
		_ = c.Sync.Restore(ctx, e)
		err := c.Sync.HandOver(ctx, c.class(d), d.witness, e, data, &c.totals.DisputeBytes)
		if err != nil && !c.Host.Judge(d.witness, err) {
			c.Log.Debug("offer failed", zap.Stringer("peer", d.witness), zap.Stringer("block", e.Hash), zap.Error(err))
		}
		return func() error {
			// A large offer that breaks off may be the link's fault. Only its budget ends the
			// attempts for a discovered witness, so those do not slow down.
			delivered := err == nil || errors.Is(err, p2p.ErrRefused) || c.Sync.OfferSize(d.witness, e) <= smallOffer
			if d.offering, d.due = false, time.Now().Add(d.pause); delivered || c.Host.Chosen(d.witness) {
				d.pause = min(2*d.pause, max(lastOffer, 2*c.rules.Delay))
			}
			c.mu.Lock()
			defer c.mu.Unlock()
			c.panel.Offered(d.witness, e, delivered, time.Now())
			return nil
		}
	})
}
