// Package pool keeps the verified symbols of blocks that some node still lacks.
//
// An attacker hands out a symbol once, so the pool is no cache: it is on disk, and when
// it is full the chain with the least work makes room.
package pool

import (
	"encoding/binary"
	"errors"
	"maps"
	"math/big"
	"slices"
	"sync"

	"github.com/btcsuite/btcd/chainhash/v2"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/internal/base/notify"
	"github.com/spar-node/spar/internal/storage/store"
)

const (
	keySize = chainhash.HashSize + 8

	// ranked is how many chains lend their work to their blocks when room is made.
	ranked = 256
)

// A Cursor says how many of a block's pieces a reader has had. It starts at zero.
type Cursor uint64

// A Pool is safe for concurrent use.
type Pool struct {
	// Grown fires for every new piece.
	Grown notify.Signal

	db    *store.DB
	index *chain.Index
	limit int

	mu     sync.Mutex
	blocks map[*chain.Entry]*holding
	bytes  int
	last   Cursor
}

// A holding is what the pool has of one block.
type holding struct {
	pieces []Cursor       // ascending
	have   map[int]uint64 // a sparse set of symbols, 64 to a word
	bytes  int
}

func (h *holding) lacks(symbol int) bool { return h == nil || h.have[symbol/64]>>(symbol%64)&1 == 0 }

func key(e *chain.Entry, at Cursor) []byte {
	return binary.BigEndian.AppendUint64(e.Hash[:], uint64(at))
}

// Open loads a pool that holds at most limit bytes.
func Open(db *store.DB, index *chain.Index, limit int) (*Pool, error) {
	p := &Pool{db: db, index: index, limit: limit, blocks: map[*chain.Entry]*holding{}}
	var orphans store.Batch
	err := db.Each(store.Pool, nil, func(key, value []byte) error {
		piece, err := parsePiece(value)
		if err == nil && len(key) != keySize {
			err = errors.New("a key of the pool has the wrong length")
		}
		if err != nil {
			return db.Damaged(err)
		}
		if e := index.Lookup(chainhash.Hash(key)); e != nil {
			p.note(e, Cursor(binary.BigEndian.Uint64(key[chainhash.HashSize:])), piece.ids, len(value))
		} else {
			orphans.Delete(store.Pool, key)
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	return p, db.Write(&orphans)
}

func (p *Pool) note(e *chain.Entry, at Cursor, symbols []int, size int) {
	h := p.blocks[e]
	if h == nil {
		h = &holding{have: map[int]uint64{}}
		p.blocks[e] = h
	}
	for _, symbol := range symbols {
		h.have[symbol/64] |= 1 << (symbol % 64)
	}
	h.pieces, p.last = append(h.pieces, at), max(p.last, at)
	h.bytes, p.bytes = h.bytes+keySize+size, p.bytes+keySize+size
}

// AddSample keeps a verified sample if it brings a new symbol, and reports whether it did.
func (p *Pool) AddSample(e *chain.Entry, c *cmt.Commitment, q cmt.Query, s cmt.Sample) (bool, error) {
	piece := Piece{Query: q, Sample: s}
	for layer := range c.Layers() {
		revealed, err := c.Reveals(q, layer)
		if err != nil {
			return false, err
		}
		piece.name(layer, revealed)
	}
	return p.add(e, &piece)
}

// AddSymbols keeps verified symbols of one layer, whose indices ascend.
func (p *Pool) AddSymbols(e *chain.Entry, layer int, indices []int, symbols [][]byte) error {
	piece := Piece{Symbols: symbols}
	piece.name(layer, indices)
	_, err := p.add(e, &piece)
	return err
}

func (p *Pool) add(e *chain.Entry, piece *Piece) (bool, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if !slices.ContainsFunc(piece.ids, p.blocks[e].lacks) {
		return false, nil
	}
	var batch store.Batch
	value := piece.bytes()
	batch.Put(store.Pool, key(e, p.last+1), value)
	if err := p.db.Write(&batch); err != nil {
		return false, err
	}
	p.note(e, p.last+1, piece.ids, len(value))
	p.Grown.Fire()
	err := p.makeRoom()
	return p.blocks[e] != nil, err
}

// makeRoom frees an eighth of a full pool, so that ranking the blocks is rare.
func (p *Pool) makeRoom() error {
	if p.bytes <= p.limit {
		return nil
	}
	ends := p.index.Contenders()
	ends = append(ends[:min(len(ends), ranked)], p.index.Tip())
	work := make(map[*chain.Entry]*big.Int)
	for e := range p.blocks {
		work[e] = e.Work
		for _, end := range ends {
			if end.Work.Cmp(work[e]) > 0 && end.Contains(e) {
				work[e] = end.Work
			}
		}
	}
	// Within a chain, the block that is needed last goes first.
	order := slices.SortedFunc(maps.Keys(work), func(a, b *chain.Entry) int {
		if c := work[a].Cmp(work[b]); c != 0 {
			return c
		}
		return int(b.Height - a.Height)
	})
	for ; p.bytes > p.limit-p.limit/8; order = order[1:] {
		if err := p.drop(order[0]); err != nil {
			return err
		}
	}
	return nil
}

func (p *Pool) drop(e *chain.Entry) error {
	h := p.blocks[e]
	if h == nil {
		return nil
	}
	var batch store.Batch
	for _, at := range h.pieces {
		batch.Delete(store.Pool, key(e, at))
	}
	p.bytes -= h.bytes
	delete(p.blocks, e)
	return p.db.Write(&batch)
}

// Sweep drops the blocks that are needless, rejected for good or gone from the index.
func (p *Pool) Sweep(needless func(*chain.Entry) bool) error {
	gone := slices.DeleteFunc(p.Blocks(), func(e *chain.Entry) bool {
		return p.index.Lookup(e.Hash) == e && !p.index.State(e).Reason.Final() && !needless(e)
	})
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, e := range gone {
		if err := p.drop(e); err != nil {
			return err
		}
	}
	return nil
}

// Blocks lists the blocks of which the pool has anything.
func (p *Pool) Blocks() []*chain.Entry {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Collect(maps.Keys(p.blocks))
}

// Bytes returns the size of all that the pool holds.
func (p *Pool) Bytes() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.bytes
}

// End returns the cursor after a block's newest piece.
func (p *Pool) End(e *chain.Entry) Cursor {
	p.mu.Lock()
	defer p.mu.Unlock()
	if h := p.blocks[e]; h != nil {
		return h.pieces[len(h.pieces)-1]
	}
	return 0
}

// Read returns at most limit pieces of a block after a cursor, oldest first, and the
// next cursor.
func (p *Pool) Read(e *chain.Entry, after Cursor, limit int) (pieces []Piece, next Cursor, err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	h := p.blocks[e]
	if h == nil {
		return nil, after, nil
	}
	first, _ := slices.BinarySearch(h.pieces, after+1)
	for _, at := range h.pieces[first:min(len(h.pieces), first+limit)] {
		value, err := p.db.Get(store.Pool, key(e, at))
		if err != nil {
			return nil, 0, err
		}
		piece, err := parsePiece(value)
		if err != nil {
			return nil, 0, p.db.Damaged(err)
		}
		pieces, after = append(pieces, piece), at
	}
	return pieces, after, nil
}
