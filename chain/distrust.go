package chain

import (
	"errors"
	"time"

	"github.com/spar-node/spar/internal/base/codec"
	"github.com/spar-node/spar/internal/storage/store"
)

// Within one run, a block's age is measured by a clock that nobody sets. Across a restart it
// rests on the system's, and a wrong one could pass a challenge window at a stroke.

// floorKey holds a version and the floor in Unix milliseconds, or 0 for the next start.
var floorKey = []byte("clock")

const floorVersion = 1

// DistrustClock makes the blocks of earlier runs count as accepted when this one began, and
// those of this run when the next begins.
func (vs *Verdicts) DistrustClock() error {
	vs.index.mu.Lock()
	defer vs.index.mu.Unlock()
	if vs.distrusted {
		return nil
	}
	vs.floor, vs.distrusted = vs.opened, true
	return vs.saveFloor(0)
}

// acceptedAt needs the index's lock.
func (vs *Verdicts) acceptedAt(e *Entry) time.Time {
	if vs.floor.After(e.since) {
		return vs.floor
	}
	return e.since
}

func (vs *Verdicts) saveFloor(milliseconds int64) error {
	return vs.index.db.Put(store.Meta, floorKey, codec.AppendInt([]byte{floorVersion}, milliseconds))
}

func (vs *Verdicts) loadFloor() error {
	x := vs.index
	data, err := x.db.Get(store.Meta, floorKey)
	if errors.Is(err, store.ErrNotFound) {
		return nil
	} else if err != nil {
		return err
	}
	r := codec.NewReader("clock record", data)
	r.Version(floorVersion)
	milliseconds := int64(r.Uint())
	if err := r.Finish(); err != nil {
		return err
	}
	if milliseconds != 0 {
		vs.floor = x.Clock.restore(time.UnixMilli(milliseconds))
		return nil
	}
	vs.floor = vs.opened
	return vs.saveFloor(x.Clock.save(vs.floor))
}
