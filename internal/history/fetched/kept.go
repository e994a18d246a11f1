package fetched

import (
	"errors"
	"sync"

	"github.com/spar-node/spar/internal/base/codec"
	"github.com/spar-node/spar/internal/block/filter"
	"github.com/spar-node/spar/internal/storage/store"
)

const (
	// keptBytes bounds the filters on disk.
	keptBytes = 256 << 20

	// keptOverhead is what the store takes for a record, beside its value.
	keptOverhead = 16

	// recentReplies stay in memory whatever the bound. A scan goes on from the block after a
	// match, and to ask a peer again from there would name the match.
	recentReplies = 4
)

var keptKey = []byte("filter-bytes")

// keptFilters holds at most one filter for each height, since a wallet that finds its addresses
// a few at a time scans the chain many times over. The lowest give way: a scan that is longer
// than the bound would otherwise push out each filter just before its next use. It is safe for
// concurrent use.
type keptFilters struct {
	db    *store.DB
	limit int

	mu     sync.Mutex
	bytes  int
	recent []span // the latest first
}

// A span is the filters of consecutive heights.
type span struct {
	first   int32
	filters []filter.Filter
}

func openKeptFilters(db *store.DB, limit int) (*keptFilters, error) {
	k := &keptFilters{db: db, limit: limit}
	data, err := db.Get(store.Meta, keptKey)
	if errors.Is(err, store.ErrNotFound) {
		return k, nil
	} else if err != nil {
		return nil, err
	}
	r := codec.NewReader("size of the filters", data)
	r.Version(recordVersion)
	if k.bytes = r.Index(); r.Finish() != nil {
		return nil, db.Damaged(r.Err())
	}
	return k, nil
}

// get returns nil for a height that has none. What it returns may be of another chain.
func (k *keptFilters) get(height int32) (filter.Filter, error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	for _, s := range k.recent {
		if i := int(height - s.first); i >= 0 && i < len(s.filters) {
			return s.filters[i], nil
		}
	}
	return k.stored(height)
}

func (k *keptFilters) stored(height int32) (filter.Filter, error) {
	f, err := k.db.Get(store.Filters, heightKey(height))
	if errors.Is(err, store.ErrNotFound) {
		return nil, nil
	}
	return f, err
}

func (k *keptFilters) put(first int32, filters []filter.Filter) error {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.recent = append([]span{{first, filters}}, k.recent[:min(len(k.recent), recentReplies-1)]...)
	var batch store.Batch
	for i, f := range filters {
		old, err := k.stored(first + int32(i))
		if err != nil {
			return err
		} else if old == nil {
			k.bytes += keptOverhead
		}
		k.bytes += len(f) - len(old)
		batch.Put(store.Filters, heightKey(first+int32(i)), f)
	}
	if err := k.write(&batch); err != nil || k.bytes <= k.limit {
		return err
	}
	enough, evictions := errors.New("enough"), new(store.Batch)
	err := k.db.Each(store.Filters, nil, func(key, value []byte) error {
		evictions.Delete(store.Filters, key)
		if k.bytes -= len(value) + keptOverhead; k.bytes <= k.limit {
			return enough
		}
		return nil
	})
	if err != nil && !errors.Is(err, enough) {
		return err
	}
	return k.write(evictions)
}

func (k *keptFilters) write(batch *store.Batch) error {
	batch.Put(store.Meta, keptKey, codec.AppendInt([]byte{recordVersion}, k.bytes))
	return k.db.Write(batch)
}
