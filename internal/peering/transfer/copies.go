package transfer

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/internal/base/fair"
)

const (
	// copyBytes bounds the copies. A quarter, which each rank of peers can have, holds the largest proof.
	copyBytes = 64 << 20

	// pieceCost is charged for each piece beside its bytes, or tiny ones would hold far more than they pay for.
	pieceCost = 512

	// keepTime is how long a copy waits for its next piece.
	keepTime = 15 * time.Minute

	keptSpoilt = 1024
)

// ErrFalse is wrapped by a Thing's Check if the bytes are not the thing's.
var ErrFalse = errors.New("the bytes are false")

// A Thing is bytes that can be checked only when all have come.
type Thing struct {
	Key   string
	Limit int // of its size; a short piece ends it sooner

	Check func(ctx context.Context, data []byte) error
}

// Copies holds the starts of things, across time-outs and sources. All sources of a thing add to one
// copy. If that proves false, each starts a copy of its own, so that the next false one names its sender.
// It is safe for concurrent use.
type Copies struct {
	room fair.Pool

	mu     sync.Mutex
	held   map[copyKey]*partial
	spoilt *simplelru.LRU[string, bool]
}

type copyKey struct {
	thing string
	owner peer.ID // or empty for the shared copy
}

type partial struct {
	pieces [][]byte
	size   int
	sender peer.ID // or empty if there are several
	lease  *fair.Lease
	expiry *time.Timer
	grown  time.Time
}

func newCopies() *Copies {
	spoilt, _ := simplelru.NewLRU[string, bool](keptSpoilt, nil) // fails only for a size below 1
	return &Copies{room: fair.Pool{Limit: copyBytes}, held: map[copyKey]*partial{}, spoilt: spoilt}
}

// Step returns the step that gets a thing from a source, given how to ask for a range of it. The source may
// send more than is asked for.
func (c *Copies) Step(t Thing, source peer.ID, ask func(ctx context.Context, offset, length int) ([]byte, error)) Step {
	return func(ctx context.Context, room int) (bool, error) {
		offset := c.Size(t.Key, source)
		length := min(room, t.Limit-offset)
		piece, err := ask(ctx, offset, length)
		if err != nil {
			return false, err
		}
		return c.Add(ctx, t, source, offset, piece, len(piece) < length)
	}
}

// Size returns how much there is of the copy that a source adds to.
func (c *Copies) Size(thing string, source peer.ID) int {
	c.mu.Lock()
	defer c.mu.Unlock()
	if p := c.held[c.key(thing, source)]; p != nil {
		return p.size
	}
	return 0
}

func (c *Copies) key(thing string, source peer.ID) copyKey {
	if c.spoilt.Contains(thing) {
		return copyKey{thing, source}
	}
	return copyKey{thing: thing}
}

// Add takes a piece, unless another has come first, and checks the thing if that completes it. It reports
// whether the check has passed. The bytes are charged to the context's owner.
func (c *Copies) Add(ctx context.Context, t Thing, source peer.ID, offset int, piece []byte, last bool) (done bool, err error) {
	whole, err := c.append(fair.OwnerOf(ctx), t, source, offset, piece, last)
	if whole == nil {
		return false, err
	}
	c.mu.Lock()
	c.makeRoom(whole.size)
	c.mu.Unlock()
	ctx, release := c.room.Hold(ctx)
	defer release()
	if err := fair.Charge(ctx, whole.size); err != nil {
		return false, err
	}
	data := slices.Concat(whole.pieces...)
	whole.pieces = nil
	if err = t.Check(ctx, data); errors.Is(err, ErrFalse) {
		c.mu.Lock()
		defer c.mu.Unlock()
		if c.spoilt.Add(t.Key, true); whole.sender != source {
			return false, nil
		}
	}
	return err == nil, err
}

// append returns the copy if it is whole.
func (c *Copies) append(owner fair.Owner, t Thing, source peer.ID, offset int, piece []byte, last bool) (*partial, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	key := c.key(t.Key, source)
	p := &partial{sender: source}
	if old := c.held[key]; old != nil {
		if p.pieces, p.size = old.pieces, old.size; old.sender != source {
			p.sender = ""
		}
	}
	if offset != p.size {
		return nil, nil
	}
	c.drop(key, c.held[key])
	if p.pieces, p.size = append(p.pieces, slices.Clone(piece)), p.size+len(piece); last || p.size >= t.Limit {
		return p, nil
	}
	forget := func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.drop(key, p)
	}
	cost := p.size + pieceCost*len(p.pieces)
	c.makeRoom(cost)
	if p.lease = c.room.Take(owner, cost, func() { go forget() }); p.lease == nil {
		return nil, fair.ErrBusy
	}
	c.held[key], p.expiry, p.grown = p, time.AfterFunc(keepTime, forget), time.Now()
	return nil, nil
}

// makeRoom drops copies that have stopped growing, before the pool drops the largest.
func (c *Copies) makeRoom(bytes int) {
	for key, p := range c.held {
		if c.room.Used()+bytes <= copyBytes {
			return
		} else if time.Since(p.grown) > giveUpTime {
			c.drop(key, p)
		}
	}
}

func (c *Copies) drop(key copyKey, p *partial) {
	if p != nil && c.held[key] == p {
		p.lease.Release()
		p.expiry.Stop()
		delete(c.held, key)
	}
}
