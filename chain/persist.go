package chain

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"

	"github.com/spar-node/spar/internal/base/codec"
	"github.com/spar-node/spar/internal/block/btcwire"
	"github.com/spar-node/spar/internal/storage/store"
)

// tipKey keeps the winner of a tie in work across restarts.
var tipKey = []byte("tip")

func (x *Index) putEntry(batch *store.Batch, e *Entry, v verdict) {
	b := btcwire.AppendHeader(nil, &e.Bitcoin)
	b = e.Generations.append(codec.AppendInt(codec.AppendInt(b, e.TxCount), e.PayloadSize))
	var availableAt int64
	if v.available() {
		availableAt = x.Clock.save(v.availableAt)
	}
	b = codec.AppendInt(append(codec.AppendInt(b, availableAt), byte(v.reason)), v.answered)
	batch.Put(store.Entries, e.Hash[:], b)
}

func (x *Index) parseEntry(data []byte) (*Entry, error) {
	r := codec.NewReader("index entry", data)
	e := &Entry{Bitcoin: btcwire.ReadHeader(r), TxCount: r.Index(), PayloadSize: r.Index(), Generations: readGenerations(r)}
	e.Hash = e.Bitcoin.BlockHash()
	if availableAt := int64(r.Uint()); availableAt != 0 {
		e.verdict.availableAt = x.Clock.restore(time.UnixMilli(availableAt))
	}
	e.verdict.reason, e.verdict.answered = Reason(r.Int(int(Fraud))), r.Index()
	return e, r.Finish()
}

func (x *Index) load() error {
	children := make(map[chainhash.Hash][]*Entry)
	stored := 0
	doubted, err := x.loadSet(store.Doubts)
	if err != nil {
		return err
	}
	invalidated, err := x.loadSet(store.Invalidated)
	if err != nil {
		return err
	}
	err = x.db.Each(store.Entries, nil, func(_, value []byte) error {
		e, err := x.parseEntry(value)
		e.verdict.doubted, e.verdict.invalidated = doubted[e.Hash], invalidated[e.Hash]
		children[e.Bitcoin.PrevBlock] = append(children[e.Bitcoin.PrevBlock], e)
		stored++
		return err
	})
	if err != nil {
		return err
	}
	for queue := []*Entry{x.genesis}; len(queue) > 0; queue = queue[1:] {
		for _, e := range children[queue[0].Hash] {
			x.insert(e, queue[0])
			queue = append(queue, e)
		}
	}
	if lost := stored + 1 - len(x.entries); lost != 0 {
		return fmt.Errorf("%d headers do not link to genesis", lost)
	}
	x.tip = x.mostWork(isAccepted)
	tip, err := x.db.Get(store.Meta, tipKey)
	if err != nil && !errors.Is(err, store.ErrNotFound) {
		return err
	}
	if e := x.entries[codec.NewReader("tip", tip).Hash()]; e == nil && err == nil {
		return errors.New("the tip's header is missing")
	} else if e != nil && e.accepted && !x.tip.outworks(e) {
		x.tip = e
	}
	err = x.db.Each(store.Proofs, nil, func(key, value []byte) error {
		if position := len(x.Proofs.notices); !bytes.Equal(key, proofKey(position)) {
			return fmt.Errorf("proof %d is missing", position)
		}
		return x.Proofs.load(value)
	})
	if err != nil {
		return err
	}
	return cmp.Or(x.liftUnproved(), x.Verdicts.loadFloor())
}

// loadSet reads a table whose keys are blocks.
func (x *Index) loadSet(table store.Table) (map[chainhash.Hash]bool, error) {
	set := make(map[chainhash.Hash]bool)
	return set, x.db.Each(table, nil, func(key, _ []byte) error {
		if len(key) != chainhash.HashSize {
			return fmt.Errorf("the key %x in table %c is no block hash", key, table)
		}
		set[chainhash.Hash(key)] = true
		return nil
	})
}

// liftUnproved takes back every final verdict that has no proof. Format 1 has one for each
// block that btcd refused, even for want of a coin that it could not read.
func (x *Index) liftUnproved() error {
	for _, e := range x.entries {
		if e.verdict.reason.Final() && x.Proofs.of(e).final == nil {
			if err := x.Verdicts.update(new(store.Batch), e, func(v *verdict) { v.reason = NotRejected }); err != nil {
				return err
			}
		}
	}
	return nil
}
