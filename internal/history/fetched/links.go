package fetched

import (
	"encoding/binary"
	"errors"
	"sync"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/base/codec"
	"github.com/spar-node/spar/internal/block/filter"
	"github.com/spar-node/spar/internal/storage/store"
)

const recordVersion = 1

var revisionKey = []byte("filter-revision")

// links are those of the filters of one chain, as far as the node has taken them in. They are
// safe for concurrent use.
type links struct {
	db *store.DB

	mu       sync.Mutex
	top      *chain.Entry
	byHeight []filter.Link
	revision uint64
}

func heightKey(height int32) []byte { return binary.BigEndian.AppendUint32(nil, uint32(height)) }

func openLinks(db *store.DB, index *chain.Index) (*links, error) {
	l := &links{db: db, top: index.Tip().Ancestor(0), byHeight: make([]filter.Link, 1)}
	if data, err := db.Get(store.Meta, revisionKey); err == nil {
		r := codec.NewReader("filter revision", data)
		r.Version(recordVersion)
		if l.revision = r.Uint(); r.Finish() != nil {
			return nil, db.Damaged(r.Err())
		}
	} else if !errors.Is(err, store.ErrNotFound) {
		return nil, err
	}
	return l, db.Each(store.FilterLinks, nil, func(_, value []byte) error {
		r := codec.NewReader("filter link", value)
		r.Version(recordVersion)
		e, link := index.Lookup(r.Hash()), r.Hash()
		if err := r.Finish(); err != nil {
			return db.Damaged(err)
		}
		if e != nil && e.Parent == l.top {
			l.top, l.byHeight = e, append(l.byHeight, link)
		}
		return nil
	})
}

func (l *links) state() (top *chain.Entry, revision uint64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.top, l.revision
}

// of returns a block's link, if the block is on the chain.
func (l *links) of(e *chain.Entry) (filter.Link, bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.top.Contains(e) {
		return filter.Link{}, false
	}
	return l.byHeight[e.Height], true
}

// fit reports whether a filter is the one that the chain has for a block.
func (l *links) fit(e *chain.Entry, f filter.Filter) bool {
	hash := f.Hash()
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.top.Contains(e) && l.byHeight[e.Height-1].Next(hash) == l.byHeight[e.Height]
}

// replace ends the chain in some consecutive blocks, the parent of whose first is on it. It is a
// revision if wallets may have relied on what it overwrites.
func (l *links) replace(blocks []*chain.Entry, hashes []filter.Hash, revision bool) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	var batch store.Batch
	for height := blocks[0].Height; height <= l.top.Height; height++ {
		batch.Delete(store.FilterLinks, heightKey(height))
	}
	l.byHeight = l.byHeight[:blocks[0].Height]
	for i, e := range blocks {
		link := l.byHeight[e.Height-1].Next(hashes[i])
		l.top, l.byHeight = e, append(l.byHeight, link)
		batch.Put(store.FilterLinks, heightKey(e.Height), append(append([]byte{recordVersion}, e.Hash[:]...), link[:]...))
	}
	if !revision {
		return l.db.Write(&batch)
	}
	l.revision++
	batch.Put(store.Meta, revisionKey, codec.AppendInt([]byte{recordVersion}, l.revision))
	return l.db.Commit(&batch)
}
