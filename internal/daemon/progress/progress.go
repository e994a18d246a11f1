// Package progress tells how far a node is behind its peers, how long it has to go, and
// what is in its way.
package progress

import (
	"context"
	"slices"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/base/notify"
	"github.com/spar-node/spar/internal/peering/netsync"
)

const (
	interval = time.Second
	memory   = 10 // intervals over which the speed is measured
	logEvery = 5

	// behind is the lag, in blocks, beyond which a node is catching up.
	behind = 8
)

// A Report describes a node that is catching up.
type Report struct {
	Height int32   `json:"height"`
	Target int32   `json:"target"`
	Speed  float64 `json:"blocks_per_second"`

	// Remaining is absent while the node is not moving.
	Remaining float64 `json:"seconds_remaining,omitempty"`
}

// A Meter is safe for concurrent use.
type Meter struct {
	heights func() (height, target int32)
	load    func() (rate int, full bool)
	log     *zap.Logger
	link    atomic.Int64
	report  atomic.Pointer[Report]
	stalled atomic.Int64 // intervals
}

// New returns a meter of the way to the highest chain that the node knows of.
func New(index *chain.Index, sync *netsync.Syncer, log *zap.Logger) *Meter {
	return &Meter{log: log, load: sync.Transfers.Load, heights: func() (int32, int32) { return index.Tip().Height, max(sync.ClaimedHeight(), index.BestHeader().Height) }}
}

// Report returns nil unless the node is catching up.
func (m *Meter) Report() *Report { return m.report.Load() }

// Stalled returns for how long the tip has been behind without moving.
func (m *Meter) Stalled() time.Duration { return time.Duration(m.stalled.Load()) * interval }

// Link returns the bytes a second at which downloads have lately filled the link, or 0 if they have not.
func (m *Meter) Link() int { return int(m.link.Load()) }

// measureLink takes the rates of the last intervals, with 0 for those in which the link had room.
func (m *Meter) measureLink(rates []int) []int {
	rate, full := m.load()
	if !full {
		rate = 0
	}
	rates = append(rates[max(0, len(rates)+1-memory):], rate)
	sorted := slices.Sorted(slices.Values(rates))
	if m.link.Store(0); len(sorted) == memory && sorted[memory/4] > 0 {
		m.link.Store(int64(sorted[memory/2]))
	}
	return rates
}

// Run measures until ctx ends.
func (m *Meter) Run(ctx context.Context) {
	var past []int32
	var rates []int
	var last int32
	for tick := 0; ctx.Err() == nil; tick++ {
		height, target := m.heights()
		rates = m.measureLink(rates)
		if m.stalled.Add(1); height != last || height >= target {
			m.stalled.Store(0)
		}
		if last = height; target-height <= behind {
			m.report.Store(nil)
			past, tick = nil, 0
		}
		if past = append(past[max(0, len(past)-memory):], height); target-height > behind {
			r := &Report{Height: height, Target: target}
			if gained := height - past[0]; gained > 0 {
				r.Speed = float64(gained) / (interval.Seconds() * float64(len(past)-1))
				r.Remaining = float64(target-height) / r.Speed
			}
			if m.report.Store(r); r.Speed > 0 && tick%logEvery == 1 {
				m.log.Info("catching up", zap.Int32("height", height), zap.Int32("target", target),
					zap.Duration("remaining", time.Duration(r.Remaining+1)*time.Second))
			}
		}
		notify.Wait(ctx, nil, interval)
	}
}
